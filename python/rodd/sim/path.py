"""What lies between one radio's antenna and another's converter: delay, filter, rotation and fading."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rodd.jit import kernel

_TAPS = 24
_PHASES = 512
_RUN = 64  # Samples that share one fractional delay; between crystals it moves 0.003 samples in that time.

_RICE_FACTOR = 10.0  # Power of the steady path over that of the moving ones.
_DOPPLER = 1.0  # Hz
_SCATTERERS = 8


@functools.cache
def radio_filter(ideal: bool) -> NDArray[np.float32]:
    """[fractional delay, tap] of the low-pass that stands for both radios' filters."""
    cutoff = 0.5 if ideal else 0.46
    times = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(6 * np.sqrt(np.maximum(1 - (2 * times / _TAPS) ** 2, 0))) / np.i0(6)
    return (2 * cutoff * np.sinc(2 * cutoff * times) * window).astype(np.float32)


class Fading:
    """Slow Rician fading of unit mean power, for every path at once; the same both ways."""

    def __init__(self, radios: int, ideal: bool, rng: np.random.Generator) -> None:
        shape = (radios, radios, 1 + _SCATTERERS)
        upper = np.triu(np.ones((radios, radios), bool))[:, :, None]
        phases, angles = (
            np.where(upper, x, x.transpose(1, 0, 2)) for x in rng.uniform(0, 2 * np.pi, (2, *shape))
        )
        scattered = 0.0 if ideal else 1 / (1 + _RICE_FACTOR)
        amplitudes = np.sqrt([1 - scattered] + [scattered / _SCATTERERS] * _SCATTERERS)
        self._terms = amplitudes * np.exp(1j * phases)
        self._rates = 2 * np.pi * _DOPPLER * np.cos(angles)
        self._rates[:, :, 0] = 0

    def at(self, time: float) -> NDArray[np.complex128]:
        return (self._terms * np.exp(1j * self._rates * time)).sum(axis=2)


@kernel
def add_path(
    air: NDArray[np.float32],
    antenna: NDArray[np.float32],
    leakage: complex,
    position: float,
    ratio: float,
    first_gain: complex,
    last_gain: complex,
    cycles: float,
    taps: NDArray[np.float32],
) -> None:
    """Add one transmitter to `air[real or imaginary, n]`, reading `antenna` at `position + n x ratio`.

    The gain moves in a straight line from first to last, and turns by `cycles` a sample.
    """
    count = air.shape[1]
    run = _RUN if abs(ratio - 1) < 3e-4 else 1
    turn = np.empty((2, run), np.float32)
    step, phasor = np.exp(2j * np.pi * cycles), 1 + 0j
    for index in range(run):
        turn[0, index], turn[1, index] = phasor.real, phasor.imag
        phasor *= step
    run_step, phasor = phasor, 1 + 0j
    real, imag = np.empty(run, np.float32), np.empty(run, np.float32)
    for first in range(0, count, run):
        length = np.uint64(min(run, count - first))
        start = position + first * ratio + (ratio - 1) * (run - 1) / 2
        whole = math.floor(start)
        fraction = int((start - whole) * _PHASES + 0.5)
        origin = np.uint64(whole - (_TAPS // 2 - 1))
        sounding = 0
        for index in range(length + np.uint64(_TAPS - 1)):
            sounding |= (antenna[0, origin + index] != 0) | (antenna[1, origin + index] != 0)
        for index in range(length):
            real[index], imag[index] = leakage.real, leakage.imag
        for tap in range(0, _TAPS if sounding else 0, 4):
            a, b, c, d = (
                taps[fraction, tap],
                taps[fraction, tap + 1],
                taps[fraction, tap + 2],
                taps[fraction, tap + 3],
            )
            for row, target in ((0, real), (1, imag)):
                source = antenna[row, origin + np.uint64(tap) :]
                for index in range(length):
                    target[index] += (
                        a * source[index]
                        + b * source[index + np.uint64(1)]
                        + c * source[index + np.uint64(2)]
                        + d * source[index + np.uint64(3)]
                    )
        gain = np.complex64((first_gain + (last_gain - first_gain) * (first / count)) * phasor)
        phasor *= run_step
        offset = np.uint64(first)
        for index in range(length):
            along = gain.real * turn[0, index] - gain.imag * turn[1, index]
            across = gain.real * turn[1, index] + gain.imag * turn[0, index]
            air[0, offset + index] += along * real[index] - across * imag[index]
            air[1, offset + index] += along * imag[index] + across * real[index]
