"""A point's result as a row, and the format that rows are kept in (docs/simulate.md)."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from rodd.study.paper import bounds
from rodd.study.paper.points import ANY_ALGORITHM, DECODED, SlotPoint, make_point
from rodd.study.paper.trials import TrialCounts
from rodd.study.results import Format
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row
from rodd.study.statistics import clustered_interval

PARAMETERS = tuple(make_point().parameters())
COUNTS = ("misses", "links", "networks", "confident", "confident_wrong", "undelivered")


def measured_row(point: SlotPoint, tallies: Sequence[TrialCounts]) -> Row:
    links, misses, confident, confident_wrong = zip(*tallies, strict=True)
    row = _row(point, sum(misses) / sum(links), *clustered_interval(misses, links, point.links_per_receiver))
    row.update(misses=sum(misses), links=sum(links), networks=len(tallies))
    if point.scheme in DECODED:
        undelivered = [tally.undelivered for tally in tallies]
        rates = (
            sum(undelivered) / sum(links),
            *clustered_interval(undelivered, links, point.links_per_receiver),
        )
        row.update(
            confident=sum(confident), confident_wrong=sum(confident_wrong), undelivered=sum(undelivered)
        )
        row.update(zip(UNDELIVERED_RATES, rates, strict=True))
    return row


def bound_row(point: SlotPoint) -> Row:
    assert point.sinr_threshold is not None
    if point.duty is None:
        success = bounds.csma_success(point.network, point.sinr_threshold)
    else:
        success = bounds.aloha_success(point.network, point.duty, point.sinr_threshold)
    rate = bounds.miss_bound(success, point.packet_times)
    return _row(point, rate, rate, rate)


def _row(point: SlotPoint, *rates: float) -> Row:
    network, duty = point.network, point.duty
    coded = point.codebook is not None
    return {
        **point.parameters(),
        **dict(zip(RATES, rates, strict=True)),
        **dict.fromkeys((*COUNTS, *UNDELIVERED_RATES)),
        "mean_neighbors": network.mean_neighbors,
        "noise_variance": network.noise_variance(duty) if duty and coded else None,
        "load": network.load(point.bits, point.slots, duty) if duty and coded else None,
    }


def _is_valid(name: str, value: Any) -> bool:
    if name in RATES or (name in UNDELIVERED_RATES and value is not None):
        return isinstance(value, int | float) and 0 <= value <= 1
    if name in ("scheme", "placement", "edges", "codebook", "algorithm"):
        return isinstance(value, str | None)
    return isinstance(value, int | None if name in COUNTS else int | float | None)


def _from_version_1(row: Row) -> Row:
    """It kept the counts that give the undelivered rate, but not the scatter that gives its interval."""
    row = {**row, **dict.fromkeys(("algorithm", "learning", "undelivered", *UNDELIVERED_RATES))}
    if row.get("scheme") in ANY_ALGORITHM:
        row["algorithm"] = "bp"
    with contextlib.suppress(KeyError, TypeError, ArithmeticError):  # Only a decoder's row has them.
        row["undelivered"] = row["links"] - (row["confident"] - row["confident_wrong"])
        row["undelivered_rate"] = row["undelivered"] / row["links"]
    return row


SWEEP = Format("sweep", 2, PARAMETERS, (*RATES, *COUNTS, *UNDELIVERED_RATES), _is_valid, {1: _from_version_1})
