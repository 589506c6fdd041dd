"""A relayed network that is offered more than it can carry, on links with no waveform."""

import itertools
import statistics
from collections import Counter

from link_air import STEP
from rodd import QueueFullError


def grid(side, snr=25):
    """Each radio hears the four beside it."""
    places = {1 + x + side * y: (x, y) for x in range(side) for y in range(side)}
    pairs = itertools.combinations(places.items(), 2)
    return {(a, b): snr for (a, (x, y)), (b, (u, v)) in pairs if abs(x - u) + abs(y - v) == 1}


class Load:
    """The `origins` take turns to send numbered packets."""

    def __init__(self, air, origins, confirm=True, size=48):
        self.air, self._origins, self._confirm, self._size = air, itertools.cycle(origins), confirm, size
        self.sent_at, self.origin_of, self.receipts = {}, {}, []
        self.refused, self.warnings, self._due = 0, set(), 0.0

    def run(self, seconds, rate):
        """`rate` is packets a second, in all."""
        for _ in range(seconds):
            self.air.run(1, lambda: self._step(rate))
            for link in self.air.links.values():
                self.receipts += link.receipts()
                self.warnings.update(link.warnings())

    def drain(self, rate, most=1000):
        """Run until no radio has a backlog. Returns the seconds that took."""
        began = self.air.time
        while max(link.queued for link in self.air.links.values()) > 3:
            self.run(1, rate)
            assert self.air.time < began + most
        return self.air.time - began

    def delay(self, seconds):
        """The median of the packets that arrived lately."""
        arrivals = itertools.chain(*self.air.packets.values())
        return statistics.median(
            t - self.sent_at[p.payload] for t, p in arrivals if t > self.air.time - seconds
        )

    def copies(self):
        """How many radios got each packet."""
        return Counter(packet.payload for _, packet in itertools.chain(*self.air.packets.values()))

    def _step(self, rate):
        self._due += rate * STEP
        while self._due >= 1:
            self._due -= 1
            payload, origin = (b"%d" % len(self.sent_at)).ljust(self._size, b"."), next(self._origins)
            try:
                self.air.links[origin].send(payload, confirm=self._confirm)
                self.sent_at[payload], self.origin_of[payload] = self.air.time, origin
            except QueueFullError:
                self.refused += 1
