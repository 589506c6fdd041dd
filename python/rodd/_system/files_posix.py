"""`files` on Linux and macOS. Linux's access lists are read too, and those of macOS are not."""

import contextlib
import grp
import os
import pwd
import shlex
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

assert sys.platform != "win32"

_READ_OR_WRITE, _ENTER = 0o6, 0o1
_ACL_HEADER, _ACL_ENTRY = 4, struct.Struct("<HHI")  # its kind, what it allows, and whose it is
_USER, _OWNING_GROUP, _GROUP = 0x2, 0x4, 0x8

_Users = set[int] | None  # None is anyone at all.


def open_file(path: str, *, new: bool = False, private: bool = False) -> int:
    """To read and append to. If it has to be made, as it must with `new`, it is `private` from the start."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_EXCL * new, 0o600 if private else 0o666)


def make_private(path: str, descriptor: int) -> None:
    os.fchmod(descriptor, 0o600)


def how_to_make_private(path: str) -> str:
    return f"chmod 600 {shlex.quote(path)}"


def others_can_open(path: str, descriptor: int) -> bool:
    """Whether anyone but this user, its owner and root can read or change the file that is open at `path`."""
    found, real = os.fstat(descriptor), Path(os.path.realpath(path))
    if not found.st_nlink:  # It has no name to be opened by.
        return False
    gates = [_admitted(descriptor, _READ_OR_WRITE)]
    # Its folders shut people out only if it has no second name somewhere else.
    with contextlib.suppress(OSError):
        if found.st_nlink == 1 and os.path.samestat(found, real.stat()):
            gates += [_admitted(folder, _ENTER) for folder in real.parents]
    narrow = [users for users in gates if users is not None]
    return not narrow or bool(set.intersection(*narrow) - {0, os.geteuid(), found.st_uid})


def _admitted(file: int | Path, access: int) -> _Users:
    found = os.stat(file)
    if found.st_mode & access:
        return None
    users = {found.st_uid}
    # With an access list, the mode's group bits are only the most that any of its entries can allow.
    for kind, allowed, whose in _access_list(file) or [(_OWNING_GROUP, access, 0)]:
        if not allowed & access & found.st_mode >> 3:
            continue
        if kind == _USER:
            users.add(whose)
        elif kind in (_OWNING_GROUP, _GROUP):
            if (members := _members(whose if kind == _GROUP else found.st_gid)) is None:
                return None
            users |= members
    return users


def _access_list(file: int | Path) -> list[tuple[int, int, int]]:
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            return list(_ACL_ENTRY.iter_unpack(os.getxattr(file, "system.posix_acl_access")[_ACL_HEADER:]))
    return []


def _members(group_id: int) -> _Users:
    users = pwd.getpwall()
    try:
        group = grp.getgrgid(group_id)
    except KeyError:  # A container is handed its secrets by a group that has only a number.
        return set(_with_primary(group_id, users)) if group_id in (os.getegid(), *os.getgroups()) else None
    by_name = {user.pw_name: user.pw_uid for user in users}
    # A directory service need not list its users, nor who is in a group such as "staff".
    if not (group.gr_mem or group.gr_name in by_name or group_id == 0) or set(group.gr_mem) - set(by_name):
        return None
    return {*_with_primary(group_id, users), *(by_name[name] for name in group.gr_mem)}


def _with_primary(group_id: int, users: list[pwd.struct_passwd]) -> Iterator[int]:
    return (user.pw_uid for user in users if user.pw_gid == group_id)
