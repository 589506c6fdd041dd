"""Timed positions from a table, in metres or in degrees."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

from rodd.errors import InputError
from rodd.sim.scenario import table
from rodd.sim.scenario.fixes import Fixes, may_be_degrees, seconds_in
from rodd.sim.scenario.table import Column, Named, Table
from rodd.sim.scenario.text import shown

_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds", "utc"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_METRES = {
    **dict.fromkeys(("", "m", "metres", "meters"), 1.0),
    **{"km": 1e3, "cm": 0.01, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048},
}
_DEGREES = dict.fromkeys(("", "deg", "degrees"), 1.0)
# For each role, its headings in the order of preference, and the units that may follow them.
_HEADINGS: dict[str, tuple[tuple[str, ...], Mapping[str, float]]] = {
    "time": (("time", "timestamp", "datetime", "t", "timesteptime", "seconds", "frame"), _SECONDS),
    "name": (("name", "id", "radio", "node", "vehicle", "drone", "uav", "address"), {"": 1, "id": 1}),
    "x": (("x", "posx", "positionx", "vehiclex", "east", "easting"), _METRES),
    "y": (("y", "posy", "positiony", "vehicley", "north", "northing"), _METRES),
    "z": (
        ("z", "posz", "positionz", "vehiclez", "up", "height", "altitude", "alt", "elevation", "ele"),
        _METRES,
    ),
    "latitude": (("latitude", "lat"), _DEGREES),
    "longitude": (("longitude", "lon", "long", "lng"), _DEGREES),
}
TRAJECTORY_ROLES = tuple(_HEADINGS)
_ADVICE = (
    "headings such as time,name,x,y or time,name,latitude,longitude, "
    "or its columns named, as in time=1,name=2,x=3,y=4"
)
_LATEST_EPOCH_SECONDS = 1e10  # The year 2286. A larger time stamp counts something shorter than seconds.


def read_table_fixes(text: str, name: str, named: Named, time_unit: float | None) -> Fixes:
    """`name` is the radio's, if the table has no column of names."""
    table.check_roles(named, TRAJECTORY_ROLES)
    found = Table(text, named, _recognise, _ADVICE)
    choices = _choices(found.columns, found.named)
    columns = {
        role: found.one_of([[column] for column in each], role, may_be_renamed=role == "name")[0]
        for role, each in choices.items()
    }
    units = {role: _unit(column, role) for role, column in columns.items()}
    time = columns["time"]
    if time_unit is None and time.key == "frame":
        raise InputError(f"{time} counts frames; give the seconds of one as time_unit")
    units["time"] = time_unit or units["time"]
    fixes = Fixes(in_degrees="latitude" in columns)
    axes = ("longitude", "latitude") if fixes.in_degrees else ("x", "y")
    commas = _CommaCheck(found.delimiter)
    for line, cells in found.rows(list(columns.values()), [columns["name"]] if "name" in columns else []):
        row = dict(zip(columns, cells, strict=True))
        if any(table.is_missing(row[role]) for role in ("time", *axes)):
            fixes.unread += 1
            continue
        try:
            first, second, height = (
                math.nan if table.is_missing(row.get(role, "")) else table.number_in(row[role]) * units[role]
                for role in (*axes, "z")
            )
            fix = seconds_in(row["time"], units["time"]), first, second, height
            if abs(fix[0]) > _LATEST_EPOCH_SECONDS:
                raise InputError(f"{shown(row['time'])} is not in seconds; for milliseconds say time_unit=1m")
            fixes.of[table.name_in(row["name"]) if "name" in row else name].append(fix)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        commas.note(line, [cell for role, cell in row.items() if role != "name"])
    commas.check()
    if "x" in columns and "x" not in named and columns["x"].key == "x" and may_be_degrees(fixes, 0.5):
        raise InputError("x and y may be metres or degrees; say x=x,y=y or longitude=x,latitude=y")
    read = (
        f"{columns[role]} as {role}" + f" in units of {units[role]:g}" * (units[role] != 1)
        for role in columns
    )
    fixes.taken = f"the columns read are {', '.join(read)}"
    return fixes


class _CommaCheck:
    """1,234 may be a thousand or one. It is taken as a decimal comma unless the table speaks against that."""

    def __init__(self, delimiter: str) -> None:
        self._has_points, self._has_commas, self._doubt = delimiter == ",", False, ""

    def note(self, line: int, cells: list[str]) -> None:
        for cell in cells:
            if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell):
                self._doubt = self._doubt or f"line {line}: {shown(cell)}"
            else:
                self._has_commas |= "," in cell
                self._has_points |= "." in cell

    def check(self) -> None:
        if self._doubt and self._has_points and not self._has_commas:
            raise InputError(f"{self._doubt} may have a decimal comma or thousands; write plain numbers")


def _recognise(columns: Sequence[Column], named: Mapping[str, Column]) -> Column | None:
    choices = _choices(columns, named)
    for first, second in (("x", "y"), ("latitude", "longitude")):
        if {"time", first, second} <= set(choices):
            return choices[first][0]
    return None


def _choices(columns: Sequence[Column], named: Mapping[str, Column]) -> dict[str, list[Column]]:
    """For each role that the line can fill, the columns with the best claim to it."""
    free = [(column, _key(column)) for column in columns if column not in named.values()]
    choices = {}
    for role, (words, units) in _HEADINGS.items():
        matches = [
            [column for column, key in free if key.startswith(word) and key[len(word) :] in units]
            for word in words
        ]
        if role == "name":  # An `id` may as well number the rows, so no heading wins over another.
            matches = [[column for each in matches for column in each]]
        if best := [named[role]] if role in named else next(filter(None, matches), []):
            choices[role] = best
    metres, degrees = {"x", "y"}, {"latitude", "longitude"}
    in_degrees = bool(degrees & set(named)) or not (metres <= set(choices) or metres & set(named))
    return {role: each for role, each in choices.items() if role not in (metres if in_degrees else degrees)}


def _key(column: Column) -> str:
    return Column(column.place, column.heading.replace("\N{GREEK SMALL LETTER MU}", "u")).key


def _unit(column: Column, role: str) -> float:
    """By what follows a known heading, or by the last word of any other."""
    words, units = _HEADINGS[role]
    key, last = _key(column), re.split(r"[^a-z]+", column.heading.lower().rstrip(")] "))[1:][-1:]
    endings = [*(key[len(word) :] for word in words if key.startswith(word)), *last]
    return next((units[ending] for ending in endings if ending in units), 1.0)
