"""Sweep results on disk: a JSON file that a sweep resumes from, and CSV (docs/simulate.md)."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import rodd
from rodd.errors import InputError
from rodd.study.points import Point, make_point
from rodd.study.rows import COUNTS, RATES, Row

FORMAT = "gr-rodd sweep"
VERSION = 1
_MAX_BYTES = 2**27
PARAMETERS = tuple(make_point().parameters())


class Results:
    """Finished points. With a `path` they are read from it, if it exists, and saved to it as they come."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._rows = {_key(row): row for row in read_rows(path)} if path and path.exists() else {}

    def __len__(self) -> int:
        return len(self._rows)

    def get(self, point: Point) -> Row | None:
        return self._rows.get(_key(point.parameters()))

    def add(self, rows: Iterable[Row]) -> None:
        self._rows.update((_key(row), row) for row in rows)
        if self.path:
            self.save(self.path)

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that a crash leaves the old one whole."""
        header = json.dumps({"format": FORMAT, "version": VERSION, "software": rodd.__version__})
        rows = ",\n".join(json.dumps(row) for row in self._rows.values())
        path = path.resolve()
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(f'{header[:-1]}, "rows": [\n{rows}\n]}}\n')
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        finally:
            draft.unlink(missing_ok=True)


def read_rows(path: Path) -> list[Row]:
    """The rows of a results file. An empty file has none."""
    refusal = f"{path} is not a sweep results file"
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{refusal} of at most {_MAX_BYTES >> 20} MiB")
    content = path.read_bytes()
    if not content.strip():
        return []
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{refusal}: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{refusal}: it lacks "format": "{FORMAT}"')
    version, rows = document.get("version"), document.get("rows")
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path} has format version {version}, and this gr-rodd reads {VERSION}; upgrade it")
    if version != VERSION or not isinstance(rows, list):
        raise InputError(f"{refusal}: it lacks a version or a list of rows")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise InputError(f"{path}: row {number} is not an object")
        for name in (*PARAMETERS, *RATES, *COUNTS):
            if name not in row or not _is_valid(name, row[name]):
                raise InputError(f"{path}: row {number} has no valid {name}")
    return rows


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)


def _is_valid(name: str, value: Any) -> bool:
    if name in RATES:
        return isinstance(value, int | float) and 0 <= value <= 1
    if name in ("scheme", "placement", "edges", "codebook"):
        return isinstance(value, str | None)
    return isinstance(value, int | None if name in COUNTS else int | float | None)


def _key(row: Row) -> tuple[Any, ...]:
    # A default duty is computed, and its last digits may differ between machines.
    return tuple(
        float(f"{row[name]:.12g}") if isinstance(row[name], float) else row[name] for name in PARAMETERS
    )
