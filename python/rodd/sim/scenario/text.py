"""Users' files as bytes and as text, within a limit of size and whatever they were saved with."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from rodd.errors import InputError

MAX_DATA_BYTES = 50_000_000  # of a table or of trajectories, once unpacked

_GZIP_MARK = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_data(path: Path) -> bytes:
    """The file's content, unpacked if it is gzip. Raises OSError if it cannot be opened."""
    with path.open("rb") as file:
        data = file.read(MAX_DATA_BYTES + 1)
    if data.startswith(_GZIP_MARK) and len(data) <= MAX_DATA_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_DATA_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"its gzip packing is damaged: {error}") from None
    if len(data) > MAX_DATA_BYTES:
        raise InputError(f"it holds more than {MAX_DATA_BYTES:,} bytes; keep only the part that you need")
    return data


def text_of(data: bytes) -> str:
    """Bytes of a legacy code page become lone surrogates, so that names which differ in them stay apart."""
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        text = data.decode("utf-8-sig", errors="surrogateescape")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_legible(text: str) -> bool:
    """Whether `text_of` knew the encoding of all of this."""
    return not any("\udc80" <= letter <= "\udcff" or letter == "\ufffd" for letter in text)


def shown(text: str) -> str:
    """For a message: quoted, short, and with nothing that a terminal would act on."""
    return repr(text[:40]).replace("\\udc", "\\x")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if data[zeros:8:2] == bytes(4) and all(data[letters:8:2]):
            return encoding
    return None
