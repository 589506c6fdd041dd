"""Cancelling DC and steady or drifting tones, block by block.

They are measured between pulses: each sample counts in inverse to the power around it, so the own echo,
the neighbours and other people's bursts all drop out, wherever they fall.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd._kernels.simd import LANES, load, splat, store
from rodd.air.window import BLOCK

MAX_TONES = 8  # DC included

Samples = NDArray[np.complex64]
Floats = NDArray[np.float32]

_GROUP = 8  # Samples that share a weight.
_CELL = 64  # Samples that share a tone's amplitude.
_CELLS = BLOCK // _CELL
_DEGREE = 2  # Of the amplitude's curve over a block. More follows faster drift, and adds more noise.
_APART = 1.5 / BLOCK  # Closer than this, one curve serves two tones.
_NEW_PER_BLOCK = 3
_SEARCH_EVERY = 3  # Blocks, while no tone comes or goes. A new tone lasts until then, like a short burst.
_AROUND = 48  # bins
_PROMINENCE = 50.0  # Of a new tone, over the median of the bins around it: 17 dB under the noise of a block.
_LEAST_SCORE = 10.0  # A tone whose power is less than this many times its fit's noise is dropped.
_MOST_WEIGHINGS, _SETTLED = 5, 0.1  # The second is a step in DC, over the noise, that is too small to matter.


class ToneCanceller:
    """Tones' frequencies outlast a block, but not their amplitudes, which could grow against each other."""

    def __init__(self) -> None:
        self.frequencies = [0.0]  # cycles a sample; DC is always the first
        self.dc = 0j
        self._rest = 0  # blocks until the next search
        self._weighted = np.empty(BLOCK, np.complex64)

    def cancel(self, block: Samples) -> None:
        """In place."""
        frequencies, known = self.frequencies, len(self.frequencies)
        curves = np.zeros((MAX_TONES, _CELLS), complex)
        curves[0] = self.dc
        block -= np.complex64(self.dc)
        allowed = 0 if self._rest else _NEW_PER_BLOCK
        for found in range(allowed + 1):
            weights, scores = _fit(block, np.array(frequencies), curves)
            if found == allowed or len(frequencies) == MAX_TONES:
                break
            _apply(block, weights, self._weighted)
            stands_out, frequency = _strongest_line(scipy.fft.fft(self._weighted, overwrite_x=True))
            if not stands_out:
                break
            frequencies.append(frequency)

        self.dc, self.frequencies = complex(curves[0, _CELLS // 2]), [0.0]
        for frequency, curve, score in zip(frequencies[1:], curves[1:], scores[1:], strict=False):
            frequency = math.remainder(frequency + _drift(curve), 1)
            if score > _LEAST_SCORE and all(abs(frequency - other) > _APART for other in self.frequencies):
                self.frequencies.append(frequency)
        is_steady = known == len(frequencies) == len(self.frequencies)
        self._rest = (self._rest - 1) % _SEARCH_EVERY if is_steady else 0


@kernel
def _fit(
    block: Samples, frequencies: NDArray[np.float64], curves: NDArray[np.complex128]
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Move the tones from the block to their curves; returns the weights, and each tone's score."""
    scores = np.zeros(len(frequencies))
    # A tone hides the gaps between weaker pulses, so weigh again once most of it is gone. So does DC after
    # a block with no gaps, whose clipped samples said nothing of it.
    for done in range(1, _MOST_WEIGHINGS + 1):
        weights, noise = _weigh(block)
        dc = curves[0, _CELLS // 2]
        for index in range(len(frequencies)):
            scores[index] = _refit(block, weights, frequencies[index], curves[index]) / noise
        if done >= min(len(frequencies), 2) and abs(curves[0, _CELLS // 2] - dc) ** 2 < _SETTLED * noise:
            break
    return weights, scores


@kernel
def _weigh(block: Samples) -> tuple[NDArray[np.float32], float]:
    """A weight of at most 1 for each group of samples, and the power of those that get all of it."""
    parts = block.view(np.float32).reshape(-1, 2 * _GROUP)
    powers = np.zeros(len(parts) + 2, np.float32)
    for group in range(len(parts)):
        total = np.float32(0)
        for index in range(2 * _GROUP):
            total += parts[group, index] * parts[group, index]
        powers[group + 1] = total
    # A stride that shares no factor with a slot. The lowest eighth is quiet even among many neighbours.
    some = np.sort(powers[1:-1:7])
    quiet = np.float32(max(2.5 * some[len(some) // 8], 1e-12 * some[-1], 1e-36))
    weights = np.empty(len(parts), np.float32)
    for group in range(len(parts)):
        weights[group] = quiet / max(powers[group], powers[group + 1], powers[group + 2], quiet)
    return weights, float(quiet) / _GROUP


@kernel
def _apply(block: Samples, weights: NDArray[np.float32], weighted: Samples) -> None:
    source = block.view(np.float32).reshape(-1, 2 * _GROUP)
    target = weighted.view(np.float32).reshape(-1, 2 * _GROUP)
    for group in range(len(weights)):
        for index in range(2 * _GROUP):
            target[group, index] = source[group, index] * weights[group]


@kernel
def _strongest_line(spectrum: Samples) -> tuple[bool, float]:
    """Whether the highest bin stands out, and its frequency."""
    powers = np.empty(BLOCK, np.float32)
    for index in range(BLOCK):
        powers[index] = spectrum[index].real ** 2 + spectrum[index].imag ** 2
    peak = powers.argmax()
    lower = 0
    for offset in range(-_AROUND, _AROUND):
        lower += powers[(peak + offset) % BLOCK] * _PROMINENCE < powers[peak]
    if lower <= _AROUND:
        return False, 0.0
    before, top, after = (
        complex(spectrum[peak - 1]),
        complex(spectrum[peak]),
        complex(spectrum[(peak + 1) % BLOCK]),
    )
    fraction = ((before - after) / (2 * top - before - after + 1e-300)).real
    return True, (int(peak) + min(max(fraction, -0.5), 0.5)) / BLOCK


@kernel
def _phasors(frequency: float, stride: int, count: int) -> Samples:
    phasors = np.empty(count, np.complex64)
    step, phasor = np.exp(2j * np.pi * frequency * stride), 1 + 0j
    for index in range(count):
        phasors[index] = phasor
        phasor *= step
    return phasors


@loop_kernel
def _correlate(parts: Floats, weights: Floats, along: Floats, across: Floats, sums: Floats) -> None:
    """Each cell's weighted products with the two, into `sums[cell, which, lane]`."""
    for cell in range(_CELLS):
        real = imag = splat(0)
        for index in range(0, 2 * _CELL, LANES):
            place = 2 * _CELL * cell + index
            values = load(parts, place) * weights[place // (2 * _GROUP)]
            real, imag = real + values * load(along, index), imag + values * load(across, index)
        store(sums, 2 * cell * LANES, real)
        store(sums, (2 * cell + 1) * LANES, imag)


@loop_kernel
def _subtract(parts: Floats, along: Floats, across: Floats, amplitudes: NDArray[np.complex128]) -> None:
    for cell in range(_CELLS):
        real, imag = splat(amplitudes[cell].real), splat(amplitudes[cell].imag)
        for index in range(0, 2 * _CELL, LANES):
            place = 2 * _CELL * cell + index
            store(parts, place, load(parts, place) - real * load(along, index) - imag * load(across, index))


@kernel
def _drift(curve: NDArray[np.complex128]) -> float:
    """The frequency, in cycles a sample, at which a curve turns over the later half of its block."""
    later = curve[_CELLS // 2 :]
    return float(np.angle((later[1:] * later[:-1].conj()).sum())) / (2 * np.pi * _CELL)


@kernel
def _refit(
    block: Samples, weights: NDArray[np.float32], frequency: float, curve: NDArray[np.complex128]
) -> float:
    """Move what is left of a tone from the block to its curve of amplitudes; returns its weighted energy."""
    within, starts = _phasors(frequency, 1, _CELL), _phasors(frequency, _CELL, _CELLS)
    parts, along, across = (
        block.view(np.float32),
        within.view(np.float32),
        (within * np.complex64(1j)).view(np.float32),
    )
    lanes = np.empty((_CELLS, 2, LANES), np.float32)
    _correlate(parts, weights, along, across, lanes)
    sums, masses = np.zeros(_CELLS, np.complex128), np.zeros(_CELLS)
    for cell in range(_CELLS):
        for lane in range(LANES):
            sums[cell] += complex(lanes[cell, 0, lane], lanes[cell, 1, lane])
        sums[cell] *= starts[cell].conjugate()
        for group in range(_CELL // _GROUP):
            masses[cell] += weights[cell * (_CELL // _GROUP) + group] * _GROUP

    # Weighted least squares, through polynomials that are orthogonal under these weights.
    change, times = np.zeros(_CELLS, np.complex128), np.linspace(-1, 1, _CELLS)
    shape, earlier, earlier_norm = np.ones(_CELLS), np.zeros(_CELLS), 1.0
    for _ in range(_DEGREE + 1):
        norm = (masses * shape**2).sum() + 1e-30
        change += shape * ((sums * shape).sum() / norm)
        centre = (masses * shape**2 * times).sum() / norm
        shape, earlier, earlier_norm = (times - centre) * shape - norm / earlier_norm * earlier, shape, norm
    _subtract(parts, along, across, change * starts)
    curve += change
    return (masses * (curve.real**2 + curve.imag**2)).sum()
