"""The result of one point as a flat row: its parameters, then what was measured (docs/simulate.md)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rodd.study import bounds
from rodd.study.points import DECODED, SlotPoint
from rodd.study.statistics import clustered_interval
from rodd.study.trials import TrialCounts

Row = dict[str, Any]

COUNTS = ("misses", "links", "networks", "confident", "confident_wrong", "undelivered")
RATES = ("miss_rate", "ci_low", "ci_high")
UNDELIVERED_RATES = ("undelivered_rate", "undelivered_low", "undelivered_high")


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


def format_value(value: object) -> str:
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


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
