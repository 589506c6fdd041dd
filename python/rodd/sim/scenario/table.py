"""The strict reader behind tables of links and of trajectories. What it cannot be sure of, it refuses."""

from __future__ import annotations

import contextlib
import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from rodd.codebook import MAX_ADDRESS
from rodd.errors import InputError
from rodd.sim.scenario.scenario import MAX_RADIOS
from rodd.sim.scenario.text import shown

_HEADINGS_WITHIN = 50  # lines; loggers put their own notes first
_LONGEST_HEADINGS = 20_000  # letters in that line
_DELIMITERS = ",;\t|"
# Real logs hold a few impossible readings. Any more, and the column is not what its heading says.
_MOST_IMPOSSIBLE = 0.1
_MISSING = re.compile(r"(?i)|#?n/?a|nan|null|none|-|-inf|#[a-z/0]+[!?]")
_NUMBER = re.compile(r"(?i)[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?")

Named = Mapping[str, str | int]  # The user's choice for each role: a heading, or a column's number from 1.


class Column(NamedTuple):
    place: int  # from 0
    heading: str

    @property
    def key(self) -> str:
        """The heading without its case and punctuation."""
        return re.sub(r"[^a-z0-9]", "", self.heading.lower())

    def __str__(self) -> str:
        return shown(self.heading) if self.heading else f"column {self.place + 1}"


# Is given a line's columns, and those that the user named. Returns the column of numbers that every row has
# (a level or a coordinate) if the line has all the columns needed, and otherwise None.
Recogniser = Callable[[Sequence[Column], Mapping[str, Column]], Column | None]


class NoHeadingsError(InputError):
    """No line has the columns that this kind of table needs."""


class Table:
    """Finds the line of headings and the delimiter. `advice` says what the headings should have been."""

    def __init__(self, text: str, named: Named, recognise: Recogniser, advice: str) -> None:
        if "\0" in text[:16]:
            raise InputError("it is not text; save a spreadsheet as CSV, and unpack any archive but gzip")
        self._lines = unicodedata.normalize("NFKC", text).split("\n")
        self.comments = 0
        starts = range(min(len(self._lines), _HEADINGS_WITHIN))
        # Spaces come last, since they would also cut a title into what might pass for headings.
        for line, delimiter in (*itertools.product(starts, _DELIMITERS), *itertools.product(starts, " ")):
            self.delimiter, cells = delimiter, self._cells(line, delimiter)
            self.columns = [Column(place, cell.strip()) for place, cell in enumerate(cells)]
            self.named = _find_named(self.columns, named)
            if len(self.named) < len(named) or not (numeric := recognise(self.columns, self.named)):
                continue
            self._numeric, self._first = numeric.place, line + 1
            if self._is_data(cells):  # The user has numbered the columns of a table with no headings.
                self.columns, self._first = [Column(place, "") for place in range(len(cells))], line
                self.named = {role: self.columns[column.place] for role, column in self.named.items()}
                return
            numbered = any(isinstance(choice, int) for choice in named.values())
            if not numbered or self._is_data(self._cells(line + 1, delimiter)):
                return
        widest = max((self._cells(line, each) for line in starts for each in _DELIMITERS), key=len)
        found = f"; its widest line has {', '.join(map(shown, widest[:20]))}" if len(widest) > 1 else ""
        asked = ", ".join(f"{role} = {choice!r}" for role, choice in named.items())
        raise NoHeadingsError(f"it needs {advice}{f' (you named {asked})' if named else ''}{found}")

    def rows(self, columns: Sequence[Column], names: Sequence[Column]) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, and its cells in `columns`. `names` are those that name radios."""
        needed, width = max(column.place for column in columns) + 1, len(self.columns)
        headings = [column.heading for column in self.columns]
        hashes_are_names = self._has_names_with_hashes(names)
        self.comments = 0
        for line, row in self._records():
            has_hash = row[0].startswith("#") and not is_missing(row[0])
            if has_hash and not (hashes_are_names and self._is_data(row)):
                self.comments += 1
                continue
            if row == headings:  # as where two logs were joined
                continue
            if len(row) < (width if self.delimiter == " " else needed):
                raise InputError(f"line {line}: it has only {len(row)} columns")
            if any(row[width:]):
                raise InputError(f"line {line}: it has more than the {width} columns that have headings")
            yield line, [row[column.place] for column in columns]

    def one_of(
        self, choices: Sequence[Sequence[Column]], role: str, *, may_be_renamed: bool = False
    ) -> Sequence[Column]:
        """The first choice of columns, provided that the others would give the same."""
        first = choices[0]
        for other in choices[1:]:
            rivals = [
                column for both in zip(first, other, strict=True) if both[0] != both[1] for column in both
            ]
            pairs: set[tuple[str, str]] = set()
            for _, cells in self.rows(rivals, ()):
                pairs.update(zip(cells[::2], cells[1::2], strict=True))
            one_to_one = len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})
            if not (one_to_one if may_be_renamed else all(a == b for a, b in pairs)):
                either, or_else = (" and ".join(map(str, choice)) for choice in (first, other))
                raise InputError(
                    f"it is not clear whether {either} or {or_else} should be read; "
                    f"name the columns, as in {role}={first[0].place + 1}"
                )
        return first

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        reader = _reader(self._lines[self._first :], self.delimiter)
        line = self._first + 1
        try:
            for row in reader:
                if self._first + reader.line_num > line:
                    self._check_quotes(line, self._first + reader.line_num)
                if any(cells := [cell.strip() for cell in row]):
                    yield line, cells
                line = self._first + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"line {line}: {error}; is a quote left open?") from None

    def _check_quotes(self, first: int, last: int) -> None:
        """A quoted cell may run over several lines, but not over what are rows themselves."""
        closing = self._lines[last - 1]
        if '"' in closing and closing.count(self.delimiter) < len(self.columns) - 1:
            last -= 1  # It has only the rest of the cell's own row.
        rows = [
            line + 1
            for line in range(first - 1, last)
            if self._is_data(self._cells(line, self.delimiter))
            or self._is_data(self._lines[line].split(self.delimiter))
        ]
        if len(rows) > 1:
            raise InputError(f"line {first}: a quote is left open, and would swallow line {rows[1]}")

    def _has_names_with_hashes(self, names: Sequence[Column]) -> bool:
        """Whether a row that starts with # is that of a radio such as #1, and not a comment."""
        if all(column.place for column in names) or not any(line[:1] in '#"' for line in self._lines if line):
            return False
        others = [column.place for column in names if column.place]
        rows = [
            row[0][:1] + "".join(row[at][:1] for at in others if at < len(row)) for _, row in self._records()
        ]
        return any("#" in initials[1:] for initials in rows) or all(row[:1] == "#" for row in rows)

    def _cells(self, line: int, delimiter: str) -> list[str]:
        if line < len(self._lines) and len(text := self._lines[line]) <= _LONGEST_HEADINGS:
            with contextlib.suppress(csv.Error):
                return next(_reader([text.removeprefix("# ") if delimiter == " " else text], delimiter), [])
        return []

    def _is_data(self, cells: list[str]) -> bool:
        return len(cells) > self._numeric and bool(_NUMBER.match(_ascii_minus(cells[self._numeric].strip())))


def _reader(lines: list[str], delimiter: str) -> Any:
    spaced = (" ".join(line.split()) for line in lines) if delimiter == " " else lines
    return csv.reader(spaced, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _find_named(columns: Sequence[Column], named: Named) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for role, choice in named.items():
        if isinstance(choice, int):
            matches = list(columns[choice - 1 : choice])
        else:
            wanted = unicodedata.normalize("NFKC", choice).strip().casefold()
            matches = [column for column in columns if column.heading.casefold() == wanted]
        if len(matches) > 1:
            raise InputError(f"it has two columns named {matches[0]}; give {role} as a column's number")
        if matches:
            if matches[0] in found.values():
                raise InputError(f"{matches[0]} is named for two things, one of them {role}")
            found[role] = matches[0]
    return found


def check_roles(named: Named, roles: Collection[str]) -> None:
    for role, choice in named.items():
        if role not in roles:
            raise InputError(f"{role!r} is not a column of such a table; these are: {', '.join(roles)}")
        if not (isinstance(choice, str) or (type(choice) is int and choice > 0)):
            raise InputError(f"{role} must be a heading, or a column's number from 1, not {choice!r}")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number_in(cell: str) -> float:
    """With a decimal point or a decimal comma."""
    digits = _ascii_minus(cell)
    if _NUMBER.fullmatch(digits) and math.isfinite(value := float(digits.replace(",", "."))):
        return value
    raise InputError(f"{shown(cell)} is not a number")


def _ascii_minus(cell: str) -> str:
    return cell.replace("\N{MINUS SIGN}", "-")


def name_in(cell: str) -> str:
    """A spreadsheet may write radio 2 as 2.0 or 2.00E+00."""
    if is_missing(cell):
        raise InputError(f"{shown(cell)} names no radio")
    is_number = re.fullmatch(r"\d{1,5}|\d{1,5}[.,]0+|\d([.,]\d+)?e\+?0*[0-4]", name := cell.lower())
    return f"{number_in(name):g}" if is_number else name


def check_impossible(count: int, total: int, first: str) -> list[str]:
    """The notice about so many impossible readings, of which `first` is an example."""
    if count > _MOST_IMPOSSIBLE * total:
        raise InputError(
            f"{first}; {count:,} of its {total:,} readings are impossible, too many to be strays"
        )
    return [f"impossible readings are left out ({count:,} of {total:,}); {first}"] if count else []


def kept_names(merits: Mapping[str, float], keep: int | None, best: str) -> tuple[set[str], list[str]]:
    """The `keep` radios of the highest merit, which `best` puts into words, and the notice about the rest."""
    if keep is None and len(merits) > MAX_RADIOS:
        raise InputError(
            f"it has {len(merits):,} radios, and a scenario holds {MAX_RADIOS}; "
            f"keep={MAX_RADIOS}, or fewer, takes those {best}"
        )
    kept = set(sorted(merits, key=lambda name: (-merits[name], _natural(name)))[:keep])
    return kept, [f"of its {len(merits):,} radios, the {keep} {best} are kept"] * (len(kept) < len(merits))


def addresses_for(names: Collection[str], taken: Collection[int] = ()) -> tuple[dict[str, int], list[str]]:
    """Names that are all addresses are kept. Any others are numbered from 1, and a notice says how."""
    if all(re.fullmatch(r"[1-9][0-9]{0,4}", name) and int(name) <= MAX_ADDRESS for name in names):
        return {name: int(name) for name in names}, []
    free = (address for address in itertools.count(1) if address not in taken)
    addresses = dict(zip(sorted(names, key=_natural), free, strict=False))
    listed = ", ".join(f"{address} {shown(name)}" for name, address in addresses.items())
    return addresses, [f"the radios are numbered {listed}"]


def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda run: run[0].zfill(12), name), name
