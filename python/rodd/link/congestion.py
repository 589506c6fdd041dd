"""Congestion control for published updates and IP: how much of the time a radio may send them.

The rule is LIMERIC (Bansal, Kenney and Rohrs, IEEE Trans. Veh. Technol. 62(9), 2013), as in ETSI TS 102 687
V1.2.1, section 5.4. Each step keeps most of the old share, and adds a part of the distance to the target:

    extra <- (1 - alpha) extra + beta (capacity - senders) / neighbours

ETSI's constants suit one expected number of radios, and take tens of seconds. Ours know from the beacons how
many there are. That keeps the loop's gain the same in any crowd, and gives each radio an equal part of the
capacity, `capacity / neighbours`, under which it never goes. The rule hands out only the `extra` that quiet
radios leave over.
"""

from __future__ import annotations

import math
import random

from rodd.link.medium import AirLoad

# Alpha and beta, for each second. A higher ratio fills the air more exactly, and a higher beta overshoots.
_ALPHA, _BETA = 0.7, 2.4
_LONGEST_STEP = 0.25  # seconds; one measurement after a long silence says no more than any other
_SHOWN_SECONDS = 1.0  # over which the load is averaged for the status
_SAVED_SECONDS = 0.1  # of unused air; more lets a pause be made up for, and lets a crowd burst together


class CongestionControl:
    def __init__(self, seed: int) -> None:
        self.share = 1.0  # of its air that this radio may fill with updates and IP
        self.load: float | None = None  # 1 is what the decoder can take
        self._extra = self._measured_at = 0.0
        self._credit = 0.0  # seconds of air
        self._random = random.Random(seed)

    def measure(self, load: AirLoad, now: float) -> None:
        step, self._measured_at = min(now - self._measured_at, _LONGEST_STEP), now
        neighbors = max(load.neighbors, 1)
        equal_part = min(load.capacity / neighbors, 1.0)
        extra = (1 - _ALPHA * step) * self._extra + _BETA * step * (load.capacity - load.senders) / neighbors
        self._extra = min(max(extra, 0.0), 1 - equal_part)
        self.share = equal_part + self._extra
        latest = load.senders / load.capacity
        self.load = latest + (self.load - latest) * math.exp(-step / _SHOWN_SECONDS) if self.load else latest

    @property
    def may_send(self) -> bool:
        return self.share >= 1 or self._credit >= 0

    def elapse(self, seconds: float) -> None:
        """This much air has gone by, in which the radio could have sent."""
        self._credit = min(self._credit + self.share * seconds, self.share * _SAVED_SECONDS)

    def spend(self, seconds: float) -> None:
        """A packet takes this much air. The pause after it varies, or radios would keep in step."""
        if self.share < 1:
            self._credit -= seconds * (1 + (1 - self.share) * self._random.uniform(-0.5, 0.5))
