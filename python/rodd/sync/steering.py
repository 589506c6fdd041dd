"""Small steps within one network: each radio keeps moving towards the average of its neighbours.

That is a first-order consensus, which stays stable however late the corrections reach the antenna. Path
delay makes every radio find the others late, so a network settles at a pace a little slower than its
crystals', where all see the same mean delay. That pace is bounded, and so can be told from a wrong slot rate.

A Doppler shift does the same to the frequency: radios that approach each other all find the others high, and
would climb without end. So a radio is pulled back once it is far from the frequency at which it joined.
"""

import math

from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import SHIFT
from rodd.sync.evidence import BeaconArrival
from rodd.sync.slot_rate import SlotRate

# Shares of the measured error taken out each superframe. A sender goes gently: its neighbours are moving too.
_SENDING_TIME_GAIN, _SENDING_FREQUENCY_GAIN = 0.15, 0.3
_LISTENING_GAIN = 0.5
_LARGEST_STEP = 0.45  # Samples a superframe: the most that path delay can slow a network.
# Samples. A neighbour that is later counts as this late, so that a far one does not part the near ones.
_LATEST = SLOT_SAMPLES / 2
_LARGEST_STEP_HZ = 40.0  # More follows crystals that drift faster, and is harder for the neighbours to track.
_LEEWAY_PPM = 15e-6  # What warming up can do to a crystal. The clock is pulled back from any further.
_PULL_BACK = 0.01  # Of the excess, each superframe.
_CRYSTAL_PULL = 1e-5  # Keeps a small bias from walking the whole network off its channel.
# Beyond this accuracy all neighbours count the same, so that a strong one does not rule.
_TIME_FLOOR, _FREQUENCY_FLOOR_HZ = 0.3, 5.0


class Steering:
    def __init__(self, layout: Layout, sample_rate: float, carrier: float) -> None:
        self._layout, self._sample_rate = layout, sample_rate
        self.carrier = carrier
        self.slot_rate = SlotRate(_LARGEST_STEP, layout.samples)
        self._first_frequency = 0.0

    def restart(self, frequency: float) -> None:
        """The clock has jumped to another network, on this frequency."""
        self.slot_rate.restart()
        self._first_frequency = frequency

    def clock(self, counter: int, start: float, frequency: float) -> Clock:
        # One crystal drives carrier and sample clock, so the carrier offset gives the slot rate too.
        from_carrier = -frequency / (self.carrier / self._sample_rate + SHIFT)
        return Clock(counter, start, frequency, from_carrier + self.slot_rate.error / self._layout.samples)

    def step(self, clock: Clock, arrivals: list[BeaconArrival], sending: bool) -> Clock:
        """The next superframe's clock, moved towards these beacons."""
        # Nobody follows a radio that only listens, so it must itself stay close to the earliest.
        latest = _LATEST + (0.0 if sending else min((each.delay for each in arrivals), default=0.0))
        late = _average([(min(each.delay, latest), each.delay_variance) for each in arrivals], _TIME_FLOOR)
        floor = _FREQUENCY_FLOOR_HZ / self._sample_rate
        offset = _average([(each.frequency, each.frequency_variance) for each in arrivals], floor)
        if sending:
            step = _LARGEST_STEP * math.tanh(_SENDING_TIME_GAIN * late / _LARGEST_STEP)
            frequency = clock.frequency + (self._frequency_step(clock, offset) if arrivals else 0.0)
        else:
            step, frequency = _LISTENING_GAIN * late, clock.frequency + _LISTENING_GAIN * offset
        self.slot_rate.update(clock.counter, arrivals, step, sending)
        upcoming = clock.at(clock.counter + 1, self._layout)
        return self.clock(upcoming.counter, upcoming.start + step, frequency)

    def _frequency_step(self, clock: Clock, offset: float) -> float:
        leeway = _LEEWAY_PPM * self.carrier / self._sample_rate
        wandered = clock.frequency - self._first_frequency
        excess = wandered - min(max(wandered, -leeway), leeway)
        step = _SENDING_FREQUENCY_GAIN * offset - _PULL_BACK * excess
        largest = _LARGEST_STEP_HZ / self._sample_rate
        return largest * math.tanh(step / largest) - _CRYSTAL_PULL * clock.frequency

    def implied_carrier(self, clock: Clock) -> float:
        """The carrier at which this clock's frequency and slot rate would come from one crystal."""
        return (-clock.frequency / (clock.stretch or 1e-30) - SHIFT) * self._sample_rate


def _average(errors: list[tuple[float, float]], floor: float) -> float:
    """Of (error, variance): weighted by accuracy, and shrunk towards zero when all of them are poor."""
    weights = [1 / (1 + variance / floor**2) for _, variance in errors]
    return sum(weight * error for weight, (error, _) in zip(weights, errors, strict=True)) / (
        sum(weights) + 0.1
    )
