"""What blanking does not reach of the own echo: its spill beside each pulse, and its oscillator's leak."""

import numpy as np
from numpy.typing import NDArray

_FEWEST_SLOTS = 16
_LEVEL_GAIN = 0.2
_HARMFUL = 4.0  # times the noise in the other slots
_CLIPPING_LEAK = 0.9  # of full scale


class Spill:
    def __init__(self) -> None:
        self._beside = self._elsewhere = 0.0  # the median power in a slot
        self.saturates = False  # The leak alone clips the receiver.

    def note_leak(self, dc: complex) -> None:
        self.saturates = max(abs(dc.real), abs(dc.imag)) > _CLIPPING_LEAK

    def measure(self, residual: NDArray[np.complex128], erased: NDArray[np.bool_]) -> None:
        """`residual` is a beacon frame less the neighbours' beacons."""
        beside = np.convolve(erased, [True, True, True], "same")
        groups = residual[beside & ~erased], residual[~beside]
        if min(map(len, groups)) >= _FEWEST_SLOTS:
            near, far = (np.sort(np.abs(group))[len(group) // 2] ** 2 for group in groups)
            self._beside += _LEVEL_GAIN * (near - self._beside)
            self._elsewhere += _LEVEL_GAIN * (far - self._elsewhere)

    def drowns(self, power: float = 0.0) -> bool:
        """Whether it stands over the noise, and over a neighbour of this power."""
        return self.saturates or self._beside > max(_HARMFUL * self._elsewhere, power)
