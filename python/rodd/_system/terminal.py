"""Standard streams by their descriptors, whether each is a terminal, a pipe or a file."""

import sys

if sys.platform == "win32":
    from rodd._system.terminal_windows import Keyboard, can_draw, in_background, is_terminal, read, write
else:
    from rodd._system.terminal_posix import Keyboard, can_draw, in_background, is_terminal, read, write

__all__ = ["Keyboard", "can_draw", "in_background", "is_terminal", "read", "write"]
