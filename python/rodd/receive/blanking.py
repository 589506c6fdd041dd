"""Stage 2: a superframe's samples with the radio's own pulses taken out.

Blanking samples, and not slots, lets the filter sit wherever a neighbour's path puts its pulses, without
meeting the skirts of an echo that may be 70 dB stronger.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import WIDTH
from rodd.air.window import BLOCK, Window
from rodd.sync.timekeeper import OVERHANG

_HALF_WIDTH = WIDTH / 2 + 1
_RUN_GAP = 8.0 * SLOT_SAMPLES
_HARMLESS = 5 / SLOT_SAMPLES  # An own pulse this far off its slot blanks under 10% of the next one's energy.


@dataclass(frozen=True)
class Filtered:
    values: NDArray[np.complex128]  # a full-scale pulse is 1
    slopes: NDArray[np.complex128]
    erased: NDArray[np.bool_]


@dataclass(frozen=True)
class Cleared:
    window: Window
    clock: Clock
    own_pulses: NDArray[np.float64]  # the stream index of each one's centre

    def filter(self, delay: float, first_slot: int, count: int) -> Filtered:
        """Some slots of the superframe, for pulses that arrive this many samples after the clock's."""
        clock = self.clock.delayed(delay)
        places = (self.own_pulses - clock.start) / clock.slot_length - float(first_slot)
        return Filtered(*self.window.slots(clock, first_slot, count), _touched(places, count, _HARMLESS))


def blank(window: Window, clock: Clock, layout: Layout, own_pulses: NDArray[np.float64]) -> Cleared:
    start = max(math.floor(clock.start) - OVERHANG - window.first, 0)
    stop = math.ceil(clock.start + layout.slots * clock.slot_length) + OVERHANG - window.first
    samples = window.samples[start : max(stop, 0)].copy()
    _zero(samples, own_pulses - (window.first + start), _HALF_WIDTH)
    return Cleared(Window(samples, window.first + start), clock, own_pulses)


def away_from(own_pulses: NDArray[np.float64], window: Window, end: int) -> NDArray[np.complex64]:
    """The block that ends at this index, less whole runs of own pulses: single gaps would look like slots."""
    samples = window.samples[: end - window.first][-BLOCK:].copy()
    _zero(samples, own_pulses - (end - BLOCK), _RUN_GAP)
    return samples


@kernel
def _zero(samples: NDArray[np.complex64], centres: NDArray[np.float64], half_width: float) -> None:
    for centre in centres:
        samples[max(math.ceil(centre - half_width), 0) : max(math.ceil(centre + half_width), 0)] = 0


@kernel
def _touched(places: NDArray[np.float64], count: int, harmless: float) -> NDArray[np.bool_]:
    touched = np.zeros(count, np.bool_)
    for place in places:
        for slot in (math.floor(place + harmless), math.ceil(place - harmless)):
            if 0 <= slot < count:
                touched[slot] = True
    return touched
