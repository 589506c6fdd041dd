"""Scenario files: TOML in, a checked Scenario out."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import os
import re
import sys
from pathlib import Path
from typing import Any

from rodd.errors import InputError
from rodd.sim.scenario.data_files import DATA_KEYS, SHIPPED, with_link_table, with_trajectories
from rodd.sim.scenario.fixes_table import TRAJECTORY_ROLES
from rodd.sim.scenario.fixes_xml import is_xml
from rodd.sim.scenario.link_table import LINK_ROLES
from rodd.sim.scenario.scenario import MAX_RADIOS, Event, Interferer, Link, Radio, Scenario, with_mesh
from rodd.sim.scenario.table import NoHeadingsError
from rodd.sim.scenario.text import is_legible, read_data, text_of
from rodd.units import parse_number

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SCENARIO_VERSION = 4  # Each version only adds keys, so one reader serves them all.
MAX_FILE_BYTES = 1_000_000

_TABLES = {"radio": Radio, "link": Link, "event": Event, "interferer": Interferer}
_SETTINGS = [field.name for field in dataclasses.fields(Scenario) if field.name[:-1] not in _TABLES]
_READING_KEYS = list(dict.fromkeys(key for keys in DATA_KEYS.values() for key in keys))
_TEXT_KEYS = ("profile", "type", "file", "format", *DATA_KEYS)
_WITH_OPTIONS = re.compile(r"(.+?):(\w+=.*)", re.DOTALL)
_LIKE_TOML = re.compile(r"^[ \t]*(\[\[?\w+\]\]?[ \t]*$|\w+[ \t]*=)", re.MULTILINE)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(name: str | Path) -> Scenario:
    """Read a shipped scenario by its name, or by its path a scenario file, a table of links or trajectories.

    The content tells which it is. The last two may be followed by their columns and by any other keys, as in
    `survey.csv:sender=node1,receiver=node2,noise_dbm=-98`.
    """
    path = SHIPPED / f"{name}.toml" if name in shipped_scenarios() else Path(name)
    options: dict[str, Any] = {}
    if not os.path.exists(path) and (match := _WITH_OPTIONS.fullmatch(str(name))):
        path, options = Path(match[1]), _options(match[2])
    if os.path.isdir(path):
        return _scenario_of({**options, "trajectories": path}, Path())
    try:
        data = read_data(path)
        if _is_scenario_file(path, data):
            if options:
                raise InputError("a scenario file takes no keys after its name; write them in it")
            return parse_scenario(data, path.parent)
    except OSError as error:
        raise InputError(
            f"cannot read scenario {str(name)!r}: {error.strerror}; "
            f"give a TOML file, a table of links, trajectories, or one of {', '.join(shipped_scenarios())}"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _scenario_of_data(path, data, options)


def parse_scenario(data: bytes, folder: Path = Path()) -> Scenario:
    """The paths of the files that it names are taken from `folder`."""
    return _scenario_of(_document(data), folder)


def _document(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"a scenario file is limited to {MAX_FILE_BYTES:,} bytes")
    try:
        return tomllib.loads(text_of(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def _is_scenario_file(path: Path, data: bytes) -> bool:
    with contextlib.suppress(InputError):
        return bool(_document(data)) or path.suffix.lower() == ".toml"
    # It is not valid TOML. If it was meant to be, that is the error to give.
    if path.suffix.lower() in (".toml", ".csv", ".tsv"):
        return path.suffix.lower() == ".toml"
    return not is_xml(data) and len(_LIKE_TOML.findall(text_of(data[:MAX_FILE_BYTES]))) > 1


def _options(text: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for item in re.split(r",(?=\w+=)", text):
        key, _, value = item.partition("=")
        if key in (*LINK_ROLES, *TRAJECTORY_ROLES):
            options.setdefault("columns", {})[key] = (
                int(value) if re.fullmatch("[0-9]{1,6}", value) else value
            )
        else:
            options[key] = {"true": True, "false": False}.get(value, value)
    return options


def _scenario_of_data(path: Path, data: bytes, options: dict[str, Any]) -> Scenario:
    """A table is one of links if it has their columns, and otherwise one of trajectories."""
    roles = set(options.get("columns", ()))
    if roles & set(LINK_ROLES):
        return _scenario_of({**options, "link_table": path}, Path())
    if (
        is_xml(data)
        or roles
        or set(options) & (set(DATA_KEYS["trajectories"]) - set(DATA_KEYS["link_table"]))
    ):
        return _scenario_of({**options, "trajectories": path}, Path())
    try:
        return _scenario_of({**options, "link_table": path}, Path())
    except NoHeadingsError as error:
        with contextlib.suppress(NoHeadingsError):
            return _scenario_of({**options, "trajectories": path}, Path())
        raise InputError(f"{error}. Trajectories need time,name,x,y, or time=1,name=2,x=3,y=4") from None


def _scenario_of(document: dict[str, Any], folder: Path) -> Scenario:
    version = _numbers("version", document.pop("version", SCENARIO_VERSION))
    if version not in range(1, SCENARIO_VERSION + 1):
        raise InputError(f"version is {version!r}, but this gr-rodd reads versions 1 to {SCENARIO_VERSION}")
    _check_keys(document, [*_SETTINGS, *_TABLES, *DATA_KEYS, *_READING_KEYS, "mesh_snr_db"])
    radios, links, events, interferers = (_read_tables(name, document.pop(name, [])) for name in _TABLES)
    settings = {key: _numbers(key, value) for key, value in document.items()}
    if set(DATA_KEYS) <= set(settings):
        raise InputError("link_table does not go with trajectories, from which the SNRs follow")
    if "link_table" in settings:
        radios, links = with_link_table(radios, links, folder, settings)
    elif "trajectories" in settings:
        radios = with_trajectories(radios, folder, settings)
    elif version < 4:  # These were a table's alone, and had no effect without one.
        settings = {key: value for key, value in settings.items() if key not in ("power_dbm", "noise_dbm")}
    for key in _READING_KEYS:
        if key in settings:
            raise InputError(
                f"{key} goes with {' or '.join(kind for kind in DATA_KEYS if key in DATA_KEYS[kind])}"
            )
    if not 1 <= len(radios) <= MAX_RADIOS:
        raise InputError(f"radio: a scenario needs 1 to {MAX_RADIOS} [[radio]] tables, not {len(radios)}")
    if "mesh_snr_db" in settings:
        if any(radio.placed for radio in radios):
            raise InputError("mesh_snr_db does not go with positions, from which the SNRs follow")
        try:
            links = with_mesh(links, sorted({radio.address for radio in radios}), settings.pop("mesh_snr_db"))
        except InputError as error:
            raise InputError(f"mesh_{error}") from None
    interferers = tuple(_located(interferer, folder) for interferer in interferers)
    return Scenario(radios, links, events, interferers=interferers, **settings)


def _located(interferer: Interferer, folder: Path) -> Interferer:
    if interferer.file is None:
        return interferer
    if not is_legible(str(interferer.file)):
        raise InputError(f"the name {interferer.file!r} cannot be read; save the scenario as UTF-8")
    return dataclasses.replace(interferer, file=(folder / os.path.expanduser(interferer.file)).absolute())


def _read_tables(name: str, tables: object) -> tuple[Any, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{name} must be written as [[{name}]] tables")
    fields = [field for field in dataclasses.fields(_TABLES[name]) if field.name != "trajectory"]
    items = []
    for number, table in enumerate(tables, 1):
        try:
            _check_keys(table, [field.name for field in fields])
            for field in fields:
                if field.default is dataclasses.MISSING and field.name not in table:
                    raise InputError(f"{field.name} is missing")
            items.append(_TABLES[name](**{key: _numbers(key, value) for key, value in table.items()}))
        except InputError as error:
            raise InputError(f"{name} {number}: {error}") from None
    return tuple(items)


def _check_keys(table: dict[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
            raise InputError(f"unknown key {key!r}; {hint}")


def _numbers(key: str, value: Any, depth: int = 2) -> Any:
    """Let numbers be written as on the command line: "915M"."""
    if isinstance(value, list) and depth:
        return [_numbers(key, item, depth - 1) for item in value]
    if not isinstance(value, str) or key in (*_TEXT_KEYS, "ideal"):
        return value
    try:
        number = parse_number(value)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return int(number) if number.is_integer() else number
