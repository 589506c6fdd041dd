"""Sweep results on disk: a JSON file that a sweep resumes from, and CSV (docs/simulate.md)."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import rodd
from rodd.errors import InputError
from rodd.study.rows import Row

_MAX_BYTES = 2**27


class HasParameters(Protocol):
    def parameters(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Format:
    """A kind of results file."""

    kind: str
    version: int
    parameters: tuple[str, ...]  # the fields that say which point a row is
    measured: tuple[str, ...]  # the others that it must have
    is_valid: Callable[[str, Any], bool]  # given a field's name and value
    upgrades: Mapping[int, Callable[[Row], Row]] = field(default_factory=dict)  # from each older version

    @property
    def name(self) -> str:
        return f"gr-rodd {self.kind}"


class Results:
    """Finished points. With a `path` they are read from it, if it exists, and saved to it as they come."""

    def __init__(self, path: Path | None, form: Format) -> None:
        self.path, self.form = path, form
        self._rows = {self._key(row): row for row in read_rows(path, form)} if path and path.exists() else {}

    def __len__(self) -> int:
        return len(self._rows)

    def get(self, point: HasParameters) -> Row | None:
        return self._rows.get(self._key(point.parameters()))

    def add(self, rows: Iterable[Row]) -> None:
        self._rows.update((self._key(row), row) for row in rows)
        if self.path:
            self.save(self.path)

    def _key(self, row: Row) -> tuple[Any, ...]:
        # A default duty is computed, and its last digits may differ between machines.
        values = (row[name] for name in self.form.parameters)
        return tuple(float(f"{value:.12g}") if isinstance(value, float) else value for value in values)

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that a crash leaves the old one whole."""
        header = json.dumps(
            {"format": self.form.name, "version": self.form.version, "software": rodd.__version__}
        )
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


def is_results_file(path: Path, form: Format) -> bool:
    """By its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'"{form.name}"'.encode() in file.read(100)


def read_rows(path: Path, form: Format) -> list[Row]:
    """The rows of a results file, in its format's latest version. An empty file has none."""
    refusal = f"{path} is not a {form.kind} results file"
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{refusal} of at most {_MAX_BYTES >> 20} MiB")
    content = path.read_bytes()
    if not content.strip():
        return []
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{refusal}: {error}") from None
    if not isinstance(document, dict) or document.get("format") != form.name:
        raise InputError(f'{refusal}: it lacks "format": "{form.name}"')
    version, rows = document.get("version"), document.get("rows")
    if isinstance(version, int) and version > form.version:
        raise InputError(
            f"{path} has format version {version}, and this gr-rodd reads {form.version}; upgrade it"
        )
    if version not in (form.version, *form.upgrades) or not isinstance(rows, list):
        raise InputError(f"{refusal}: it lacks a version or a list of rows")
    for index, row in enumerate(rows):
        if not isinstance(row, dict):
            raise InputError(f"{path}: row {index + 1} is not an object")
        if version in form.upgrades:
            rows[index] = row = form.upgrades[version](row)
        for name in (*form.parameters, *form.measured):
            if name not in row or not form.is_valid(name, row[name]):
                raise InputError(f"{path}: row {index + 1} has no valid {name}")
    return rows


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
