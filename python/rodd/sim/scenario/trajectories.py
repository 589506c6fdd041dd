"""From files of timed positions to each radio's trajectory (docs/own-data-formats.md)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError
from rodd.sim.scenario import table
from rodd.sim.scenario.fixes import Fixes
from rodd.sim.scenario.fixes_table import read_table_fixes
from rodd.sim.scenario.fixes_xml import is_xml, read_xml_fixes
from rodd.sim.scenario.scenario import MAX_DURATION
from rodd.sim.scenario.table import Named
from rodd.sim.scenario.text import shown, text_of
from rodd.sim.scenario.trajectory import MAX_COORDINATE, MAX_SPEED, Trajectory, leg_speeds

Points = NDArray[np.float64]  # [fix, (time, x, y, z)]

_EQUATOR_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84


@dataclass(frozen=True)
class TrajectoryOptions:
    """The scenario's keys of the same names."""

    columns: Named = field(default_factory=dict)
    time_unit: float | None = None
    skip: float = 0.0
    duration: float | None = None
    max_gap: float | None = None
    keep: int | None = None


class Trajectories(NamedTuple):
    of: dict[int, Trajectory]  # by address
    duration: float
    notices: list[str]  # what was read, left out or renamed


def read_trajectories(
    files: Iterable[tuple[Path, bytes]], options: TrajectoryOptions, taken: Collection[int] = ()
) -> Trajectories:
    """`taken` are the addresses that other radios have."""
    fixes = _read_all(files, options)
    points, notices = _cleaned(fixes)
    first = min(each[0, 0] for each in points.values()) + options.skip
    last = float(max(each[-1, 0] for each in points.values()) - first)
    if last <= 0:
        raise InputError(
            f"its times cover {last + options.skip:g} s, and {options.skip:g} s are to be skipped"
        )
    if options.duration is None and last > MAX_DURATION:
        raise InputError(
            f"its times cover {last:,.0f} s, and a scenario lasts up to a day; "
            "check their unit (time_unit), or choose a part with skip and duration"
        )
    duration = options.duration or last
    max_gap = options.max_gap or fixes.max_gap
    trajectories = {name: _trajectory(each, first, last, max_gap) for name, each in points.items()}
    seconds_on = {
        name: round(sum(max(min(end, duration) - max(start, 0), 0) for start, end in each.spans()), 6)
        for name, each in trajectories.items()
    }
    present = {name: seconds for name, seconds in seconds_on.items() if seconds}
    if not present:
        raise InputError(f"it has no radio in the {duration:g} s after the first {options.skip:g} s")
    kept, dropped = table.kept_names(present, options.keep, "that are on the longest")
    if len(kept) > 1 and not _any_meet([trajectories[name] for name in kept]):
        raise InputError("no two of its radios are ever on together; are their times from one clock?")
    if absent := len(points) - len(present):
        notices.append(f"radios that are never on in these {duration:g} s are left out ({absent:,})")
    addresses, renamed = table.addresses_for(kept, taken)
    by_address = {address: trajectories[name] for name, address in addresses.items()}
    return Trajectories(dict(sorted(by_address.items())), duration, [*notices, *dropped, *renamed])


def _read_all(files: Iterable[tuple[Path, bytes]], options: TrajectoryOptions) -> Fixes:
    """The fixes of all the files together. Errors name the file if it is not the only one."""
    files, merged = list(files), Fixes()
    for number, (path, data) in enumerate(files):
        name = Path(path.name.lower().removesuffix(".gz")).stem
        try:
            if not is_xml(data):
                fixes = read_table_fixes(text_of(data), name, options.columns, options.time_unit)
            elif options.columns or options.time_unit:
                raise InputError("it is XML, so it takes no columns and no time_unit")
            else:
                fixes = read_xml_fixes(data, name)
            if not fixes.of:
                raise InputError("it has no point with both a time and a position")
            if number and fixes.in_degrees != merged.in_degrees:
                raise InputError("some of the files are in metres and others in degrees")
            if twice := set(fixes.of) & set(merged.of):
                raise InputError(f"radio {shown(min(twice))} is in another file too")
        except InputError as error:
            raise type(error)(f"{path.name}: {error}" if len(files) > 1 else str(error)) from None
        merged.of.update(fixes.of)
        merged.in_degrees, merged.unread = fixes.in_degrees, merged.unread + fixes.unread
        merged.max_gap = min(merged.max_gap, fixes.max_gap)
        if fixes.taken not in merged.taken:
            merged.taken += "; " * bool(number) + fixes.taken
    return merged


def _cleaned(fixes: Fixes) -> tuple[dict[str, Points], list[str]]:
    """Each radio's points in order and in metres, less those that are impossible."""
    notices = [fixes.taken]
    if fixes.unread:
        notices.append(f"points with no time or no position are left out ({fixes.unread:,})")
    points = {name: _in_order(name, np.array(each)) for name, each in fixes.of.items()}
    counts = {name: len(each) for name, each in points.items()}
    points = {name: each[_is_on_the_map(each, fixes.in_degrees)] for name, each in points.items()}
    points = {name: each for name, each in points.items() if len(each)}
    notices += _fill_heights(list(points.values()))
    if fixes.in_degrees and points:
        origin = np.median(np.concatenate(list(points.values()))[:, 1:3], axis=0)
        notices.append(
            f"x and y are metres east and north of latitude {origin[1]:.6f}, longitude {origin[0]:.6f}"
        )
        points = {name: _east_north_up(each, origin) for name, each in points.items()}
    points = {name: each[~_is_spike(each)] for name, each in points.items()}
    # A jump that does not come back stays, and the radio is off while it lasts.
    faults = {name: count - len(points.get(name, ())) for name, count in counts.items()}
    for name, each in points.items():
        faults[name] += int((leg_speeds(each[:, 0], each[:, 1:]) > MAX_SPEED).sum())
    worst = max(faults, key=lambda name: faults[name])
    example = f"radio {shown(worst)} is off the map, or moves faster than {MAX_SPEED:g} m/s"
    return points, notices + table.check_impossible(sum(faults.values()), sum(counts.values()), example)


def _in_order(name: str, points: Points) -> Points:
    points = points[np.argsort(points[:, 0], kind="stable")]
    repeated = np.diff(points[:, 0]) == 0
    if (elsewhere := repeated & (points[1:, 1:3] != points[:-1, 1:3]).any(axis=1)).any():
        raise InputError(
            f"radio {shown(name)} is in two places at the time {points[1:, 0][elsewhere][0]:.15g}; "
            "if those are two radios, name the column that tells them apart, as in name=2"
        )
    return points[np.append(True, ~repeated)]


def _is_on_the_map(points: Points, in_degrees: bool) -> NDArray[np.bool_]:
    limits = (360, 90, MAX_COORDINATE / 2) if in_degrees else (MAX_COORDINATE,) * 3
    # A GPS receiver with no fix reports 0, 0.
    has_fix = points[:, 1:3].any(axis=1) | (not in_degrees)
    return np.asarray(has_fix & ~(np.abs(points[:, 1:]) > limits).any(axis=1))


def _fill_heights(radios: list[Points]) -> list[str]:
    """Heights count only if every radio has some, or one on a hill would be far above another beside it."""
    known = [~np.isnan(points[:, 3]) for points in radios]
    have_some = [rows.any() for rows in known]
    for points, rows in zip(radios, known, strict=True):
        points[:, 3] = np.interp(points[:, 0], points[rows, 0], points[rows, 3]) if all(have_some) else 0
    return ["heights are left out, since some radios have none"] * (any(have_some) and not all(have_some))


def _east_north_up(points: Points, origin: NDArray[np.float64]) -> Points:
    """From longitude, latitude and height to metres from the origin, in which distances are true."""
    longitude, latitude = np.radians(origin)
    east = np.array([-math.sin(longitude), math.cos(longitude), 0])
    up = math.cos(latitude) * np.array([east[1], -east[0], math.tan(latitude)])
    offsets = _earth_centred(points[:, 1:]) - _earth_centred(np.append(origin, 0)[None])
    return np.column_stack([points[:, 0], offsets @ np.array([east, np.cross(up, east), up]).T])


def _earth_centred(places: NDArray[np.float64]) -> NDArray[np.float64]:
    longitude, latitude, height = np.radians(places[:, 0]), np.radians(places[:, 1]), places[:, 2]
    normal = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = (normal + height) * np.cos(latitude)
    along_axis = (normal * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), along_axis])


def _is_spike(points: Points) -> NDArray[np.bool_]:
    """Which points are reached and left impossibly fast. The first and the last have only one leg."""
    fast = leg_speeds(points[:, 0], points[:, 1:]) > MAX_SPEED
    if fast.all():  # Nothing then says which of them are the wrong ones.
        return np.zeros(len(points), bool)
    before, after = np.append(not fast[1:2].any(), fast), np.append(fast, not fast[-2:-1].any())
    return before & after


def _trajectory(points: Points, first: float, last: float, max_gap: float) -> Trajectory:
    """With its times counted from `first`. `last` is when the files end."""
    times, positions = points[:, 0] - first, points[:, 1:]
    absent = (np.diff(times) > max_gap) | (leg_speeds(times, positions) > MAX_SPEED)
    return Trajectory(times, positions, absent, stays=bool(times[-1] >= last))


def _any_meet(trajectories: list[Trajectory]) -> bool:
    spans = sorted(span for each in trajectories for span in each.spans())
    return any(later[0] < span[1] for span, later in itertools.pairwise(spans))
