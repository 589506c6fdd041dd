"""Timed positions as a file holds them, whatever its format."""

from __future__ import annotations

import datetime
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from rodd.errors import InputError
from rodd.sim.scenario import table
from rodd.sim.scenario.text import shown

_CLOCK = re.compile(
    r"(?i)(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T _])?"
    r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)

Fix = tuple[float, float, float, float]  # seconds; x and y, or longitude and latitude; height, or NaN


@dataclass
class Fixes:
    """What one file says."""

    of: dict[str, list[Fix]] = field(default_factory=lambda: defaultdict(list))  # each radio, by name
    in_degrees: bool = False
    max_gap: float = math.inf  # The format's own sign that a radio has gone: no fix for longer than this.
    unread: int = 0  # rows or points with no time or no position
    taken: str = ""  # how the file was read, for the user


def seconds_in(cell: str, unit: float = 1.0) -> float:
    """A number, a time of day, or a date and time with the year first."""
    if ":" not in cell:
        return table.number_in(cell) * unit
    try:
        if not (match := _CLOCK.fullmatch(cell)):
            raise ValueError
        year, month, day, hours, minutes, seconds, sign, zone_hours, zone_minutes = match.groups()
        days = datetime.date(int(year), int(month), int(day)).toordinal() - 719_163 if year else 0
    except ValueError:
        raise InputError(f"{shown(cell)} is not a time such as 12.5 or 2024-05-31T14:03:12.5Z") from None
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return 86_400 * days + 3600 * int(hours) + 60 * (int(minutes) - zone) + table.number_in(seconds)


def may_be_degrees(fixes: Fixes, extent: float) -> bool:
    """Whether all of them would lie on the globe, away from its origin, and within so many degrees."""
    axes = list(zip(*(fix[1:3] for each in fixes.of.values() for fix in each), strict=True))
    return bool(axes) and (
        all(max(axis) - min(axis) < extent for axis in axes)
        and all(max(map(abs, axis)) <= limit for axis, limit in zip(axes, (180, 90), strict=True))
        and any(abs(axis[0]) > 2 * extent for axis in axes)
    )
