"""How far from the clock a neighbour may be, in time and in frequency, and noticing one that is further."""

import math
from collections import deque

from rodd.air.layout import SLOT_SAMPLES
from rodd.sync.evidence import BeaconArrival

# A newcomer takes its clock as it hears it, so its own signal comes back with twice the delay and shift.
MAX_DELAY = 15 * SLOT_SAMPLES  # samples, either way
MAX_CFO = 0.2  # radians a slot, either way: 2 kHz at 1 MS/s
MAX_SHIFT = MAX_CFO / (2 * math.pi * SLOT_SAMPLES)  # the same in cycles a sample

SPEED_ADVICE = "slow down, or give every radio a lower carrier or a higher sample rate"

_LIGHT_SPEED = 299_792_458.0
_LONGEST_ROUND_TRIP = 4e-3  # Seconds, or 600 km each way. Anything later is a radio that lost samples.
_LARGEST_SHIFT = 0.25 / SLOT_SAMPLES  # Further out, bursts that add up badly have their aliases.
# A radio that lost samples is out of place too, but notices within this long.
_LASTING_SECONDS, _LEAST_SIGHTINGS = 1.0, 3
_MEMORY_SECONDS = 15.0  # In a group, one radio's burst is heard alone only every few seconds.
_SAME_SHARE = 0.1  # Two sightings that differ by less are of the same radio.


class _Excess:
    """Sightings of one quantity beyond its limit. `value` is that of a radio that keeps being seen there."""

    def __init__(self) -> None:
        self._sightings: deque[tuple[float, float]] = deque(maxlen=256)  # (time, value)
        self._value, self._until = 0.0, -math.inf

    def note(self, value: float, now: float) -> None:
        self._sightings.append((now, value))
        times = [
            time for time, other in self._sightings if time > now - _MEMORY_SECONDS and _same(value, other)
        ]
        if len(times) >= _LEAST_SIGHTINGS and now - times[0] >= _LASTING_SECONDS:
            # The first value stays, or the warning would be logged again whenever its figure changed.
            self._value, self._until = self.value(now) or value, now + _MEMORY_SECONDS

    def heard(self, value: float) -> None:
        """A neighbour's beacon has this value, so bursts near it do no harm."""
        if self._sightings and _same(value, self._sightings[-1][1]):
            self._sightings.clear()
            self._until = -math.inf

    def value(self, now: float) -> float | None:
        return self._value if now < self._until else None


def _same(one: float, other: float) -> bool:
    return abs(one - other) < _SAME_SHARE * abs(other)


class OutOfReach:
    """A sync burst is found at any delay and frequency, so it shows a radio whose beacons cannot be."""

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._late, self._shifted = _Excess(), _Excess()

    def note_burst(self, delay: float, shift: float, now: float) -> None:
        """Its clock is this many samples behind ours, and this many cycles a sample above."""
        if abs(shift) < _LARGEST_SHIFT and -SLOT_SAMPLES < delay < _LONGEST_ROUND_TRIP * self._sample_rate:
            if delay > MAX_DELAY:
                self._late.note(delay, now)
            elif abs(shift) > MAX_SHIFT:
                self._shifted.note(shift, now)

    def note_beacons(self, arrivals: list[BeaconArrival]) -> None:
        for arrival in arrivals:
            self._late.heard(arrival.delay)
            self._shifted.heard(arrival.frequency)

    def warnings(self, now: float) -> list[str]:
        rate, warnings = self._sample_rate, []
        if delay := self._late.value(now):
            distance, reach = (samples / rate * _LIGHT_SPEED / 2e3 for samples in (delay, MAX_DELAY))
            warnings.append(
                f"too far: a radio about {distance:.0f} km away cannot be decoded, since at {rate / 1e6:g} "
                f"MS/s a link reaches {reach:.2g} km; bring it nearer, or lower every radio's sample rate"
            )
        if shift := self._shifted.value(now):
            doppler, limit = (round(abs(cycles) * rate / 2, -2) for cycles in (shift, MAX_SHIFT))
            warnings.append(
                f"too fast: a radio with a Doppler shift of about {doppler:.0f} Hz cannot be decoded, since "
                f"at {rate / 1e6:g} MS/s the limit is {limit:.0f} Hz; {SPEED_ADVICE}"
            )
        return warnings
