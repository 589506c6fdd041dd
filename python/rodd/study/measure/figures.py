"""The figures of a row, from the scorer's tallies (docs/measure-reference.md)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rodd.air.layout import layout_of
from rodd.profile import Profile
from rodd.sim.ledger import Pair, Tally
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row
from rodd.study.statistics import clustered_interval

COUNTS = ("messages", "misses", "undelivered", "wrong")
LEVELS = ("delay", "worst_delay", "goodput", "snr_db")  # None where there is nothing to take them from
PACKET_LEVELS = ("age", "first_packet", "scheduled", "mean_snr_db", "distance")  # None for bare messages
UPDATE_LEVELS = ("updates", "silent")  # likewise
FIGURES = (*RATES, *UNDELIVERED_RATES, *COUNTS, *LEVELS, *PACKET_LEVELS, *UPDATE_LEVELS)
WEAK_LINK_FIGURES = ("slowest_goodput", "updates_5th")

# What links are sorted by, and the bin of each value: 2 dB wide, or a tenth of a decade.
BINS: Mapping[str, Callable[[float], int]] = {
    "snr_db": lambda level: round(level / 2),
    "mean_snr_db": lambda level: round(level / 2),
    "distance": lambda metres: round(10 * math.log10(max(metres, 1))),
}


class Trial(NamedTuple):
    links: dict[Pair, Tally]
    settled: bool = True  # Every radio was locked, and knew all in its range, when counting began.
    moments: Mapping[float, Tally] = {}  # all links' seconds and age, in the short period around each time
    number: int | None = None  # by default, its place among the point's trials


class Figures:
    """Works them out for the point with these parameters."""

    def __init__(self, parameters: Row) -> None:
        self._layout = layout_of(Profile.parse(parameters["profile"]))
        self._frame_rate = self._layout.frame_rate(parameters["sample_rate"])
        self._size, self._interval = parameters.get("size"), parameters.get("interval")

    def of(self, trials: Sequence[Tally]) -> Row:
        """Given one tally for each trial, since the intervals take those to be independent."""
        total = sum(trials, Tally())
        lost, missed = [one.undelivered for one in trials], [one.undelivered - one.unsure for one in trials]
        row: Row = dict(zip(COUNTS, (total.expected, sum(missed), sum(lost), total.wrong), strict=True))
        # A superframe is often lost whole, and a fade takes a packet or two.
        burst = 2 if self._size else self._layout.frames
        for names, counts in ((RATES, missed), (UNDELIVERED_RATES, lost)):
            ends = clustered_interval(counts, [one.expected for one in trials], burst)
            rates = (sum(counts) / total.expected, *ends) if total.expected else [None] * 3
            row.update(zip(names, rates, strict=True))
        return {**row, **self._levels(total)}

    def of_links(self, trials: Sequence[Trial]) -> list[Row]:
        return [
            {
                "sender": link[0],
                "receiver": link[1],
                **self.of([one.links.get(link, Tally()) for one in trials]),
            }
            for link in sorted({link for trial in trials for link in trial.links})
        ]

    def of_bins(self, trials: Sequence[Trial]) -> dict[str, list[Row]]:
        """Links that are alike in SNR or distance, pooled. One link may be in another bin in each trial."""
        bins: dict[str, dict[int, list[Tally]]] = {
            name: defaultdict(lambda: [Tally()] * len(trials)) for name in BINS
        }
        for number, trial in enumerate(trials):
            for tally in trial.links.values():
                levels = self._levels(tally)
                for name, bin_of in BINS.items():
                    if levels[name] is not None:
                        bins[name][bin_of(levels[name])][number] += tally
        return {
            name: [self.of([one for one in found[key] if one.expected]) for key in sorted(found)]
            for name, found in bins.items()
        }

    def of_weak_links(self, trials: Sequence[Trial]) -> Row:
        """For the percentile, each link of each trial weighs as much as its time in range."""
        links = {link for trial in trials for link in trial.links}
        pooled = (sum((trial.links.get(link, Tally()) for trial in trials), Tally()) for link in links)
        goodputs = [value for one in pooled if (value := self._levels(one)["goodput"]) is not None]
        each = [tally for trial in trials for tally in trial.links.values() if self._size and tally.expected]
        rates = sorted((one.delivered / self._seconds(one), self._seconds(one)) for one in each)
        below = np.cumsum([seconds for _, seconds in rates])
        fifth = round(rates[np.searchsorted(below, 0.05 * below[-1])][0], 5) if rates else None
        return {"slowest_goodput": min(goodputs, default=None), "updates_5th": fifth}

    def _seconds(self, tally: Tally) -> float:
        """The time over which its offers were made."""
        if not self._size:
            return tally.expected / self._frame_rate
        return tally.expected * self._interval if self._interval else tally.seconds

    def _levels(self, total: Tally) -> Row:
        size, seconds = self._size, self._seconds(total)
        bits, known = (8 * size, total.known) if size else (self._layout.profile.bits, 0)
        shares = {
            "delay": (total.total_delay, total.delivered),
            "worst_delay": (total.worst_delay, bool(total.delivered)),
            "goodput": (bits * total.delivered, seconds),
            "snr_db": (total.total_snr_db, total.delivered),
            "age": (total.total_age, size and total.seconds),
            "first_packet": (total.total_wait, size and total.meetings),
            "scheduled": (total.scheduled, self._interval and known),
            "mean_snr_db": (total.total_mean_snr_db, known),
            "distance": (total.total_distance, total.total_distance and known),
            "updates": (total.delivered, size and seconds),
        }
        levels = {name: round(top / count, 5) if count else None for name, (top, count) in shares.items()}
        return {**levels, "silent": total.silent if size else None}
