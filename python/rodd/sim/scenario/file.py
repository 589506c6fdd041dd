"""Scenario files: TOML in, a checked Scenario out."""

from __future__ import annotations

import codecs
import dataclasses
import difflib
import functools
import logging
import os
import sys
from pathlib import Path
from typing import Any

from rodd.errors import InputError, real_number
from rodd.sim.scenario.link_table import read_links
from rodd.sim.scenario.scenario import MAX_RADIOS, Event, Interferer, Link, Radio, Scenario, with_mesh
from rodd.units import parse_number

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SCENARIO_VERSION = 4  # Each version only adds keys, so one reader serves them all.
MAX_FILE_BYTES = 1_000_000
MAX_TABLE_BYTES = 50_000_000

_SHIPPED = Path(__file__).with_name("shipped")
_TABLES = {"radio": Radio, "link": Link, "event": Event, "interferer": Interferer}
_SETTINGS = [field.name for field in dataclasses.fields(Scenario) if field.name[:-1] not in _TABLES]
_TABLE_KEYS = {"link_table": None, "noise_dbm": -104, "power_dbm": 0}
_TEXT_KEYS = ("profile", "type", "file", "format")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name: str | Path) -> Scenario:
    """Read a shipped scenario by its name, or a file or a table of links by its path."""
    path = _SHIPPED / f"{name}.toml" if name in shipped_scenarios() else Path(name)
    if path.suffix.lower() in (".csv", ".tsv"):
        return _scenario_of({"link_table": str(path)}, Path())
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read scenario {str(name)!r}: {error.strerror}; "
            f"give a TOML file or one of {', '.join(shipped_scenarios())}"
        ) from None
    try:
        return parse_scenario(data, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_scenario(data: bytes, folder: Path = Path()) -> Scenario:
    """The paths of captures are taken from `folder`."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"a scenario file is limited to {MAX_FILE_BYTES:,} bytes")
    try:
        document = tomllib.loads(_text_of(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    return _scenario_of(document, folder)


def _scenario_of(document: dict[str, Any], folder: Path) -> Scenario:
    version = _numbers("version", document.pop("version", SCENARIO_VERSION))
    if version not in range(1, SCENARIO_VERSION + 1):
        raise InputError(f"version is {version!r}, but this gr-rodd reads versions 1 to {SCENARIO_VERSION}")
    _check_keys(document, [*_SETTINGS, *_TABLES, *_TABLE_KEYS, "mesh_snr_db"])
    radios, links, events, interferers = (_read_tables(name, document.pop(name, [])) for name in _TABLES)
    table, *levels = (document.pop(key, default) for key, default in _TABLE_KEYS.items())
    if table is not None:
        radios, links = _with_table(radios, links, folder, table, *levels)
    if not 1 <= len(radios) <= MAX_RADIOS:
        raise InputError(f"radio: a scenario needs 1 to {MAX_RADIOS} [[radio]] tables, not {len(radios)}")
    settings = {key: _numbers(key, value) for key, value in document.items()}
    if "mesh_snr_db" in settings:
        if any(radio.position for radio in radios):
            raise InputError("mesh_snr_db does not go with positions, from which the SNRs follow")
        try:
            links = with_mesh(links, sorted({radio.address for radio in radios}), settings.pop("mesh_snr_db"))
        except InputError as error:
            raise InputError(f"mesh_{error}") from None
    interferers = tuple(_located(interferer, folder) for interferer in interferers)
    return Scenario(radios, links, events, interferers=interferers, **settings)


def _text_of(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    # A legacy code page can only touch comments and names.
    return data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _with_table(
    radios: tuple[Radio, ...],
    links: tuple[Link, ...],
    folder: Path,
    name: object,
    noise: object,
    power: object,
) -> tuple[tuple[Radio, ...], tuple[Link, ...]]:
    """These, and the radios and links of a table that they do not give already."""
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"link_table must be the path of a CSV file, not {name!r}")
    levels = [
        real_number(key, _numbers(key, value), -200, 100)
        for key, value in (("noise_dbm", noise), ("power_dbm", power))
    ]
    path = folder / os.path.expanduser(name)
    try:
        if not path.is_file() or path.stat().st_size > MAX_TABLE_BYTES:
            raise InputError(f"it is missing, or is not a file of at most {MAX_TABLE_BYTES:,} bytes")
        addresses, measured, notices = read_links(_text_of(path.read_bytes()), *levels)
    except (InputError, OSError) as error:
        raise InputError(f"link_table {path}: {error}") from None
    for notice in notices:
        _say_once(f"link_table {path}: {notice}")
    known, pairs = {radio.address for radio in radios}, {link.between for link in links}
    return (
        (*radios, *(Radio(address) for address in addresses if address not in known)),
        (*links, *(link for link in measured if link.between not in pairs)),
    )


@functools.cache  # A sweep reads the table again for each point.
def _say_once(notice: str) -> None:
    logging.getLogger("rodd").warning("%s", notice)


def _located(interferer: Interferer, folder: Path) -> Interferer:
    if interferer.file is None:
        return interferer
    if "\N{REPLACEMENT CHARACTER}" in str(interferer.file):
        raise InputError(f"the name {interferer.file!r} cannot be read; save the scenario as UTF-8")
    return dataclasses.replace(interferer, file=(folder / os.path.expanduser(interferer.file)).absolute())


def _read_tables(name: str, tables: object) -> tuple[Any, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{name} must be written as [[{name}]] tables")
    fields = dataclasses.fields(_TABLES[name])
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
