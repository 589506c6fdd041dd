"""A name that one holder on this computer can have at a time, and that is freed however its process ends."""

import errno
import hashlib
import os
import socket
import sys
from typing import Protocol


class Held(Protocol):
    def close(self) -> None: ...


def hold(name: str) -> Held | None:
    """Take `name` until the result is closed. None if another has it, in any process of any user."""
    return _hold(f"gr-rodd {hashlib.sha256(name.encode()).hexdigest()}")


if sys.platform == "linux":

    def _hold(name: str) -> Held | None:
        # A name in the abstract namespace needs no folder, so a service with a private /tmp shares it too.
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0{name}")
        except OSError as error:
            lock.close()
            if error.errno == errno.EADDRINUSE:
                return None
            raise
        return lock

elif sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _ACCESS_DENIED, _ALREADY_EXISTS = 5, 183
    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateMutexW.argtypes = [wintypes.LPVOID, wintypes.BOOL, wintypes.LPCWSTR]
    _kernel.CreateMutexW.restype = wintypes.HANDLE
    _kernel.CloseHandle.argtypes = [wintypes.HANDLE]

    class _Mutex:
        def __init__(self, handle: int) -> None:
            self._handles = [handle]

        def close(self) -> None:
            while self._handles:
                _kernel.CloseHandle(self._handles.pop())

    def _hold(name: str) -> Held | None:
        # A named object exists for as long as anyone has it open, so it need never be waited for.
        handle = _kernel.CreateMutexW(None, False, f"Global\\{name}")
        code = ctypes.get_last_error()
        if handle and code != _ALREADY_EXISTS:
            return _Mutex(handle)
        if handle:
            _kernel.CloseHandle(handle)
        elif code != _ACCESS_DENIED:  # which means that another user has it
            raise ctypes.WinError(code)
        return None

else:
    import fcntl

    def _hold(name: str) -> Held | None:
        # Not the usual temporary folder, which macOS gives to each user separately.
        flags = os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW
        lock = os.fdopen(os.open(f"/tmp/{name}.lock", flags, 0o444), "rb")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            return None
        return lock
