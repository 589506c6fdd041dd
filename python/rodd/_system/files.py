"""Files that hold secrets, and who can really open them."""

import os
import sys

if sys.platform == "win32":
    from rodd._system.files_windows import how_to_make_private, make_private, open_file, others_can_open
else:
    from rodd._system.files_posix import how_to_make_private, make_private, open_file, others_can_open

__all__ = ["how_to_make_private", "make_private", "open_file", "others_can_open", "read_at"]


def read_at(descriptor: int, position: int, count: int) -> bytes:
    os.lseek(descriptor, position, os.SEEK_SET)
    return os.read(descriptor, count)
