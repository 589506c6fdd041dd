"""For how much of the time a transmitter is on."""

import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel

_SECONDS = 2.0  # over which it is averaged
_STRIDE = 7  # Every seventh sample is looked at, which is in step with no slot.
_ON = 0.1  # of full scale: 20 dB down, which leaves out the tails of a pulse


class DutyCycle:
    def __init__(self) -> None:
        self._on = self._all = 0.0  # in seconds

    @property
    def value(self) -> float:
        return self._on / self._all if self._all else 0.0

    def add(self, samples: NDArray[np.complex64], sample_rate: float) -> None:
        if len(samples):
            seconds = len(samples) / sample_rate
            kept = math.exp(-seconds / _SECONDS)
            self._on = kept * self._on + seconds * _share_on(samples)
            self._all = kept * self._all + seconds


@kernel
def _share_on(samples: NDArray[np.complex64]) -> float:
    on, looked_at = 0, samples[::_STRIDE]
    for sample in looked_at:
        on += sample.real**2 + sample.imag**2 > _ON**2
    return on / len(looked_at)
