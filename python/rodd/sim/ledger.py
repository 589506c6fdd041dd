"""What each radio offered, and who heard it.

An offer is delivered if it is reported by the deadline. A report is wrong if its source never offered it, or
if it was reported before. Wrong ones count whenever they came, since no excuse holds for them.
"""

from __future__ import annotations

import bisect
import math
from array import array
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

Pair = tuple[int, int]  # (sender, receiver): one direction of a link

_REMEMBERED = 2**14  # offers of each sender that can still be heard: 30 s of `bench` frames
_DELIVERED, _UNSURE, _LATE = 1, 2, 3


class Offer(NamedTuple):
    time: float
    content: Hashable = None  # None is a chance that the sender could not take, which counts as lost.


class Arrival(NamedTuple):
    source: int
    content: Hashable  # as in its `Offer`
    snr_db: float = 0.0
    is_reported: bool = True  # If not, it was only the decoder's best guess.
    delay: float | None = None  # by default, the time since its offer


class Delivery(NamedTuple):
    time: float
    offered_at: float
    delay: float
    snr_db: float


@dataclass(frozen=True)
class Tally:
    """The counts of one link or of many. They add up, so rates are taken from them last."""

    expected: int = 0
    delivered: int = 0
    wrong: int = 0
    unsure: int = 0  # guessed rightly, but not reported
    total_delay: float = 0.0  # of those delivered, as are the next two
    worst_delay: float = 0.0
    total_snr_db: float = 0.0
    seconds: float = 0.0  # in range
    total_age: float = 0.0  # of the newest packet, integrated over those
    meetings: int = 0  # times that the radios came into range, and then exchanged something
    total_wait: float = 0.0  # from each of those to the first packet
    silent: int = 0  # times that they exchanged nothing
    known: int = 0  # Of those expected, how many a simulator told the next three of.
    scheduled: float = 0.0  # how many a perfect schedule would have delivered
    total_mean_snr_db: float = 0.0
    total_distance: float = 0.0

    @property
    def undelivered(self) -> int:
        return self.expected - self.delivered

    def __add__(self, other: Tally) -> Tally:
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return Tally(**{**sums, "worst_delay": max(self.worst_delay, other.worst_delay)})


class Ledger:
    """It keeps a byte for each offer on each link. If it is `timed` it keeps all the `deliveries` too."""

    def __init__(self, deadline: float = math.inf, timed: bool = False) -> None:
        self.deadline, self._timed = deadline, timed
        self.wrong: Counter[Pair] = Counter()
        self.deliveries: dict[Pair, list[Delivery]] = defaultdict(list)
        self._times: dict[int, array[float]] = defaultdict(lambda: array("d"))
        self._numbers: dict[int, OrderedDict[Hashable, int]] = defaultdict(OrderedDict)
        self._fates: dict[Pair, bytearray] = defaultdict(bytearray)
        # A sender may learn that a packet has left only after it has arrived.
        self._unmatched: dict[tuple[int, Hashable], list[tuple[int, float, Arrival]]] = defaultdict(list)

    def offered(self, sender: int) -> int:
        return len(self._times[sender])

    def offer(self, sender: int, time: float, content: Hashable = None) -> None:
        times, numbers = self._times[sender], self._numbers[sender]
        times.append(max(time, times[-1]) if times else time)
        if content is None:
            return
        numbers[content] = len(times) - 1
        if len(numbers) > _REMEMBERED:
            numbers.popitem(last=False)
        for receiver, heard_at, arrival in self._unmatched.pop((sender, content), ()):
            self.wrong[sender, receiver] -= 1
            self.hear(receiver, heard_at, arrival)

    def hear(self, receiver: int, time: float, arrival: Arrival) -> None:
        link = arrival.source, receiver
        if (number := self._numbers[arrival.source].get(arrival.content)) is None:
            if arrival.is_reported:
                self.wrong[link] += 1
                self._unmatched[arrival.source, arrival.content].append((receiver, time, arrival))
            return
        fates, offered_at = self._fates[link], self._times[arrival.source][number]
        fates.extend(bytes(max(number + 1 - len(fates), 0)))
        if not arrival.is_reported:
            fates[number] = fates[number] or _UNSURE
        elif fates[number] in (_DELIVERED, _LATE):
            self.wrong[link] += 1
        else:
            delay = max(time - offered_at, 0) if arrival.delay is None else arrival.delay
            fates[number] = _DELIVERED if delay <= self.deadline else _LATE
            if self._timed:
                self.deliveries[link].append(Delivery(time, offered_at, delay, arrival.snr_db))

    def tally(self, link: Pair, start: float, end: float) -> Tally:
        """Of what was offered from `start` until just before `end`. It leaves out what was `wrong`."""
        first, stop = (bisect.bisect_left(self._times[link[0]], time) for time in (start, end))
        fates = self._fates[link][first:stop]
        timely = [
            one
            for one in self.deliveries[link]
            if start <= one.offered_at < end and one.delay <= self.deadline
        ]
        return Tally(
            expected=max(stop - first, 0),
            delivered=fates.count(_DELIVERED),
            unsure=fates.count(_UNSURE),
            total_delay=sum(one.delay for one in timely),
            worst_delay=max((one.delay for one in timely), default=0.0),
            total_snr_db=sum(one.snr_db for one in timely),
        )
