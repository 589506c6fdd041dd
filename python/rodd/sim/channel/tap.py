"""What reaches one radio's antenna from all the others, so that a real transmitter can play it."""

import numpy as np
from numpy.typing import NDArray

from rodd.sim.channel.filters import AIR_PHASES, SPAN, to_samples, usual_filters
from rodd.sim.channel.hardware import NOISE_LEVEL


class AntennaTap:
    """`samples` are those of the last step, on the radio's own clock and scale, and clipped as its own are.

    They lack all that a real receiver adds by itself: its noise, its own echo and its converter's flaws.
    """

    def __init__(self, index: int) -> None:
        self.index = index
        self.samples: NDArray[np.complex64] = np.zeros(0, np.complex64)
        self._memory: NDArray[np.float32] = np.zeros((2, AIR_PHASES, SPAN - 1), np.float32)
        self._taps = usual_filters(False).receive

    def take(self, arriving: NDArray[np.float32], count: int) -> None:
        self.samples = np.zeros(count, np.complex64)
        if count:
            air = np.clip(arriving * np.float32(NOISE_LEVEL), -1, 1)
            air[:, :, : SPAN - 1] = self._memory
            self._memory = air[:, :, count : count + SPAN - 1].copy()
            self.samples.real, self.samples.imag = to_samples(air, self._taps, count).clip(-1, 1)
