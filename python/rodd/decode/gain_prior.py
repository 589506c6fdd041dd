"""The prior of Algorithm 1, and the conditional mean and variance that follow from it.

A codeword is sent with probability 2**-bits. Its gain then has a uniform phase and an amplitude
that exceeds u with probability (weakest gain / u) ** tail, where tail = 4 / path-loss exponent.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel

Reals = NDArray[np.float64]

STEPS = 8  # Table points in one standard deviation of the noise.
POINTS = 16 * STEPS + 1
_REACH = 8 * STEPS  # The Gaussian is nil beyond this many points.
_BELL = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) / STEPS) ** 2)


@functools.lru_cache(maxsize=16)
def survival_table(tail: float) -> Reals:
    """The chance that a gain's real part exceeds x, for x evenly spaced from 0 to the weakest gain."""
    phases = (np.arange(2048) + 0.5) * (np.pi / 2 / 2048)
    levels = np.linspace(0, 1, 257)[1:, None]
    return np.append(0.5, np.minimum((np.cos(phases) / levels) ** tail, 1).mean(axis=1) / 2)


@inline_kernel
def _survival(level: float, survival: Reals, tail: float) -> float:
    if level >= 1:
        return survival[-1] * level**-tail
    place = level * (len(survival) - 1)
    below = int(place)
    return survival[below] + (place - below) * (survival[below + 1] - survival[below])


@kernel
def tabulate(spread: float, sparsity: float, survival: Reals, tail: float, table: Reals) -> None:
    """Fill `table[point]` with the mean and variance of X given X + W, and the step of each to the next.

    W has standard deviation `spread`, in units of the weakest gain. Point n is X + W = n x spread / STEPS.
    """
    step = spread / STEPS
    masses = np.empty(POINTS + 2 * _REACH)  # Of the cells around -_REACH x step, and onwards.
    above = _survival(0.5 * step, survival, tail)
    masses[_REACH] = 1 - 2 * sparsity * above
    for cell in range(1, POINTS + _REACH):
        beyond = _survival((cell + 0.5) * step, survival, tail)
        masses[_REACH + cell] = sparsity * (above - beyond)
        if cell <= _REACH:
            masses[_REACH - cell] = masses[_REACH + cell]
        above = beyond
    for point in range(POINTS):
        total, first, second = 1e-300, 0.0, 0.0
        nearby = masses[point:]
        for index in range(2 * _REACH + 1):
            weight, value = nearby[index] * _BELL[index], float(point + index - _REACH)
            total += weight
            first += weight * value
            second += weight * value * value
        table[point, 0] = step * first / total
        table[point, 1] = step * step * max(second / total - (first / total) ** 2, 0.0)
    for point in range(POINTS - 1):
        table[point, 2] = table[point + 1, 0] - table[point, 0]
        table[point, 3] = table[point + 1, 1] - table[point, 1]
    # Far from zero the mean follows the observation one for one, and the variance is the noise's.
    table[-1, 2], table[-1, 3] = step, 0.0


@inline_kernel
def look_up(table: Reals, place: float) -> tuple[float, float]:
    """The mean and variance at `place`, an observation in table steps, by interpolation or extrapolation."""
    size = abs(place)
    point = np.uint64(np.int64(size if size < POINTS - 1 else POINTS - 1.0))
    beyond = size - np.int64(point)
    mean = table[point, 0] + beyond * table[point, 2]
    return math.copysign(mean, place), table[point, 1] + beyond * table[point, 3]
