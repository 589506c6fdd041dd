"""A pseudo-terminal, which other programs open as they would a serial port. Windows has none."""

import contextlib
import errno
import os
import select
import sys

if sys.platform != "win32":
    import termios
    import tty

# macOS cannot poll a terminal. There the other end is held open, as if a program always had it.
_SEES_HANG_UP = sys.platform == "linux"


class PseudoTerminal:
    """`master` is our end, which never waits, and `device` the name of the other."""

    master: int
    device: str
    _held: list[int]

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise OSError(errno.ENOSYS, "Windows has no pseudo-terminals")
        else:
            self.master, other_end = os.openpty()
            self._held = [self.master, other_end]
            with contextlib.ExitStack() as on_failure:
                on_failure.callback(self.close)
                self.device = os.ttyname(other_end)
                os.fchmod(other_end, 0o600)  # Whoever can write to it can transmit.
                tty.setraw(other_end)
                os.set_blocking(self.master, False)
                on_failure.pop_all()
            if _SEES_HANG_UP:
                os.close(self._held.pop())

    def close(self) -> None:
        while self._held:
            os.close(self._held.pop())

    def is_hung_up(self, *, and_drained: bool = False) -> bool:
        """Whether no program has it open, and with `and_drained`, none has left bytes in it."""
        if sys.platform == "win32" or not _SEES_HANG_UP:
            return False
        poll = select.poll()
        poll.register(self.master, select.POLLIN)
        events = sum(events for _, events in poll.poll(0))
        return events == select.POLLHUP if and_drained else bool(events & select.POLLHUP)

    def reset(self) -> None:
        """Undo what one program left behind, so that the next gets neither its bytes nor its echo."""
        if sys.platform != "win32":
            with contextlib.suppress(OSError, termios.error):
                device = os.open(self.device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                try:
                    tty.setraw(device, termios.TCSANOW)
                    termios.tcflush(device, termios.TCIFLUSH)
                finally:
                    os.close(device)
