"""The one scorer: which of a ledger's offers should have arrived, and what became of them.

It is told of offers, arrivals and links, and asks nothing of a radio. So it scores simulated air, a
flowgraph, real radios and their logs alike. A link counts while both its radios are on and in range, and
then nothing excuses a loss: not an underrun, nor lost lock.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.receive.status import Status
from rodd.sim.ledger import Ledger, Pair, Tally


def known_links(statuses: Mapping[int, Status]) -> set[Pair]:
    """Those whose receiver is locked and knows the sender. A network has settled once all in range are."""
    return {
        (neighbor.address, receiver)
        for receiver, status in statuses.items()
        for neighbor in status.neighbors
        if status.locked
    }


@dataclass
class Span:
    """A time for which a link was in range, both ends included."""

    began: float
    ended: float = math.inf


class Scorer(Ledger):
    """A ledger that also follows which links are in range."""

    def __init__(self, deadline: float = math.inf, timed: bool = False) -> None:
        super().__init__(deadline, timed)
        self.time = 0.0
        self.spans: dict[Pair, list[Span]] = defaultdict(list)
        self._in_range: Set[Pair] = frozenset()

    def advance(self, time: float, in_range: Set[Pair]) -> None:
        if in_range is not self._in_range:
            for link in in_range - self._in_range:
                self.spans[link].append(Span(time))
            for link in self._in_range - in_range:
                self.spans[link][-1].ended = self.time
        self.time, self._in_range = time, in_range

    def links(self) -> list[Pair]:
        """Those that were ever in range, or on which something arrived wrong."""
        return sorted({*self.spans, *+self.wrong})

    def tallies(self, start: float, end: float) -> dict[Pair, Tally]:
        """For each link that was in range between these times, or on which something arrived wrong."""
        tallies = {}
        for link in self.links():
            tally, spans = Tally(wrong=self.wrong[link]), self.spans.get(link, [])
            for span in spans:
                tally += self._meeting(link, span)
                since, until = max(span.began, start), min(span.ended, end)
                if since < until:
                    age = float(np.ptp(self._integrated_age(link, [since, until])))
                    tally += self.tally(link, since, until) + Tally(seconds=until - since, total_age=age)
            if tally.seconds or tally.wrong:
                tallies[link] = tally
        return tallies

    def ages(self, links: Iterable[Pair], edges: NDArray[np.float64]) -> NDArray[np.float64]:
        """[2, period]: these links' seconds in range between each two `edges`, and their integrated age."""
        sums = np.zeros((2, len(edges) - 1))
        for link in links:
            for span in self.spans.get(link, ()):
                times = np.clip(edges, span.began, span.ended)
                sums += np.diff([times, self._integrated_age(link, times)])
        return sums

    def _meeting(self, link: Pair, span: Span) -> Tally:
        """The wait from coming into range until the first arrival, if there was one."""
        for one in self.deliveries[link]:
            if one.time > span.began and one.offered_at <= span.ended:
                return Tally(meetings=1, total_wait=one.time - span.began)
        return Tally(silent=1)

    def _integrated_age(self, link: Pair, until: ArrayLike) -> NDArray[np.float64]:
        """The age of the newest arrival, integrated from the radios' meeting, where it starts at 0."""
        met = self.spans[link][0].began
        arrivals = np.array([(met, met), *(one[:2] for one in self.deliveries[link])])
        times, newest = np.maximum.accumulate(arrivals).T

        def since_arrival(index: Any, end: Any) -> NDArray[np.float64]:
            return (end - times[index]) * ((end + times[index]) / 2 - newest[index])

        totals = np.cumsum([0, *since_arrival(slice(-1), times[1:])])
        latest = np.searchsorted(times, until, "right") - 1
        return totals[latest] + since_arrival(latest, np.asarray(until))
