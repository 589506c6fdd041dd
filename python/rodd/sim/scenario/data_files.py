"""The keys of a scenario that take its radios from the user's own files (docs/own-data-formats.md)."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rodd.errors import InputError, real_number, whole_number
from rodd.sim.scenario.link_table import read_links
from rodd.sim.scenario.scenario import MAX_DURATION, MAX_RADIOS, Link, Radio
from rodd.sim.scenario.text import MAX_DATA_BYTES, is_legible, read_data, text_of
from rodd.sim.scenario.trajectories import TrajectoryOptions, read_trajectories

MAX_FILES = 1000
SHIPPED = Path(__file__).with_name("shipped")
# For each kind of file, the keys that say how to read it.
DATA_KEYS = {
    "link_table": ("columns", "keep"),
    "trajectories": ("columns", "keep", "time_unit", "skip", "max_gap"),
}
_TABLE_LEVELS = {"noise_dbm": -104, "power_dbm": 0}


def with_link_table(
    radios: tuple[Radio, ...], links: tuple[Link, ...], folder: Path, settings: dict[str, Any]
) -> tuple[tuple[Radio, ...], tuple[Link, ...]]:
    """These, and the radios and links of a table that they do not give. Takes its keys out of `settings`."""
    path = _path("link_table", settings.pop("link_table"), folder)
    noise, power = (
        real_number(key, settings.pop(key, usual), -200, 100) for key, usual in _TABLE_LEVELS.items()
    )
    columns, keep = _columns(settings), _keep(settings)
    with _about(f"link_table {path}") as say:
        addresses, measured, notices = read_links(text_of(_read(path)), noise, power, columns, keep)
        say += notices
    known, pairs = {radio.address for radio in radios}, {link.between for link in links}
    return (
        (*radios, *(Radio(address) for address in addresses if address not in known)),
        (*links, *(link for link in measured if link.between not in pairs)),
    )


def with_trajectories(radios: tuple[Radio, ...], folder: Path, settings: dict[str, Any]) -> tuple[Radio, ...]:
    """These, and the radios of the files. Takes their keys out of `settings`, and gives it a duration."""
    names = settings.pop("trajectories")
    paths = [
        _path("trajectories", name, folder)
        for name in (names if isinstance(names, list) and names else [names])
    ]
    limits = {"time_unit": (1e-9, MAX_DURATION), "skip": (0, 1e10), "max_gap": (1e-3, MAX_DURATION)}
    numbers = {key: real_number(key, settings.pop(key), *limits[key]) for key in limits if key in settings}
    if "duration" in settings:
        numbers["duration"] = real_number("duration", settings["duration"], 0.001, MAX_DURATION)
    options = TrajectoryOptions(_columns(settings), keep=_keep(settings), **numbers)
    stations = {radio.address for radio in radios if radio.position is not None}
    with _about(f"trajectories {paths[0]}" if len(paths) == 1 else "trajectories") as say:
        moving, settings["duration"], notices = read_trajectories(_read_many(paths), options, stations)
        if both := stations & set(moving):
            raise InputError(f"radio {min(both)} has a position of its own too")
        say += [] if folder == SHIPPED else notices
    given = {radio.address for radio in radios}
    return tuple(
        dataclasses.replace(radio, trajectory=moving.get(radio.address))
        for radio in (*radios, *(Radio(address) for address in moving if address not in given))
    )


def _path(key: str, name: object, folder: Path) -> Path:
    if not isinstance(name, str | Path) or "\0" in str(name):
        raise InputError(f"{key} must be the path of a file, not {name!r}")
    path = folder / os.path.expanduser(name)
    if not is_legible(str(name)) and not os.path.exists(path):
        raise InputError(f"the name {name!r} cannot be read; save the scenario as UTF-8")
    return path


def _columns(settings: dict[str, Any]) -> Mapping[str, str | int]:
    if not isinstance(columns := settings.pop("columns", {}), dict):
        raise InputError(f'columns must be a table such as {{ sender = "node1" }}, not {columns!r}')
    return columns


def _keep(settings: dict[str, Any]) -> int | None:
    return whole_number("keep", settings.pop("keep"), 1, MAX_RADIOS) if "keep" in settings else None


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path.name} is missing, or is not a file")
    return read_data(path)


def _read_many(paths: list[Path]) -> Iterator[tuple[Path, bytes]]:
    """A folder stands for all the files in it."""
    files = [
        file
        for path in paths
        for file in (
            sorted(each for each in path.glob("[!.]*") if each.is_file()) if path.is_dir() else [path]
        )
    ]
    if not 1 <= len(files) <= MAX_FILES:
        raise InputError(f"there must be 1 to {MAX_FILES:,} files, not {len(files):,}")
    size = 0
    for file in files:
        size += len(data := _read(file))
        if size > MAX_DATA_BYTES:
            raise InputError(f"the files hold more than {MAX_DATA_BYTES:,} bytes")
        yield file, data


@contextlib.contextmanager
def _about(source: str) -> Iterator[list[str]]:
    """Names the source in any error, and in the notices that are added to the list."""
    notices: list[str] = []
    try:
        yield notices
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}") from None
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    for notice in notices:
        _say_once(f"{source}: {notice}")


@functools.cache  # A sweep reads the files again for each point.
def _say_once(notice: str) -> None:
    logging.getLogger("rodd").warning("%s", notice)
