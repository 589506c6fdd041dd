"""A model of a crowd for congestion control: each radio's real rule and pacing, with no link and no waveform.

The load is measured late and with an error, both about as large as on the simulated air.
"""

import random
from collections import deque

import numpy as np

from rodd.link.congestion import CongestionControl
from rodd.link.medium import AirLoad

SUPERFRAME, PACKET = 0.058, 0.0926  # seconds, on `crowd` with 24 bytes
_STEPS = 3  # in a superframe


class CrowdedAir:
    """`wanted` is the share of the time for which each radio has something to send."""

    def __init__(self, radios, capacity, seed=0, latency=0.3, error=9.0):
        self.controls = [CongestionControl(seed << 16 | index) for index in range(radios)]
        self.wanted, self.ignores = np.zeros(radios), np.zeros(radios, bool)
        self._capacity, self._error, self._rng = capacity, error, random.Random(seed)
        self._on_air = deque([0.0] * round(latency / SUPERFRAME))
        self._time, self._free_at = 0.0, np.zeros(radios)
        self._due_at = np.array([self._rng.uniform(0, 0.1) for _ in range(radios)])

    def run(self, seconds):
        """[superframe, radio]: the share of it for which the radio sent."""
        return np.array([self._superframe() for _ in range(round(seconds / SUPERFRAME))])

    def _superframe(self):
        busy = sum(self._step(SUPERFRAME / _STEPS) for _ in range(_STEPS)) / _STEPS
        self._on_air.append(busy.sum() * (1 - 1 / len(busy)))
        senders = self._on_air.popleft()
        for control in self.controls:
            measured = min(max(self._rng.gauss(senders, self._error), 0), len(busy) - 1)
            control.measure(AirLoad(measured, self._capacity, len(busy) - 1), self._time)
        return busy

    def _step(self, seconds):
        self._time += seconds
        busy = np.clip(1 + (self._free_at - self._time) / seconds, 0, 1)
        for index, control in enumerate(self.controls):
            control.elapse(seconds)
            is_ready = self.wanted[index] and self._time >= max(self._free_at[index], self._due_at[index])
            if is_ready and (self.ignores[index] or control.may_send):
                control.spend(PACKET)
                busy[index] = 1
                self._free_at[index] = max(self._free_at[index], self._time - seconds) + PACKET
                period = PACKET / self.wanted[index]
                self._due_at[index] += period * (1 + (self._time - self._due_at[index]) // period)
        return busy
