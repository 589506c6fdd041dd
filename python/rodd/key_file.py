"""The group key's file: 64 hexadecimal digits, which only its owner can read."""

import os
import re
import secrets

from rodd.errors import InputError
from rodd.link.cipher import KEY_BYTES

_DIGITS = re.compile(f"[0-9a-fA-F]{{{2 * KEY_BYTES}}}")


def write_key(path: str | os.PathLike[str]) -> None:
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(KEY_BYTES) + "\n")
    except FileExistsError:
        raise InputError(f"{path} exists, and may be a key that is in use; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write the key to {path}: {error.strerror}") from None


def read_key(path: str | os.PathLike[str]) -> bytes:
    """No error shows any of the key."""
    if _DIGITS.fullmatch(os.fspath(path).strip()):
        raise InputError(
            "give the key's file and not the key, which others could see here; `rodd key` makes one"
        )
    try:
        with open(os.path.expanduser(path), "rb") as file:
            mode, content = os.fstat(file.fileno()).st_mode, file.read(1024)
    except OSError as error:
        raise InputError(
            f"cannot read the key in {path}: {error.strerror}; `rodd key FILE` makes one"
        ) from None
    if mode & 0o077:
        raise InputError(f"others can open the key in {path}; run: chmod 600 {path}")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    if not _DIGITS.fullmatch(text := content.decode(encoding, "replace").strip()):
        raise InputError(
            f"{path} is not a key, which is {2 * KEY_BYTES} hexadecimal digits; `rodd key FILE` makes one"
        )
    return bytes.fromhex(text)
