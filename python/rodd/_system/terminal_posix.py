"""`terminal` on Linux and macOS."""

import contextlib
import os
import select
import sys
import termios
import time
from typing import Any

assert sys.platform != "win32"

_LOCAL_MODES, _SPECIAL = 3, 6  # places in a termios list


def is_terminal(descriptor: int) -> bool:
    return os.isatty(descriptor)


def can_draw(descriptor: int) -> bool:
    """Whether it is a terminal that obeys escape sequences."""
    return is_terminal(descriptor) and os.environ.get("TERM", "dumb") not in ("dumb", "unknown", "")


def in_background(descriptor: int) -> bool:
    """Whether reading or setting this terminal would get the whole process stopped, radio and all."""
    try:
        return os.tcgetpgrp(descriptor) not in (0, os.getpgrp())
    except OSError:
        return False


def read(descriptor: int, most: int, timeout: float) -> bytes | None:
    """None if nothing came in time, and no bytes at the end of the stream."""
    if not select.select([descriptor], [], [], timeout)[0]:
        return None
    if in_background(descriptor):
        time.sleep(timeout)
        return None
    return os.read(descriptor, most)


def write(descriptor: int, data: bytes) -> int:
    """Waits until it takes some of the bytes, and returns how many."""
    while True:
        try:
            return os.write(descriptor, data)
        except BlockingIOError:
            select.select([], [descriptor], [])


class Keyboard:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._saved_modes: list[Any] | None = None

    def take(self) -> bool:
        """Turn off the terminal's own echo and editing; returns whether they were on."""
        with contextlib.suppress(termios.error):
            modes = termios.tcgetattr(self._descriptor)
            if modes[_LOCAL_MODES] & (termios.ICANON | termios.ECHO):
                self._saved_modes = self._saved_modes or termios.tcgetattr(self._descriptor)
                modes[_LOCAL_MODES] &= ~(termios.ICANON | termios.ECHO)
                modes[_SPECIAL][termios.VMIN], modes[_SPECIAL][termios.VTIME] = 1, 0
                termios.tcsetattr(self._descriptor, termios.TCSANOW, modes)
                return True
        return False

    def give_back(self) -> None:
        if self._saved_modes and not in_background(self._descriptor):
            with contextlib.suppress(termios.error):
                termios.tcsetattr(self._descriptor, termios.TCSANOW, self._saved_modes)
