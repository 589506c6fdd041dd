"""A point's result as a row, and the format that rows are kept in (docs/measure-reference.md)."""

from __future__ import annotations

import hashlib
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rodd.errors import InputError
from rodd.radio.interface import Identity
from rodd.sim.ledger import Tally
from rodd.study.measure.figures import (
    BINS,
    COUNTS,
    FIGURES,
    PACKET_LEVELS,
    UPDATE_LEVELS,
    WEAK_LINK_FIGURES,
    Figures,
    Trial,
)
from rodd.study.results import Format, read_rows
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row, format_value
from rodd.version import __version__

PACKET_PARAMETERS = ("size", "interval", "sample", "publish", "min_snr")
PARAMETERS = (
    "air", "scenario", "scenario_digest", "changes", "radios", "profile", "access", "schedule", "algorithm",
    "codebook", "carrier", "sample_rate", "tx_gain", "rx_gain", "trials", "seconds", "settle", "seed",
    *PACKET_PARAMETERS,
)  # fmt: skip
LABEL = re.compile(r"[\w<][\w.#<>+=,:/ -]*")  # Safe in a terminal and in a spreadsheet.

_TEXTS = (*PARAMETERS[:4], *PARAMETERS[5:10])
_ALWAYS_SET = ("air", "radios", "profile", "access", "trials")
_HARDWARE = {"serials": "serial", "firmware": "firmware", "models": "model"}
_PROVENANCE = ("software", "date", "point_id", *_HARDWARE)
_DETAILS = ("links", "by_trial", "bins", "age_over_time")  # Each holds further rows, or a series.


def air_of(identities: Iterable[Identity]) -> str:
    return "emulated" if any(identity["emulated"] for identity in identities) else "radios"


def point_id(parameters: Row) -> str:
    """Names a point's recordings. It leaves out the number of trials, since more only add to them."""
    values = " ".join(format_value(parameters.get(name)) for name in PARAMETERS if name != "trials")
    return hashlib.sha256(values.encode()).hexdigest()[:8]


def measured_row(
    parameters: Row, trials: Sequence[Trial], identities: Sequence[Identity] = (), date: float | None = None
) -> Row:
    """`identities` are those of the radios, by address. `date` is in seconds since 1970, or now."""
    figures, totals = Figures(parameters), [sum(trial.links.values(), Tally()) for trial in trials]
    by_trial = [
        {
            "trial": index if trial.number is None else trial.number,
            **figures.of([total]),
            **figures.of_weak_links([trial]),
            "unsettled": int(not trial.settled),
        }
        for index, (trial, total) in enumerate(zip(trials, totals, strict=True))
    ]
    return {
        **parameters,
        **figures.of(totals),
        **figures.of_weak_links(trials),
        "unsettled": sum(not trial.settled for trial in trials),
        "software": __version__,
        "date": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(date)),
        "point_id": point_id(parameters),
        **{name: _listed(dict(one)[key] for one in identities) for name, key in _HARDWARE.items()},
        "links": figures.of_links(trials),
        "by_trial": by_trial,
        "bins": figures.of_bins(trials),
        "age_over_time": _mean_ages(trials),
    }


def read_to_show(path: Path) -> list[Row]:
    """The rows of a file that may be someone else's, so all of it must be fit for a terminal and a CSV."""
    rows = read_rows(path, MEASUREMENT)
    for number, row in enumerate(rows, 1):
        for name, value in row.items():
            is_plain = name in _DETAILS or (
                _is_plain(value) and (value is not None or name not in _ALWAYS_SET)
            )
            if not (is_plain and _is_plain(name)):
                raise InputError(f"{path}: row {number} has no valid {name!a}")
    return rows


def flat_rows(rows: Sequence[Row], per_link: bool = True, per_trial: bool = False) -> list[Row]:
    """For a table: each point overall, with no sender, receiver or trial, and then those of its parts."""
    flat = []
    for row in rows:
        overall = {"sender": None, "receiver": None, **({"trial": None} if per_trial else {})}
        overall |= {name: row[name] for name in row if name not in _DETAILS}
        parts = [*(row["by_trial"] if per_trial else ()), *(row["links"] if per_link else ())]
        flat += [overall, *({**overall, **dict.fromkeys(WEAK_LINK_FIGURES), **part} for part in parts)]
    return flat


def varied(rows: Sequence[Row]) -> list[str]:
    """The settings in which these differ. One that a row does not use is no difference."""
    names = _settings(rows)
    differing = [name for name in names if len({row.get(name) for row in rows} - {None}) > 1]
    # But to leave out one of these is to choose.
    chosen = [name for name in ("publish", "min_snr") if len({row[name] for row in rows}) > 1]
    return [name for name in names if name in (*differing, *chosen)]


def shared_settings(rows: Sequence[Row]) -> str:
    """The version, and the settings that all these have in common."""
    versions, others = dict.fromkeys(row["software"] for row in rows), varied(rows)
    values = {
        name: next((row[name] for row in rows if row.get(name) is not None), None)
        for name in _settings(rows)
        if name not in others
    }
    stated = ", ".join(f"{name} {format_value(value)}" for name, value in values.items() if value is not None)
    return f"gr-rodd {' and '.join(versions)}: {stated}"


def _settings(rows: Sequence[Row]) -> list[str]:
    changes = (change.partition("=")[0] for row in rows for change in (row["changes"] or "").split())
    derived = ("scenario_digest", "changes", "schedule")
    return [name for name in dict.fromkeys([*PARAMETERS, *changes]) if name not in derived]


def _is_plain(value: object) -> bool:
    if isinstance(value, str):
        # A spreadsheet would take these first characters for a formula, except in a range such as -5..5.
        return value.isprintable() and not re.match(r"[=+@]|-(?![\d.e+-]*$)", value)
    return value is None or isinstance(value, int | float)


def _listed(texts: Iterable[object]) -> str | None:
    """A radio may say anything of itself, so this keeps only what fits a `LABEL`."""
    safe = (re.sub(r"[^\w.+:/ -]", "", str(text), flags=re.ASCII).lstrip(".+:/ -") for text in texts)
    return ", ".join(text or "unknown" for text in safe) or None


def _mean_ages(trials: Sequence[Trial]) -> list[list[float]]:
    moments: dict[float, Tally] = defaultdict(Tally)
    for trial in trials:
        for moment, tally in trial.moments.items():
            moments[moment] += tally
    return [
        [moment, round(tally.total_age / tally.seconds, 4)]
        for moment, tally in sorted(moments.items())
        if tally.seconds
    ]


def _are_rows(value: Any, *names: str) -> bool:
    return isinstance(value, list) and all(
        isinstance(row, dict) and row.keys() == {*names, *FIGURES} and all(map(_is_valid, row, row.values()))
        for row in value
    )


def _is_valid(name: str, value: Any) -> bool:
    if name == "links":
        return _are_rows(value, "sender", "receiver")
    if name == "by_trial":
        return _are_rows(value, "trial", "unsettled", *WEAK_LINK_FIGURES)
    if name == "bins":
        return isinstance(value, dict) and value.keys() <= BINS.keys() and all(map(_are_rows, value.values()))
    if name == "age_over_time":
        return isinstance(value, list) and all(
            isinstance(pair, list) and [type(one) for one in pair] == [float, float] for pair in value
        )
    if name in _PROVENANCE:
        return (
            bool(LABEL.fullmatch(value)) if isinstance(value, str) else value is None and name != "software"
        )
    if name in _TEXTS:
        return isinstance(value, str | None)
    if name in (*COUNTS, "unsettled", "sender", "receiver", "trial"):
        return isinstance(value, int) and value >= 0
    lowest, highest = (0, 1) if name in (*RATES, *UNDELIVERED_RATES) else (-1e30, 1e30)
    return value is None or (isinstance(value, int | float) and lowest <= value <= highest)


def _with_figures(row: Row, names: Sequence[str]) -> Row:
    """With these added, as not measured, to the row and to each of its links."""
    nothing, links = dict.fromkeys(names), row.get("links")
    if isinstance(links, list):
        links = [{**link, **nothing} if isinstance(link, dict) else link for link in links]
    return {**row, **nothing, "links": links}


def _from_version_1(row: Row) -> Row:
    """It had only bare messages."""
    return _from_version_2({**_with_figures(row, PACKET_LEVELS), **dict.fromkeys(PACKET_PARAMETERS)})


def _from_version_2(row: Row) -> Row:
    """It kept no single trials, and did not say when or on which radios it was measured."""
    unknown = dict.fromkeys(("publish", "min_snr", "updates_5th", "date", "point_id", *_HARDWARE))
    return {**_with_figures(row, UPDATE_LEVELS), **unknown, "by_trial": [], "bins": {}, "age_over_time": []}


MEASUREMENT = Format(
    "measurement", 3, PARAMETERS, (*FIGURES, *WEAK_LINK_FIGURES, "unsettled", *_PROVENANCE, *_DETAILS),
    _is_valid, {1: _from_version_1, 2: _from_version_2},
)  # fmt: skip
