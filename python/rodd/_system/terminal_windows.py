"""`terminal` on Windows, which can select only on sockets."""

import ctypes
import os
import stat
import struct
import sys
import time
from ctypes import wintypes

assert sys.platform == "win32"

from rodd._system.windows import check, handle_of, kernel  # noqa: E402

_LINE_INPUT, _ECHO_INPUT = 0x2, 0x4
_PROCESSED_OUTPUT, _ESCAPE_SEQUENCES = 0x1, 0x4
_KEY_EVENT = 1
_INPUT_RECORD = struct.Struct("H2xi6xH4x")  # the kind of event; for a key, is it down, and its character
_POLL_SECONDS = 0.01


def is_terminal(descriptor: int) -> bool:
    return _mode_of(descriptor) is not None  # os.isatty takes NUL for a terminal too.


def can_draw(descriptor: int) -> bool:
    """A console obeys escape sequences once it is asked to, from Windows 10 on."""
    if (mode := _mode_of(descriptor)) is None:
        return False
    return bool(kernel.SetConsoleMode(handle_of(descriptor), mode | _PROCESSED_OUTPUT | _ESCAPE_SEQUENCES))


def in_background(descriptor: int) -> bool:
    return False  # Windows has no job control.


def read(descriptor: int, most: int, timeout: float) -> bytes | None:
    # Never left waiting on a pipe: that would hang every other call on it, as a library makes when it loads.
    deadline = time.monotonic() + timeout
    while not _has_input(descriptor):
        if time.monotonic() >= deadline:
            return None
        time.sleep(_POLL_SECONDS)
    # On a console this reads Unicode and gives UTF-8, and takes Ctrl-Z for the end.
    with open(descriptor, "rb", buffering=0, closefd=False) as stream:
        return stream.read(most)


def write(descriptor: int, data: bytes) -> int:
    # On a console this takes UTF-8 and writes Unicode, whatever the code page is.
    with open(descriptor, "wb", buffering=0, closefd=False) as stream:
        return stream.write(data)


class Keyboard:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._saved_mode: int | None = None

    def take(self) -> bool:
        mode = _mode_of(self._descriptor) or 0
        if not mode & (_LINE_INPUT | _ECHO_INPUT):
            return False
        self._saved_mode = self._saved_mode or mode
        return bool(kernel.SetConsoleMode(handle_of(self._descriptor), mode & ~(_LINE_INPUT | _ECHO_INPUT)))

    def give_back(self) -> None:
        if self._saved_mode:
            kernel.SetConsoleMode(handle_of(self._descriptor), self._saved_mode)


def _mode_of(descriptor: int) -> int | None:
    mode = wintypes.DWORD()
    try:
        check(kernel.GetConsoleMode(handle_of(descriptor), ctypes.byref(mode)))
    except OSError:
        return None
    return mode.value


def _has_input(descriptor: int) -> bool:
    """Or an end or an error to report."""
    handle, count = handle_of(descriptor), wintypes.DWORD()
    if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
        return not kernel.PeekNamedPipe(handle, None, 0, None, ctypes.byref(count), None) or count.value > 0
    if not is_terminal(descriptor):
        return True
    record = ctypes.create_string_buffer(_INPUT_RECORD.size)
    while True:
        check(kernel.PeekConsoleInputW(handle, record, 1, ctypes.byref(count)))
        if not count.value:
            return False
        kind, is_down, character = _INPUT_RECORD.unpack(record.raw)
        if kind == _KEY_EVENT and is_down and character:
            return True
        # A key going up, or the mouse: reading would skip it and then wait.
        check(kernel.ReadConsoleInputW(handle, record, 1, ctypes.byref(count)))
