"""A scenario's links from a table of measured signal strengths, as CSV (docs/scenarios.md)."""

from __future__ import annotations

import csv
import math
import re
import statistics
import unicodedata
from collections import defaultdict
from typing import NamedTuple

from rodd.codebook import MAX_ADDRESS
from rodd.errors import InputError
from rodd.sim.scenario.scenario import MAX_RADIOS, Link

_HEADER_WITHIN = 20  # lines; loggers put their own notes first
# Headings, less case, units, punctuation and the words in _PADDING.
_SENDERS = ("sender", "source", "src", "from", "tx", "transmitter", "a", "1")
_RECEIVERS = ("receiver", "destination", "dest", "dst", "to", "rx", "b", "2")
_LEVELS = {
    "snr": "snr",
    **dict.fromkeys(
        ("rssi", "rss", "signal", "signalstrength", "rxpower", "receivedpower", "level"), "power"
    ),
    **dict.fromkeys(("pathloss", "loss", "attenuation"), "loss"),
}
_PADDING = r"dbm?$|mean|avg|average|median|node|radio|address|addr|mac|id$"
_MISSING = re.compile(r"(?i)|#?n/?a|nan|null|none|-|-inf|#[a-z/0]+[!?]")


class LinkTable(NamedTuple):
    addresses: list[int]
    links: tuple[Link, ...]  # each at the mean in dB of its rows, in both directions
    notices: list[str]  # what was left out or renamed


def read_links(text: str, noise_dbm: float, power_dbm: float) -> LinkTable:
    lines = unicodedata.normalize("NFKC", text).splitlines()
    first, delimiter, (sender, receiver, level), kind = _find_header(lines)
    headings, unread = len(lines[first].split(delimiter)), 0
    levels: dict[tuple[str, ...], list[float]] = defaultdict(list)
    rows = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
    try:
        for row in rows:
            if not "".join(row).strip() or (row[0].startswith("#") and not _is_missing(row[0])):
                continue
            if len(row) <= max(sender, receiver, level):
                raise InputError(f"it has only {len(row)} columns")
            if "".join(row[headings:]).strip():
                raise InputError(f"it has more than the {headings} columns that have headings")
            pair = tuple(sorted(_name(row[column]) for column in (sender, receiver)))
            if pair[0] == pair[1]:
                continue
            if (value := _level(row[level], kind)) is None:
                unread += 1
            else:
                levels[pair].append(
                    {"snr": value, "power": value - noise_dbm, "loss": power_dbm - value - noise_dbm}[kind]
                )
    except (InputError, csv.Error) as error:
        raise InputError(f"line {first + 1 + rows.line_num}: {error}") from None
    addresses = _addresses({name for pair in levels for name in pair})
    links = (
        Link((addresses[a], addresses[b]), statistics.fmean(values)) for (a, b), values in levels.items()
    )
    notices = [f"rows with no reading are left out ({unread:,})"] if unread else []
    if renamed := [f"{address} {name[:40]!r}" for name, address in addresses.items() if name != str(address)]:
        notices.append(f"the radios are numbered {', '.join(renamed)}")
    return LinkTable(sorted(addresses.values()), tuple(links), notices)


def _find_header(lines: list[str]) -> tuple[int, str, tuple[int, ...], str]:
    """Its line, the delimiter, the columns of sender, receiver and level, and the kind of level."""
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t":
            names = [
                re.sub(_PADDING, "", re.sub(r"[^a-z0-9]", "", cell.lower())) for cell in line.split(delimiter)
            ]
            found = [
                next((name for name in known if name in names), "")
                for known in (_SENDERS, _RECEIVERS, _LEVELS)
            ]
            if all(found):
                return number, delimiter, tuple(map(names.index, found)), _LEVELS[found[2]]
    raise InputError("it needs a line of headings such as src,dst,rssi, or snr or path_loss in place of rssi")


def _is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def _name(cell: str) -> str:
    """A spreadsheet may write radio 2 as 2.0 or 2.00E+00."""
    if _is_missing(cell):
        raise InputError(f"{cell[:40]!r} names no radio")
    is_number = re.fullmatch(r"\d{1,5}|\d{1,5}\.0+|\d(\.\d+)?e\+?0*[0-4]", name := cell.strip().lower())
    return f"{float(name):g}" if is_number else name


def _level(cell: str, kind: str) -> float | None:
    """None for no reading, which many drivers report as 0 dBm."""
    if _is_missing(cell):
        return None
    digits = re.sub(r"(?i)\s*dbm?$", "", cell.strip()).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        value = float(digits)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{cell[:40]!r} is not a number")
    if (kind == "power" and value > 0) or (kind == "loss" and value < 0):
        raise InputError(
            f"a signal strength is in dBm and so negative, and a path loss positive, unlike {value:g}"
        )
    return value if value or kind == "snr" else None


def _addresses(names: set[str]) -> dict[str, int]:
    """Names that are all addresses are kept. Any others are numbered from 1, in their natural order."""
    if not 2 <= len(names) <= MAX_RADIOS:
        raise InputError(f"it must link 2 to {MAX_RADIOS} radios, not {len(names)}")
    if all(re.fullmatch(r"[1-9][0-9]{0,4}", name) and int(name) <= MAX_ADDRESS for name in names):
        return {name: int(name) for name in names}
    ordered = sorted(names, key=lambda name: (re.sub(r"[0-9]+", lambda run: run[0].zfill(12), name), name))
    return {name: number for number, name in enumerate(ordered, 1)}
