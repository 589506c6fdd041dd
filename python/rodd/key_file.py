"""The group key's file: 64 hexadecimal digits, which nobody else can read."""

import os
import re
import secrets

from rodd._system import files
from rodd.errors import InputError
from rodd.link.cipher import KEY_BYTES

_DIGITS = re.compile(f"[0-9a-fA-F]{{{2 * KEY_BYTES}}}")


def write_key(path: str | os.PathLike[str]) -> None:
    name = _file_name(path)
    try:
        with open(files.open_file(name, new=True, private=True), "wb") as file:
            is_exposed = files.others_can_open(name, file.fileno())
            if not is_exposed:
                file.write(f"{secrets.token_hex(KEY_BYTES)}\n".encode())
    except FileExistsError:
        raise InputError(f"{path} exists, and may be a key that is in use; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write the key to {path}: {error.strerror}") from None
    if is_exposed:
        os.unlink(name)
        raise InputError(f"the disk that holds {path} cannot keep a file private; write the key to another")


def read_key(path: str | os.PathLike[str]) -> bytes:
    """No error shows any of the key, even if it was given in place of the path."""
    name = _file_name(path)
    try:
        with open(name, "rb") as file:
            is_exposed, content = files.others_can_open(name, file.fileno()), file.read(1024)
    except OSError as error:
        where = path if os.path.lexists(name) else "that file (not named here, in case it is the key itself)"
        raise InputError(
            f"cannot read the key in {where}: {error.strerror}; `rodd key FILE` makes one"
        ) from None
    if is_exposed:
        raise InputError(f"others can open the key in {path}; run: {files.how_to_make_private(name)}")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    if not _DIGITS.fullmatch(text := content.decode(encoding, "replace").strip()):
        raise InputError(
            f"{path} is not a key, which is {2 * KEY_BYTES} hexadecimal digits; `rodd key FILE` makes one"
        )
    return bytes.fromhex(text)


def _file_name(path: str | os.PathLike[str]) -> str:
    if _DIGITS.fullmatch(os.fspath(path).strip()):
        raise InputError(
            "give the key's file and not the key, which others could see here; `rodd key FILE` makes one"
        )
    return os.path.expanduser(path)
