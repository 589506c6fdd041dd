"""`files` on Windows, where every mode is 0o666 and an access list decides."""

import contextlib
import ctypes
import getpass
import msvcrt
import os
import struct
import sys
from collections.abc import Iterator
from ctypes import byref, wintypes

assert sys.platform == "win32"

from rodd._system.windows import check, handle_of, kernel, security  # noqa: E402

# The system, administrators, and two that stand for whoever owns the file.
_TRUSTED = {"S-1-5-18", "S-1-5-32-544", "S-1-3-0", "S-1-3-4"}
_READ_AND_WRITE = 0xC0000000
_ANY_USE = 0xD00C0007  # reading, writing, or taking the right to
_SHARED = 0x7  # Others may read, write and rename it meanwhile, as they may elsewhere.
_CREATE_NEW, _OPEN_ALWAYS = 1, 4
_FILE_OBJECT, _OWNER, _ACCESS_LIST, _NOT_INHERITED = 1, 0x1, 0x4, 0x80000000
_TOKEN_QUERY, _TOKEN_USER = 0x8, 1
_LIST_HEADER, _ENTRY_HEADER = struct.Struct("4xH2x"), struct.Struct("BB2xI")  # a count; kind, flags, rights
_ALLOWING, _ONLY_FOR_CHILDREN = (0x0, 0x9), 0x8


class _SecurityAttributes(ctypes.Structure):
    _fields_ = (("length", wintypes.DWORD), ("descriptor", wintypes.LPVOID), ("inherit", wintypes.BOOL))


def open_file(path: str, *, new: bool = False, private: bool = False) -> int:
    with _only_for_this_user() as rights:
        attributes = _SecurityAttributes(ctypes.sizeof(_SecurityAttributes), rights if private else None)
        how = _CREATE_NEW if new else _OPEN_ALWAYS
        handle = kernel.CreateFileW(path, _READ_AND_WRITE, _SHARED, byref(attributes), how, 0, None)
        check(handle != wintypes.HANDLE(-1).value)
    return msvcrt.open_osfhandle(handle, os.O_APPEND | os.O_NOINHERIT)


def make_private(path: str, descriptor: int) -> None:
    with _only_for_this_user() as rights:
        check(security.SetFileSecurityW(path, _ACCESS_LIST | _NOT_INHERITED, rights))


def how_to_make_private(path: str) -> str:
    return f'icacls "{path}" /reset, and then icacls "{path}" /inheritance:r /grant "{getpass.getuser()}:F"'


def others_can_open(path: str, descriptor: int) -> bool:
    """Its folders make no difference, since Windows lets everyone pass through any."""
    owner, entries, whole = wintypes.LPVOID(), wintypes.LPVOID(), wintypes.LPVOID()
    wanted = (byref(owner), None, byref(entries), None, byref(whole))
    if code := security.GetSecurityInfo(handle_of(descriptor), _FILE_OBJECT, _OWNER | _ACCESS_LIST, *wanted):
        raise ctypes.WinError(code)
    try:
        if not entries:  # as on a FAT drive
            return True
        return bool(set(_admitted(entries)) - _TRUSTED - {_this_user(), _name_of(owner) if owner else ""})
    finally:
        kernel.LocalFree(whole)


def _admitted(entries: wintypes.LPVOID) -> Iterator[str]:
    (count,) = _LIST_HEADER.unpack(ctypes.string_at(entries, _LIST_HEADER.size))
    for index in range(count):
        check(security.GetAce(entries, index, byref(entry := wintypes.LPVOID())))
        kind, flags, rights = _ENTRY_HEADER.unpack(ctypes.string_at(entry, _ENTRY_HEADER.size))
        if kind in _ALLOWING and rights & _ANY_USE and not flags & _ONLY_FOR_CHILDREN:
            yield _name_of(wintypes.LPVOID((entry.value or 0) + _ENTRY_HEADER.size))


@contextlib.contextmanager
def _only_for_this_user() -> Iterator[wintypes.LPVOID]:
    rights, text = wintypes.LPVOID(), f"D:P(A;;FA;;;{_this_user()})"
    check(security.ConvertStringSecurityDescriptorToSecurityDescriptorW(text, 1, byref(rights), None))
    try:
        yield rights
    finally:
        kernel.LocalFree(rights)


def _this_user() -> str:
    token, user = wintypes.HANDLE(), ctypes.create_string_buffer(256)
    check(security.OpenProcessToken(wintypes.HANDLE(kernel.GetCurrentProcess()), _TOKEN_QUERY, byref(token)))
    try:
        check(security.GetTokenInformation(token, _TOKEN_USER, user, len(user), byref(wintypes.DWORD())))
    finally:
        kernel.CloseHandle(token)
    return _name_of(wintypes.LPVOID.from_buffer(user))


def _name_of(account: wintypes.LPVOID) -> str:
    check(security.ConvertSidToStringSidW(account, byref(text := wintypes.LPWSTR())))
    try:
        return text.value or ""
    finally:
        kernel.LocalFree(text)
