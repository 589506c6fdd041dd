"""Scenarios with some of their settings changed, for a sweep."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Mapping
from typing import Any

from rodd.errors import InputError, whole_number
from rodd.sim.layouts import room
from rodd.sim.scenario import MAX_RADIOS, Interferer, Link, Radio, Scenario
from rodd.sim.scenario_file import load_scenario

ROOM = "room"  # Any number of radios, all in range of each other, and no events.
ROOM_RADIOS = 4

_TABLES = {"radio": Radio, "link": Link, "interferer": Interferer}
# Each setting that is a number or a range, as a scenario file spells it.
SETTINGS = tuple(
    f"{prefix}{field.name}"
    for prefix, kind in {"": Scenario, **{f"{name}.": kind for name, kind in _TABLES.items()}}.items()
    for field in dataclasses.fields(kind)
    if str(field.type).split(" ")[0] in ("float", "Spread", "bool") and (prefix or field.name != "duration")
)
_ALIASES = {"snr": "link.snr_db"}


def base_scenario(given: Scenario | str, radios: int | None) -> Scenario:
    """`radios` is how many the room has, or how many of a scenario's are kept."""
    if given == ROOM:
        return room(whole_number("radios", ROOM_RADIOS if radios is None else radios, 2, MAX_RADIOS))
    scenario, name = (given, "the scenario") if isinstance(given, Scenario) else (load_scenario(given), given)
    if radios is None:
        return scenario
    return _with_first(scenario, whole_number(f"radios, in {name},", radios, 2, len(scenario.radios)))


def check_setting(key: str) -> str:
    if key not in (*SETTINGS, *_ALIASES):
        close = [each for each in SETTINGS if each.endswith(f".{key}")] or difflib.get_close_matches(
            key, SETTINGS
        )
        hint = f"did you mean {close[0]}?" if close else f"these can be: {', '.join(SETTINGS)}"
        raise InputError(f"{key!r} is not a scenario setting that can be swept; {hint}")
    return key


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A key such as `radio.drift` sets that of every radio, link or interferer."""
    for given, value in changes.items():
        table, _, name = _ALIASES.get(given, check_setting(given)).rpartition(".")
        try:
            scenario = dataclasses.replace(scenario, **_new_values(scenario, table, name, value))
        except InputError as error:
            raise InputError(f"{given}: {error}") from None
    return scenario


def _new_values(scenario: Scenario, table: str, name: str, value: Any) -> dict[str, Any]:
    if table:
        if not (items := getattr(scenario, f"{table}s")):
            raise InputError(f"the scenario has no {table}")
        return {f"{table}s": tuple(dataclasses.replace(item, **{name: value}) for item in items)}
    if name == "ideal" and value in (0, 1):
        return {name: bool(value)}
    if name in ("doppler", "rice_factor", "shift"):  # A link's own would hide the sweep.
        inherit: dict[str, Any] = {name: None}
        return {name: value, "links": tuple(dataclasses.replace(link, **inherit) for link in scenario.links)}
    if name in ("path_loss_exponent", "reference_snr_db", "in_range_snr_db") and not scenario.placed:
        raise InputError("it has an effect only where radios have positions")
    return {name: value}


def _with_first(scenario: Scenario, count: int) -> Scenario:
    kept = set(scenario.addresses[:count])
    interferers = tuple(
        dataclasses.replace(each, radios=each.radios and tuple(sorted(kept.intersection(each.radios))))
        for each in scenario.interferers
        if kept.intersection(each.radios or kept)
    )
    return dataclasses.replace(
        scenario,
        radios=scenario.radios[:count],
        links=tuple(link for link in scenario.links if kept.issuperset(link.between)),
        events=tuple(event for event in scenario.events if kept.issuperset(event.between or [event.radio])),
        interferers=interferers,
    )
