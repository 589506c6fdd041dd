"""The Windows calls that Python's standard library lacks. Import this only on Windows."""

import ctypes
import msvcrt
import sys
from ctypes import wintypes

assert sys.platform == "win32"

kernel = ctypes.WinDLL("kernel32", use_last_error=True)
security = ctypes.WinDLL("advapi32", use_last_error=True)
kernel.CreateFileW.restype = kernel.GetCurrentProcess.restype = wintypes.HANDLE
kernel.GetCurrentThread.restype = wintypes.HANDLE

CTRL_CLOSE_EVENT = 2  # Logging off and shutting down come after it.
ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)


def handle_of(descriptor: int) -> wintypes.HANDLE:
    return wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))


def check(succeeded: object) -> None:
    if not succeeded:
        raise ctypes.WinError(ctypes.get_last_error())


def this_thread() -> wintypes.HANDLE:
    return wintypes.HANDLE(kernel.GetCurrentThread())
