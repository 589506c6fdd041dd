"""A link's gain in every cell, and the noise in every slot, from known cells alone.

Paths arrive close together, so each slot's gains lie in a space of 16 smooth shapes. A real link uses
only a few mixtures of those, which all its slots reveal together; each slot then needs only the weight of
each mixture. That is drawn towards a smooth course only as far as the slots bear one out, so a slot under
interference borrows from the rest, and fast fading loses nothing.
"""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.modems.wide.ofdm import PILOTS, POINTS, SUBCARRIERS, Grid

Reals = NDArray[np.float32]

_SPREAD = 16  # samples, around the link's mean delay
_USUAL_DELAY = (
    5  # Pilots cannot tell apart delays that differ by 32 samples, so the nearest to this is taken.
)
_SHAPES = 16
_RIDGE = 1e-4  # Keeps the shapes in bounds where interference hides some pilots.
_SIGNIFICANT = 1.25  # Over the strongest mixture that noise alone would show.
_TONE_STEP, _TONES = 0.0125, 24  # Radians a slot, and steps each way: to 166 Hz at 1 MS/s.
_COURSE_PARAMETERS = 2.5  # complex ones
_POWER_STEPS = 10
_TINY = 1e-20


@dataclass(frozen=True)
class Estimate:
    gains: Grid  # [slot, subcarrier]
    noise: Reals  # [slot]: everything else in a cell, interference included, but for the spurs
    doubt: Reals  # [slot]: the share by which the error in the gains adds to that


class Estimator:
    """For cells in these columns. `spurs` is each subcarrier's noise over the usual."""

    def __init__(self, columns: NDArray[np.int64], spurs: Reals) -> None:
        self._columns, self._scales = columns, 1 / np.sqrt(spurs[columns])
        seen = _shapes()[columns] * self._scales[:, None]
        gram = seen.T @ seen + _RIDGE * len(columns) / len(SUBCARRIERS) * np.eye(_SHAPES)
        whitening = np.linalg.inv(np.linalg.cholesky(gram)).T
        self._basis = np.ascontiguousarray((seen @ whitening).T, np.float32)  # [shape, column]
        self._curves = np.ascontiguousarray((_shapes() @ whitening).T, np.float32)  # on every subcarrier

    def estimate(self, observed: Grid, slots: NDArray[np.int64]) -> Estimate:
        """`observed` is [row, column]: received over sent. `slots` places each row in time."""
        columns, freedom = self._columns, len(self._columns) - _SHAPES
        centring = _centring(observed, self._scales, len(columns) // (len(PILOTS) - 1))
        weights, outside = _project(observed, centring[columns] * self._scales, self._basis)
        noise = _pooled(outside / np.float32(freedom), freedom)

        edge = (math.sqrt(len(observed)) + math.sqrt(_SHAPES)) ** 2
        strengths, mixtures = _strongest(weights, noise, _SIGNIFICANT * edge)
        amounts, left = _unmix(weights, mixtures, outside)
        noise, doubt = _noise(amounts, strengths, noise, left, len(columns))
        _smooth(amounts, slots, noise)
        return Estimate(_gains(amounts, mixtures, self._curves, centring), noise, doubt)


@kernel
def _project(observed: Grid, factors: NDArray[np.complex64], basis: Reals) -> tuple[Grid, Reals]:
    """The weight of each shape in each row times `factors`, and the energy that the shapes leave."""
    weights, outside = np.empty((len(observed), _SHAPES), np.complex64), np.empty(len(observed), np.float32)
    real, imag = np.empty(len(factors), np.float32), np.empty(len(factors), np.float32)
    for row in range(len(observed)):
        for column in range(len(real)):
            value = observed[row, column] * factors[column]
            real[column], imag[column] = value.real, value.imag
        for shape in range(_SHAPES):
            along = across = np.float32(0)
            for column in range(len(real)):
                along += real[column] * basis[shape, column]
                across += imag[column] * basis[shape, column]
            weights[row, shape] = complex(along, across)
        for shape in range(_SHAPES):
            weight = weights[row, shape]
            for column in range(len(real)):
                real[column] -= weight.real * basis[shape, column]
                imag[column] -= weight.imag * basis[shape, column]
        energy = np.float32(0)
        for column in range(len(real)):
            energy += real[column] ** 2 + imag[column] ** 2
        outside[row] = energy
    return weights, outside


@kernel
def _unmix(weights: Grid, mixtures: Grid, outside: Reals) -> tuple[Grid, Reals]:
    """The amount of each mixture in each row, and all the energy that they leave."""
    amounts, left = np.zeros((len(weights), mixtures.shape[1]), np.complex64), outside.copy()
    for row in range(len(weights)):
        for mixture in range(mixtures.shape[1]):
            for shape in range(_SHAPES):
                amounts[row, mixture] += weights[row, shape] * mixtures[shape, mixture]
        for shape in range(_SHAPES):
            gap = weights[row, shape]
            for mixture in range(mixtures.shape[1]):
                gap -= amounts[row, mixture] * mixtures[shape, mixture].conjugate()
            left[row] += gap.real**2 + gap.imag**2
    return amounts, left


@kernel
def _gains(amounts: Grid, mixtures: Grid, curves: Reals, centring: NDArray[np.complex64]) -> Grid:
    gains = np.zeros((len(amounts), len(centring)), np.complex64)
    for mixture in range(mixtures.shape[1]):
        curve = np.zeros(len(centring), np.complex64)
        for shape in range(_SHAPES):
            share = mixtures[shape, mixture].conjugate()
            for column in range(len(curve)):
                curve[column] += share * curves[shape, column]
        for column in range(len(curve)):
            curve[column] *= centring[column].conjugate()
        for row in range(len(gains)):
            amount = amounts[row, mixture]
            for column in range(len(curve)):
                gains[row, column] += amount * curve[column]
    return gains


@kernel
def _strongest(weights: Grid, noise: Reals, least: float) -> tuple[NDArray[np.float64], Grid]:
    """The strengths and columns of the mixtures in `weights[slot, shape]` that pass `least`; one at least.

    They are few, so power iteration finds them several times sooner than LAPACK finds all sixteen.
    """
    gram = np.zeros((_SHAPES, _SHAPES), np.complex128)
    for slot, row in enumerate(weights):
        for one in range(_SHAPES):
            scaled = complex(row[one].conjugate()) / noise[slot]
            for other in range(_SHAPES):
                gram[one, other] += scaled * row[other]
    strengths, mixtures = np.zeros(_SHAPES), np.zeros((_SHAPES, _SHAPES), np.complex64)
    vector, image, rank = np.zeros(_SHAPES, np.complex128), np.zeros(_SHAPES, np.complex128), 0
    while rank < min(_SHAPES, len(weights)):
        vector[:], strength = 0, 0.0
        vector[np.argmax(np.diag(gram).real)] = 1
        for _ in range(_POWER_STEPS):
            energy = 0.0
            for one in range(_SHAPES):
                total = 0j
                for other in range(_SHAPES):
                    total += gram[one, other] * vector[other]
                image[one], energy = total, energy + total.real**2 + total.imag**2
            strength = math.sqrt(energy)
            for one in range(_SHAPES):
                vector[one] = image[one] / (strength + _TINY)
        if rank and strength <= least:
            break
        strengths[rank], mixtures[:, rank], rank = strength + _TINY, vector, rank + 1
        # Projecting, unlike subtracting, keeps the next one orthogonal even if this one has not settled.
        _project_out(gram, vector)
    return strengths[:rank].copy(), mixtures[:, :rank].copy()


@kernel
def _project_out(gram: NDArray[np.complex128], vector: NDArray[np.complex128]) -> None:
    image, along = np.zeros(_SHAPES, np.complex128), 0.0
    for one in range(_SHAPES):
        for other in range(_SHAPES):
            image[one] += gram[one, other] * vector[other]
        along += (vector[one].conjugate() * image[one]).real
    for one in range(_SHAPES):
        for other in range(_SHAPES):
            gram[one, other] -= (image[one] - along * vector[one]) * vector[other].conjugate()
            gram[one, other] -= vector[one] * image[other].conjugate()


@kernel
def _noise(
    amounts: Grid, strengths: NDArray[np.float64], rough_noise: Reals, left: Reals, cells: int
) -> tuple[Reals, Reals]:
    """Each slot's noise and doubt, given `amounts[slot, mixture]`.

    `left` is the energy that the mixtures leave unexplained in a slot's cells.
    """
    slots, rank = amounts.shape
    levels, doubt = np.empty(slots, np.float32), np.empty(slots, np.float32)
    for slot in range(slots):
        # A mixture that rests on one slot has fitted that slot's noise.
        fitted = float(rank)
        for mixture in range(rank):
            share = abs(amounts[slot, mixture]) ** 2 / (rough_noise[slot] * strengths[mixture])
            fitted += (_SHAPES - rank) * share
        levels[slot], doubt[slot] = left[slot] / (cells - fitted), fitted / cells
    return _pooled(levels, cells - rank), doubt


@kernel
def _smooth(amounts: Grid, slots: NDArray[np.int64], noise: Reals) -> None:
    """Fit each mixture's course with a tone times a line; of the rest, keep what noise does not explain."""
    weights = 1 / noise.astype(np.float64)
    precision = weights.sum()
    times = slots - (weights * slots).sum() / precision
    spread = (weights * times**2).sum() + _TINY * precision
    for course in amounts.T:
        spectrum = np.zeros(2 * _TONES + 1, np.complex128)
        for row, time in enumerate(times):
            term = course[row] * cmath.rect(weights[row], _TONES * _TONE_STEP * time)
            step = cmath.rect(1.0, -_TONE_STEP * time)
            for index in range(len(spectrum)):
                spectrum[index] += term
                term *= step
        best = np.argmax(spectrum.real**2 + spectrum.imag**2)
        tone = np.exp(1j * _TONE_STEP * (best - _TONES) * times)
        slope = (course * tone.conjugate() * weights * times).sum() / spread
        smooth = tone * (spectrum[best] / precision + slope * times)
        rest, freedom = course - smooth, len(slots) - _COURSE_PARAMETERS
        roughness = max((weights * np.abs(rest) ** 2).sum() / freedom - 1, 0) * len(slots) / precision
        course[:] = smooth + rest * roughness / (roughness + noise)


@kernel
def _pooled(levels: Reals, samples: int) -> Reals:
    """Each level comes from few samples, so those that could be the usual one are replaced by it."""
    spread, total, alike = 1 + 3 / math.sqrt(samples), 0.0, 0
    limit = spread**2 * np.sort(levels)[len(levels) // 4]
    for level in levels:
        if level <= limit:
            total, alike = total + level, alike + 1
    usual, pooled = total / alike + _TINY, levels.copy()
    for slot in range(len(levels)):
        if levels[slot] < spread * usual:
            pooled[slot] = usual
    return pooled


@kernel
def _centring(observed: Grid, scales: Reals, step: int) -> NDArray[np.complex64]:
    """The turn of each subcarrier that undoes the mean delay. Pilots are `step` columns apart."""
    total = 0j
    for row in observed:
        product, energy = np.complex64(0), np.float32(0)
        for column in range(len(row)):
            energy += (row[column].real ** 2 + row[column].imag ** 2) * scales[column] ** 2
        for column in range(len(row) - step):
            later = np.uint64(column + step)
            product += row[later] * row[column].conjugate() * (scales[later] * scales[column])
        total += complex(product) / (float(energy) + _TINY)
    turn = 2 * math.pi * (PILOTS[1] - PILOTS[0]) / POINTS
    delay = _USUAL_DELAY - cmath.phase(total * cmath.rect(1.0, turn * _USUAL_DELAY)) / turn
    centring = np.empty(len(SUBCARRIERS), np.complex64)
    slope = 2 * math.pi * delay / POINTS
    phasor, advance = cmath.rect(1.0, slope * SUBCARRIERS[0]), cmath.rect(1.0, slope)
    for index in range(len(centring)):
        centring[index], phasor = phasor, phasor * advance
    return centring


@functools.cache
def _shapes() -> NDArray[np.float64]:
    """Slepian's sequences, [subcarrier, shape]."""
    return np.linalg.eigh(np.sinc((SUBCARRIERS[:, None] - SUBCARRIERS) * _SPREAD / POINTS))[1][:, -_SHAPES:]
