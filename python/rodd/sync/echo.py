"""A radio's own signal in its receive stream: finding it, watching it, and saying where it falls."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rodd.air.burst import probe_code
from rodd.air.clock import Clock
from rodd.air.control import Sent
from rodd.air.layout import COUNTER_MODULUS, SLOT_SAMPLES, Layout
from rodd.air.pulse import timing_error
from rodd.air.window import Window
from rodd.sync.evidence import Slots
from rodd.sync.scan import scan_for_probe

MAX_SLIP = 3.5  # Samples by which the echo may move and be followed without a new probe.

_REPORTS = 512  # About 20 s of transmit lead.
_PARTS = 4  # Of the beacon, each summed alone: the echo's phase need hold only for one.
_HEARD_SCORE = 15.0  # Of the beacon's 32 pulses. Anything else scores about one a part.
_SWAMPED = 2.0  # Slots this much louder than the echo hold interference, and say nothing of it.
_MISSES_TO_LOSE = 2
_CHECKS_TO_HOLD = 40
_SLIP_GAIN = 0.1
_SUDDEN_SLIP = 0.6  # Lost samples come whole; anything less is measurement noise.


class Echo:
    """Transmit sample k is heard at receive index k + `offset`, which is None until a probe is found."""

    def __init__(self, address: int, seed: int, layout: Layout) -> None:
        self._code = probe_code(address, seed)
        self._layout = layout
        self._reports: deque[Sent] = deque(maxlen=_REPORTS)
        self._probes: deque[Clock] = deque(maxlen=_REPORTS)
        self._misses = self._checks = 0  # the second counts those that it passed since it was found
        self._fading_finds = 0  # in a row, and none of them held
        self._read_until = -math.inf
        self.offset: float | None = None
        self.amplitude = 0.0
        self.losses = 0
        self.heard_until = -math.inf  # the transmit index of the newest beacon that was in its place

    def note(self, sent: Sent) -> None:
        self._reports.append(sent)
        if sent.is_probe:
            self._probes.append(sent.clock)
        elif self.offset is not None and sent.end + self.offset < self._read_until + SLOT_SAMPLES:
            # Its place in the stream went by before it was made: the transmitter stalled.
            self.lose()

    def search(self, window: Window) -> None:
        if self.offset is None and self._probes:
            starts = {probe.counter % COUNTER_MODULUS: probe.start for probe in self._probes}
            for fades in (False, True):
                if burst := scan_for_probe(self._code, window, list(starts), fades):
                    self.offset = burst.start - starts[burst.counter]
                    self.amplitude, self._misses, self._checks = burst.amplitude, 0, 0
                    self._fading_finds = self._fading_finds + 1 if fades else 0
                    return

    @property
    def fades_too_fast(self) -> bool:
        """Whether it shows only as an echo that fades, and cannot be held."""
        return self._fading_finds >= (1 if self.offset is None else 2)

    def awaits(self, clock: Clock) -> bool:
        """Whether the transmitter has told of the superframe before this one, but not yet of this."""
        newest = self._reports[-1] if self._reports else None
        return newest is not None and not newest.is_probe and newest.clock.counter == clock.counter - 1

    def during(self, clock: Clock) -> list[Sent]:
        """What was sent that reaches into this superframe, on clocks in receive samples."""
        self._read_until = end = clock.start + self._layout.slots * clock.slot_length
        if self.offset is None:
            return []
        while len(self._reports) > 1 and self._reports[0].end + self.offset < clock.start - SLOT_SAMPLES:
            self._reports.popleft()
        return [
            replace(sent, clock=sent.clock.delayed(self.offset))
            for sent in self._reports
            if clock.start - SLOT_SAMPLES < sent.end + self.offset
            and sent.clock.start + self.offset < end + SLOT_SAMPLES
        ]

    def check(self, sent: Sent, window: Window, without_others: Callable[[Slots], Slots]) -> None:
        """Look for the own beacon of a superframe from `during`, and follow it."""
        first, count = self._layout.beacon_start, self._layout.beacon.slots
        pulses = np.flatnonzero(sent.symbols[first:])
        values, slopes = (without_others(part)[pulses] for part in window.slots(sent.clock, first, count))
        sizes = np.abs(values) + 1e-30
        template = sent.symbols[first:][pulses] / sizes
        totals, total_slopes = (
            (part * template).reshape(_PARTS, -1).sum(axis=1) for part in (values, slopes)
        )
        powers, level = np.abs(totals) ** 2, statistics.median(sizes.tolist())
        slip = float(timing_error(totals, total_slopes) @ powers / (powers.sum() + 1e-300))
        if powers.sum() * _PARTS / len(pulses) > _HEARD_SCORE and abs(slip) <= MAX_SLIP:
            assert self.offset is not None
            self.heard_until = sent.clock.start + first * sent.clock.slot_length - self.offset
            self.offset += (
                slip if abs(slip) > _SUDDEN_SLIP and level < _SWAMPED * self.amplitude else _SLIP_GAIN * slip
            )
            self.amplitude, self._misses, self._checks = level, 0, self._checks + 1
            self._fading_finds *= self._checks < _CHECKS_TO_HOLD
        elif level < _SWAMPED * self.amplitude:
            self._misses += 1
            if self._misses >= _MISSES_TO_LOSE:
                self.lose()

    @property
    def in_place(self) -> bool:
        """Whether the latest check that could tell found the beacon."""
        return not self._misses

    def lose(self) -> None:
        self.losses += self.offset is not None
        self.offset = None
        self._reports.clear()
        self._probes.clear()


def pulse_times(reports: list[Sent]) -> NDArray[np.float64]:
    """The centre of every pulse in these."""
    times = [sent.clock.start + (sent.symbols != 0).nonzero()[0] * sent.clock.slot_length for sent in reports]
    return np.concatenate([np.zeros(0), *times])
