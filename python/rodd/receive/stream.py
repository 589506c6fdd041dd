"""Stage 1: the radio's samples, cut into equal blocks, cleaned, and kept under their stream index."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd._kernels.jit import kernel
from rodd.air.window import BLOCK, Window
from rodd.errors import InputError
from rodd.receive.tones import ToneCanceller

_CLIPPING_GAIN = 0.01
_FULL_SCALE = np.float32(0.999)
_LARGEST = np.float32(1e9)  # Beyond this a sample is as broken as NaN: its square would strain float32.


class Stream:
    """Keeps at least `history` samples; before the start there are zeros."""

    def __init__(self, history: int) -> None:
        self._history = history
        self._store = np.zeros(3 * history + 2 * BLOCK, np.complex64)
        self._cleaned = self._filled = history
        self._first = -history
        self._tones = ToneCanceller()
        self.clipping = 0.0  # Recent share of samples at full scale.

    @property
    def end(self) -> int:
        return self._first + self._cleaned

    @property
    def dc(self) -> complex:
        return self._tones.dc

    def extend(self, samples: ArrayLike) -> Iterator[Window]:
        """Take in samples, yielding after each whole block. A window lasts until the next."""
        values = np.asarray(samples)
        if values.ndim != 1 or values.dtype.kind not in "fciu":
            raise InputError(
                f"samples must be a vector of complex numbers, not {values.dtype}{list(values.shape)}"
            )
        if values.dtype != np.complex64:
            with np.errstate(over="ignore", invalid="ignore"):
                values = values.astype(np.complex64)
        while len(values):
            count = min(len(values), self._cleaned + BLOCK - self._filled)
            self._store[self._filled : self._filled + count] = values[:count]
            self._filled += count
            values = values[count:]
            if self._filled == self._cleaned + BLOCK:
                self._finish_block()
                yield Window(self._store[: self._cleaned], self._first)

    def _finish_block(self) -> None:
        block = self._store[self._cleaned : self._filled]
        self.clipping += _CLIPPING_GAIN * (_mend(block, self._tones.dc) / BLOCK - self.clipping)
        self._tones.cancel(block)
        if self._filled + BLOCK > len(self._store):
            dropped = self._filled - self._history
            self._store[: self._history] = self._store[dropped : self._filled]
            self._first += dropped
            self._filled = self._history
        self._cleaned = self._filled


@kernel
def _mend(block: NDArray[np.complex64], silence: complex) -> int:
    """Replace what is not a number; returns how many samples are at full scale."""
    parts, broken = block.view(np.float32), False
    for index in range(len(parts)):
        broken |= not abs(parts[index]) < _LARGEST
    # A loop that may write does not vectorise, so it runs only when it has to.
    for index in range(len(block) if broken else 0):
        if not (abs(block[index].real) < _LARGEST and abs(block[index].imag) < _LARGEST):
            block[index] = silence
    clipped = 0
    for index in range(len(block)):
        clipped += (abs(block[index].real) >= _FULL_SCALE) | (abs(block[index].imag) >= _FULL_SCALE)
    return clipped
