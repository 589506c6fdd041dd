"""The slots' side of belief propagation: what is left in each, and how far to trust it."""

import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# Rows of the state, which has a column a slot and one more, never heard, for padded codewords.
REAL, IMAG = 0, 1  # the residual: received, less what the neighbours say they add
VARIANCE = 2  # how unsure the neighbours are of that, and any distortion
EXCESS = 3  # power that neither they nor the noise explain
HEARD = 4  # 0 where erased
MASS, MEAN_REAL, MEAN_IMAG, POWER = 5, 6, 7, 8  # sums over one neighbour's candidates
STATE_ROWS = 9

QUIET_SLOT = 0.1  # Of the noise level; about one Gaussian slot in ten is below it.

_NOISE_CLIP = 3.0
_STEEPEST_FALL = 0.01  # In nearly noiseless input the level would outrun the gains, and make outliers of all.
_NOISE_FLOOR = 1e-14  # Of the strongest slot; keeps noiseless input inside float32.


@kernel
def load(received: Complexes, erased: NDArray[np.bool_], doubts: Reals, state: Reals) -> tuple[float, float]:
    """Copy the usable slots in, scaled to a peak of 1. Returns the scale and their mean power."""
    scale = 0.0
    for slot in range(len(received)):
        value = received[slot]
        if not erased[slot] and math.isfinite(value.real) and math.isfinite(value.imag):
            state[HEARD, slot] = 1
            state[REAL, slot], state[IMAG, slot] = value.real, value.imag
            scale = max(scale, abs(value.real), abs(value.imag))
    if scale < 1e-150:
        return 0.0, 1.0
    power, heard = 0.0, 0.0
    for slot in range(len(received)):
        state[REAL, slot] /= scale
        state[IMAG, slot] /= scale
        if len(doubts) and state[HEARD, slot]:
            state[VARIANCE, slot] = doubts[slot] / scale**2
        power += state[REAL, slot] ** 2 + state[IMAG, slot] ** 2
        heard += state[HEARD, slot]
    return scale, power / heard


@inline_kernel
def reassess(state: Reals, slot: int, noise: float, outlier: float) -> None:
    power = state[REAL, slot] ** 2 + state[IMAG, slot] ** 2
    state[EXCESS, slot] = max(power - outlier * (noise + state[VARIANCE, slot]), 0.0)


@inline_kernel
def precision_of(state: Reals, slot: int | np.uint64, noise: float) -> float:
    return state[HEARD, slot] / (noise + state[VARIANCE, slot] + state[EXCESS, slot])


@inline_kernel
def publish(
    state: Reals, slot: int, noise: float, weighted: NDArray[np.complex64], precision: NDArray[np.float32]
) -> None:
    """Update one slot in the tables that the search reads, which are in units of the noise."""
    weight = precision_of(state, slot, noise)
    factor = weight * math.sqrt(noise)
    real, imag = state[REAL, slot] * factor, state[IMAG, slot] * factor
    entry = np.uint64(2) * np.uint64(slot)
    weighted[entry], weighted[entry + np.uint64(1)] = complex(real, imag), complex(-real, -imag)
    precision[entry] = precision[entry + np.uint64(1)] = weight * noise


@loop_kernel
def refresh(
    state: Reals,
    noise: float,
    outlier: float,
    weighted: NDArray[np.complex64],
    precision: NDArray[np.float32],
) -> None:
    for slot in range(state.shape[1]):
        reassess(state, slot, noise, outlier)
    for slot in range(state.shape[1]):
        publish(state, slot, noise, weighted, precision)


@loop_kernel
def estimate_noise(state: Reals, noise: float) -> float:
    """One step towards the level at which the residuals, clipped, have their expected power."""
    observed, expected = 0.0, 1e-300
    for slot in range(state.shape[1]):
        share = noise * state[HEARD, slot] / (noise + state[VARIANCE, slot])
        power = state[REAL, slot] ** 2 + state[IMAG, slot] ** 2
        observed += share * min(power * share, _NOISE_CLIP * noise)
        expected += share
    return max(observed / (expected * (1 - math.exp(-_NOISE_CLIP))), noise * _STEEPEST_FALL, _NOISE_FLOOR)


@loop_kernel
def is_spiky(state: Reals, noise: float) -> bool:
    """Whether far more slots are quiet than Gaussian noise of this level would leave."""
    heard, quiet = 0.0, 0.0
    for slot in range(state.shape[1]):
        heard += state[HEARD, slot]
        quiet += state[HEARD, slot] * (state[REAL, slot] ** 2 + state[IMAG, slot] ** 2 < QUIET_SLOT * noise)
    return noise * QUIET_SLOT > _NOISE_FLOOR and quiet > 0.15 * heard + 1.2 * math.sqrt(heard)
