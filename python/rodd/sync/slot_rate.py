"""Measuring the neighbours' slot rate, for when it is not what the carrier implies.

That happens when the carrier setting is wrong, or a radio's sample clock has a crystal of its own.
"""

import math
import statistics
from collections import deque

from rodd.sync.evidence import BeaconArrival

_SPAN = 4  # Earlier beacons of a neighbour that each new one is compared with.
_MOST_BEACONS = 12  # Of a superframe, the most accurate. More would only cost time.
_HISTORY = 20  # Superframes. The median over them ignores a neighbour that slips once.
_BEFORE_SENDING = 8  # Superframes for which a drift must last. A wrong one would carry the own signal off.
_MAX_STRETCH = 3e-4


class SlotRate:
    """`error` is in samples a superframe. It stays 0 while path delay, up to `explicable`, could be why."""

    def __init__(self, explicable: float, superframe_samples: int) -> None:
        self._explicable, self._limit = explicable, _MAX_STRETCH * superframe_samples
        self.restart()

    def restart(self) -> None:
        self.error = 0.0
        self.in_doubt = False  # the beacons are drifting, but too few have been heard to send on
        self._moved = 0.0  # how far the clock has left the pace that the carrier implies
        self._beacons: deque[tuple[int, dict[int, tuple[float, float]]]] = deque(maxlen=_SPAN)
        self._drifts: deque[tuple[float, float]] = deque(maxlen=_HISTORY)  # (drift, variance)

    @property
    def settled(self) -> bool:
        return len(self._drifts) == _HISTORY

    def update(self, counter: int, arrivals: list[BeaconArrival], step: float, sending: bool) -> None:
        """Take in a superframe's beacons, and the step that the clock takes after them."""
        self._moved += self.error
        best = sorted(arrivals, key=lambda each: each.delay_variance)[:_MOST_BEACONS]
        times = {each.address: (self._moved + each.delay, each.delay_variance) for each in best}
        drifts = [
            ((time - then[address][0]) / elapsed, (variance + then[address][1]) / elapsed**2)
            for earlier, then in self._beacons
            for address, (time, variance) in times.items()
            if address in then and (elapsed := counter - earlier)
        ]
        self._beacons.append((counter, times))
        self._moved += step
        self.in_doubt = False
        if drifts:
            self._drifts.append(
                (statistics.median(drift for drift, _ in drifts), min(var for _, var in drifts))
            )
            self._decide(sending)

    def _decide(self, sending: bool) -> None:
        drifts, variances = zip(*self._drifts, strict=True)
        drift = statistics.median(drifts)
        # Fading paths move a neighbour's delay about, which shows as scatter that no one beacon admits to.
        scatter = statistics.median(abs(each - drift) for each in drifts)
        bound = self._explicable + max(math.sqrt(min(variances)), scatter)
        if abs(drift) < bound:
            self.error = 0.0
        elif not sending:
            self.in_doubt = len(drifts) < _BEFORE_SENDING
            self.error = self._limited(drift) if len(drifts) > 1 else 0.0
        elif self.settled and abs(drift - self.error) > bound:
            # Senders that followed each other's pace all the time would slow without end.
            self.error = self._limited(drift)

    def _limited(self, drift: float) -> float:
        return min(max(drift, -self._limit), self._limit)
