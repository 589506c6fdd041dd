"""What blanking does not reach of the own echo: its spill beside each pulse, and its oscillator's leak."""

import math

import numpy as np
from numpy.typing import NDArray

_FEWEST_SLOTS = 16
_LEVEL_GAIN, _LARGEST_STEP = 0.15, 3.0  # So no one frame of interference is taken for it.
_HARMFUL = 4.0  # times the noise in the other slots
_CLIPPING_LEAK = 0.9  # of full scale


class Spill:
    def __init__(self) -> None:
        self._excess = (
            0.0  # the logarithm of the median power in the slots beside own pulses, over the others'
        )
        self._beside = 0.0
        self.saturates = False  # The leak alone clips the receiver.

    def note_leak(self, dc: complex) -> None:
        self.saturates = max(abs(dc.real), abs(dc.imag)) > _CLIPPING_LEAK

    def measure(self, residual: NDArray[np.complex128], erased: NDArray[np.bool_]) -> None:
        """`residual` is a beacon frame less the neighbours' beacons."""
        beside = np.convolve(erased, [True, True, True], "same")
        groups = residual[beside & ~erased], residual[~beside]
        if min(map(len, groups)) >= _FEWEST_SLOTS:
            self._beside, far = (np.sort(np.abs(group))[len(group) // 2] ** 2 + 1e-30 for group in groups)
            step = min(math.log(self._beside / far), _LARGEST_STEP)
            self._excess += _LEVEL_GAIN * (step - self._excess)

    def drowns(self, power: float = 0.0) -> bool:
        """Whether it stands over the noise, and over a neighbour of this power."""
        return self.saturates or (self._excess > math.log(_HARMFUL) and self._beside > power)
