"""The one scorer: which of a ledger's offers should have arrived, and what became of them.

It is told of offers, arrivals and links, and asks nothing of a radio. So it scores simulated air, a
flowgraph, real radios and their logs alike. A link counts while both its radios are on and in range, and
then nothing excuses a loss: not an underrun, nor lost lock.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass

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
                tally += Tally(meetings=1, total_wait=self._wait(link, span))
                since, until = max(span.began, start), min(span.ended, end)
                if since < until:
                    age = self._age(link, since, until, met=spans[0].began)
                    tally += self.tally(link, since, until) + Tally(seconds=until - since, total_age=age)
            if tally.seconds or tally.wrong:
                tallies[link] = tally
        return tallies

    def _wait(self, link: Pair, span: Span) -> float:
        """From coming into range until the first arrival."""
        later = (one.time for one in self.deliveries[link] if one.time > span.began)
        return next(later, min(span.ended, self.time)) - span.began

    def _age(self, link: Pair, since: float, end: float, met: float) -> float:
        """The age of the newest arrival, integrated. Before the first, it is the time since they `met`."""
        total, newest = 0.0, met
        for time, offered_at, *_ in [*self.deliveries[link], (end, 0.0)]:
            if (until := min(time, end)) > since:
                total, since = total + (until - since) * ((until + since) / 2 - newest), until
            newest = max(newest, offered_at)
        return total
