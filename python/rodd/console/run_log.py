"""A run as a CSV file: a row for each packet, and for each neighbour at each status."""

from __future__ import annotations

import codecs
import contextlib
import csv
import errno
import io
import os
import re
import stat
from collections.abc import Callable
from datetime import datetime, timezone

from rodd._system import files
from rodd.console.outlet import Outlet
from rodd.console.text import escape, printable
from rodd.errors import InputError
from rodd.link.packets import Packet
from rodd.receive.status import Status

VERSION = 1
COLUMNS = (
    "time", "air_time", "kind", "radio", "source", "snr_db", "frequency_offset", "delivery_rate",
    "state", "queued", "warnings", "frame", "bytes", "text", "hex", "log_version",
)  # fmt: skip

# Without the mark, Excel reads the file in a local code page.
_HEADER = codecs.BOM_UTF8 + ",".join(COLUMNS).encode() + b"\r\n"
_ROW = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+\+00:00,[\d.]+,(received|queued|status|neighbor),")
# What starts a formula, and what starts a new cell where the comma is the decimal sign.
_UNSAFE = re.compile("^[ =+@\"'\uff1d\uff0b\uff0d\uff20-]|;")


def cell(text: str) -> str:
    """Printable text that no spreadsheet will evaluate."""

    def spell(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\x{code:02x}" if code < 0x80 else f"\\u{code:04x}"

    return _UNSAFE.sub(spell, text)


class RunLog:
    """Adds to the log at `path` for the length of a `with`. Entering raises InputError if it cannot.

    Rows are written whole, from a thread of its own, so a slow disk holds up nobody. Trouble with the file
    is told to `notice`. With `private`, as payloads that came under a key need, nobody else can open it.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        address: int | None,
        air_time: Callable[[], float],
        notice: Callable[[str], None],
        *,
        private: bool = False,
    ) -> None:
        self._private = private
        self._path, self._address, self._air_time = os.fspath(path), address, air_time
        self._outlet = Outlet(f"the log {self._path}", self._write, notice)
        self.broken = self._outlet.broken
        """Set once the file cannot be written."""

    def __enter__(self) -> RunLog:
        with contextlib.ExitStack() as stack:
            try:
                self._file = self._open()
                stack.callback(lambda: os.close(self._file))
                self._begin()
            except OSError as error:
                raise InputError(f"cannot write the log {self._path}: {error.strerror}") from None
            self._outlet.start()
            stack.callback(self._outlet.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def note_received(self, packet: Packet) -> None:
        quality = _quality(packet.snr_db, packet.frequency_offset)
        self._row("received", source=packet.source, frame=packet.frame, **quality, **_data(packet.payload))

    def note_queued(self, payload: bytes) -> None:
        self._row("queued", source=self._address, **_data(payload))

    def note_status(self, status: Status) -> None:
        warnings = cell(printable(" | ".join(status.warnings).replace(";", ",")))
        self._row("status", state=status.state, queued=status.queued, warnings=warnings)
        for one in status.neighbors:
            rate = None if one.delivery_rate is None else round(one.delivery_rate, 3)
            quality = _quality(one.snr_db, one.frequency_offset)
            self._row("neighbor", source=one.address, delivery_rate=rate, **quality)

    def _open(self) -> int:
        with contextlib.ExitStack() as on_failure:
            file = files.open_file(self._path, private=self._private)
            on_failure.callback(os.close, file)
            if stat.S_ISREG(os.fstat(file).st_mode):
                self._check_is_log(file)
                if self._private:
                    self._make_private(file)
            on_failure.pop_all()
        return file

    def _check_is_log(self, file: int) -> None:
        start = files.read_at(file, 0, len(_HEADER))
        # A log that was emptied just before a row was written begins with that row.
        if start not in (b"", _HEADER) and not _ROW.match(start):
            raise OSError(
                errno.EEXIST, "it exists and is not a log that can be added to; choose another name"
            )

    def _make_private(self, file: int) -> None:
        with contextlib.suppress(OSError):  # Another's file may be private already.
            files.make_private(self._path, file)
        if files.others_can_open(self._path, file):
            reason = "it would hold decrypted packets, and cannot be made private; choose another place"
            raise PermissionError(errno.EACCES, reason)

    def _follow_rotation(self) -> None:
        """A log is rotated by moving it away, or by copying and emptying it."""
        if not stat.S_ISREG((found := os.fstat(self._file)).st_mode):
            return
        if not (os.path.exists(self._path) and os.path.samestat(found, os.stat(self._path))):
            with contextlib.suppress(PermissionError, FileExistsError):  # Then rows go on into the old one.
                moved, self._file = self._file, self._open()
                os.close(moved)
        if not os.fstat(self._file).st_size:
            self._append(_HEADER)

    def _begin(self) -> None:
        found = os.fstat(self._file)
        if not (stat.S_ISREG(found.st_mode) and found.st_size):
            self._append(_HEADER)
        elif files.read_at(self._file, found.st_size - 1, 1) != b"\n":
            self._append(b"\r\n")  # A power cut tore the last row; it must not spoil the next.

    def _row(self, kind: str, **fields: object) -> None:
        now = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
        fields.update(time=now, air_time=round(self._air_time(), 3), kind=kind, radio=self._address)
        csv.DictWriter(line := io.StringIO(), COLUMNS).writerow({**fields, "log_version": VERSION})
        self._outlet.put(line.getvalue())

    def _write(self, line: str) -> None:
        self._follow_rotation()
        self._append(line.encode())

    def _append(self, data: bytes) -> None:
        written = 0
        try:
            while written < len(data):
                written += os.write(self._file, data[written:])
        except OSError:
            with contextlib.suppress(OSError):  # Take back the part of a row that fitted.
                os.ftruncate(self._file, os.fstat(self._file).st_size - written)
            raise


def _quality(snr_db: float, frequency_offset: float) -> dict[str, object]:
    return {"snr_db": round(snr_db, 1), "frequency_offset": round(frequency_offset, 1)}


def _data(payload: bytes) -> dict[str, object]:
    # A spreadsheet would read bare hexadecimal such as 0031 or 31e5 as a number.
    return {"bytes": len(payload), "text": cell(escape(payload)), "hex": f"0x{payload.hex()}"}
