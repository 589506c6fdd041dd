"""A point's result as a row, and the format that rows are kept in (docs/measure.md)."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import rodd
from rodd.air.layout import layout_of
from rodd.profile import Profile
from rodd.sim.ledger import Pair, Tally
from rodd.study.results import Format
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row, format_value
from rodd.study.statistics import clustered_interval

PACKET_PARAMETERS = ("size", "interval", "sample")
PARAMETERS = (
    "air", "scenario", "scenario_digest", "changes", "radios", "profile", "access", "schedule", "algorithm",
    "codebook", "carrier", "sample_rate", "tx_gain", "rx_gain", "trials", "seconds", "settle", "seed",
    *PACKET_PARAMETERS,
)  # fmt: skip
_TEXTS = (*PARAMETERS[:4], *PARAMETERS[5:10])
_COUNTS = ("messages", "misses", "undelivered", "wrong")
_LEVELS = ("delay", "worst_delay", "goodput", "snr_db")  # None where there is nothing to take them from
_PACKET_LEVELS = ("age", "first_packet", "scheduled", "mean_snr_db", "distance")  # None for bare messages
_FIGURES = (*RATES, *UNDELIVERED_RATES, *_COUNTS, *_LEVELS, *_PACKET_LEVELS)
LABEL = re.compile(r"[\w<][\w.#<>+=,:/ -]*")  # Safe in a terminal and in a spreadsheet.


class Trial(NamedTuple):
    links: dict[Pair, Tally]
    settled: bool = True  # Every radio was locked, and knew all in its range, when counting began.


def measured_row(parameters: Row, trials: Sequence[Trial]) -> Row:
    links = [
        {
            "sender": link[0],
            "receiver": link[1],
            **_figures(parameters, [trial.links.get(link, Tally()) for trial in trials]),
        }
        for link in sorted({link for trial in trials for link in trial.links})
    ]
    return {
        **parameters,
        **_figures(parameters, [sum(trial.links.values(), Tally()) for trial in trials]),
        "slowest_goodput": min((one["goodput"] for one in links if one["goodput"] is not None), default=None),
        "unsettled": sum(not trial.settled for trial in trials),
        "software": rodd.__version__,
        "links": links,
    }


def flat_rows(rows: Sequence[Row]) -> list[Row]:
    """For a table: each point overall, with no sender or receiver, and then each of its links."""
    flat = []
    for row in rows:
        overall = {"sender": None, "receiver": None, **{name: row[name] for name in row if name != "links"}}
        flat += [overall, *({**overall, "slowest_goodput": None, **link} for link in row["links"])]
    return flat


def varied(rows: Sequence[Row]) -> list[str]:
    """The settings in which these differ. One that a row does not use is no difference."""
    return [name for name in _settings(rows) if len({row.get(name) for row in rows} - {None}) > 1]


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


def _figures(parameters: Row, trials: Sequence[Tally]) -> Row:
    layout, total = layout_of(Profile.parse(parameters["profile"])), sum(trials, Tally())
    size, interval, expected = parameters.get("size"), parameters.get("interval"), total.expected
    lost, missed = [one.undelivered for one in trials], [one.undelivered - one.unsure for one in trials]
    row: Row = dict(zip(_COUNTS, (expected, sum(missed), sum(lost), total.wrong), strict=True))
    for names, counts in ((RATES, missed), (UNDELIVERED_RATES, lost)):
        # A superframe is often lost whole, and a fade takes a packet or two.
        ends = clustered_interval(
            counts, [one.expected for one in trials], burst=2 if size else layout.frames
        )
        row.update(zip(names, (sum(counts) / expected, *ends) if expected else [None] * 3, strict=True))
    if size:
        bits, seconds = 8 * size, expected * interval if interval else total.seconds
    else:
        bits, seconds = layout.profile.bits, expected / layout.frame_rate(parameters["sample_rate"])
    packets = expected if size else 0
    shares = {
        "delay": (total.total_delay, total.delivered),
        "worst_delay": (total.worst_delay, bool(total.delivered)),
        "goodput": (bits * total.delivered, seconds),
        "snr_db": (total.total_snr_db, total.delivered),
        "age": (total.total_age, size and total.seconds),
        "first_packet": (total.total_wait, size and total.meetings),
        "scheduled": (total.scheduled, interval and packets),
        "mean_snr_db": (total.total_mean_snr_db, packets),
        "distance": (total.total_distance, total.total_distance and packets),
    }
    return {
        **row,
        **{name: round(top / count, 5) if count else None for name, (top, count) in shares.items()},
    }


def _is_valid(name: str, value: Any) -> bool:
    if name == "links":
        return isinstance(value, list) and all(
            isinstance(link, dict)
            and link.keys() == {"sender", "receiver", *_FIGURES}
            and all(map(_is_valid, link, link.values()))
            for link in value
        )
    if name == "software":
        return isinstance(value, str) and bool(LABEL.fullmatch(value))
    if name in _TEXTS:
        return isinstance(value, str | None)
    if name in (*_COUNTS, "unsettled", "sender", "receiver"):
        return isinstance(value, int) and value >= 0
    lowest, highest = (0, 1) if name in (*RATES, *UNDELIVERED_RATES) else (-math.inf, math.inf)
    return value is None or (isinstance(value, int | float) and lowest <= value <= highest)


def _from_version_1(row: Row) -> Row:
    """It had only bare messages."""
    nothing, links = dict.fromkeys(_PACKET_LEVELS), row.get("links")
    if isinstance(links, list):
        links = [{**link, **nothing} if isinstance(link, dict) else link for link in links]
    return {**row, **dict.fromkeys(PACKET_PARAMETERS), **nothing, "links": links}


MEASUREMENT = Format(
    "measurement", 2, PARAMETERS, (*_FIGURES, "slowest_goodput", "unsettled", "software", "links"), _is_valid,
    {1: _from_version_1},
)  # fmt: skip
