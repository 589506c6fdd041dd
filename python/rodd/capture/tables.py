"""A folder of NumPy tables that grow row by row, and an `about.json` that says what they are."""

from __future__ import annotations

import bisect
import contextlib
import json
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from rodd.errors import InputError

ABOUT = "about.json"
_HEADER_BYTES = 1024  # Fixed, so that the count of rows can be written again in place.


def make_folder(folder: Path, tables: Iterable[str], overwrite: bool) -> None:
    """Refuses a folder that holds any of these tables, unless they may be replaced."""
    earlier = [path for name in (ABOUT, *tables) if (path := folder / name).exists()]
    if earlier and not overwrite:
        raise InputError(f"{earlier[0]} already exists; choose another name, or give --overwrite")
    folder.mkdir(parents=True, exist_ok=True)


def write_about(folder: Path, kind: str, version: int, **fields: Any) -> None:
    text = json.dumps({"format": kind, "version": version, **fields}, indent=2)
    (folder / ABOUT).write_text(text + "\n", encoding="utf-8")


def read_about(folder: Path, kind: str, version: int) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        about = json.loads((folder / ABOUT).read_text(encoding="utf-8"))
        if about["format"] == kind and about["version"] == version:
            return about
    raise InputError(f"{folder / ABOUT} is damaged, or is not version {version} of {kind}")


class TableWriter:
    """A `.npy` file that is whole after every `append`, so that it outlasts a kill or a full disk."""

    def __init__(self, path: Path, columns: list[tuple[Any, ...]]) -> None:
        self.dtype, self.rows = np.dtype(columns), 0
        self._file = path.open("wb")
        self._write_header()

    def append(self, count: int, **columns: Any) -> None:
        rows = np.zeros(count, self.dtype)
        for name, values in columns.items():
            rows[name] = values
        self._file.seek(_HEADER_BYTES + self.rows * self.dtype.itemsize)
        self._file.write(rows.tobytes())
        self.rows += count
        self._write_header()

    def close(self) -> None:
        self._file.close()

    def _write_header(self) -> None:
        fields = {"descr": npy.dtype_to_descr(self.dtype), "fortran_order": False, "shape": (self.rows,)}
        start = npy.magic(1, 0) + struct.pack("<H", _HEADER_BYTES - npy.MAGIC_LEN - 2)
        self._file.seek(0)
        self._file.write((start + repr(fields).encode()).ljust(_HEADER_BYTES - 1) + b"\n")
        self._file.flush()


class TableReader:
    """Reads rows by the value of a `sample` column that only rises, and holds no others in memory."""

    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        try:
            table = np.load(path, mmap_mode="r")
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        if table.ndim != 1 or not {"sample", *columns} <= set(table.dtype.names or ()):
            raise InputError(f"{path} lacks some of its columns")
        self._path, self.dtype, self._offset, self._rows = path, table.dtype, table.offset, len(table)

    def between(self, first: float, last: float) -> NDArray[Any]:
        with self._path.open("rb") as file:

            def read(row: int, count: int) -> NDArray[Any]:
                file.seek(self._offset + row * self.dtype.itemsize)
                return np.frombuffer(file.read(count * self.dtype.itemsize), self.dtype)

            low, high = (
                bisect.bisect(range(self._rows), sample, key=lambda row: read(row, 1)["sample"][0])
                for sample in (first, last)
            )
            return read(low, high - low)
