"""A neighbour's side of belief propagation: the mean and variance of what it adds to each slot."""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import inline_kernel, loop_kernel
from rodd.decode.search import likelihood_terms
from rodd.decode.slots import IMAG, MASS, MEAN_IMAG, MEAN_REAL, POWER, REAL, Complexes, Reals, precision_of

# Entries of a neighbour's belief. Gains are in the units of the slots' state.
PRIOR_REAL, PRIOR_IMAG, PRIOR_VARIANCE, PRIOR_CFO, PRIOR_CFO_VARIANCE = range(5)
GAIN_REAL, GAIN_IMAG, GAIN_VARIANCE, CFO, CFO_VARIANCE = range(5, 10)
CONFIDENCE, BEST_LOG_ODDS, SENT_LOG_ODDS, STRENGTH, FIT, RESTING_NOISE, HOLLOW = range(10, 17)
BELIEF_SIZE = 17

_EMPTY_POWER = 0.09  # Of a pulse's. Noise takes a real pulse below it in at most one slot of 30.
_LEAST_CHANCE = 0.05
_LEAST_STEP = 0.1  # Of a frequency's variance. A smaller one is not worth matching the codeword again.
_SLOT_EVIDENCE_LIMIT = 12.0  # Keeps ties between strong codewords from underflowing to 0 / 0.


@inline_kernel
def _log_likelihood(correlation: complex, energy: float, mean: complex, variance: float) -> float:
    square, linear, constant = likelihood_terms(energy, mean, variance)
    real, imag = correlation.real, correlation.imag
    return real * (square * real + linear.real) + imag * (square * imag + linear.imag) + constant


@inline_kernel
def posterior_gain(
    correlation: complex, energy: float, mean: complex, variance: float
) -> tuple[complex, float]:
    """Posterior mean and variance of the gain, given one codeword."""
    if variance < 0:
        spread = 1 / (energy + 1e-3)  # No gain is far above the strongest slot.
        return complex(correlation.real * spread, correlation.imag * spread), spread
    shrink = 1 / (1 + energy * variance)
    real, imag = mean.real + variance * correlation.real, mean.imag + variance * correlation.imag
    return complex(real * shrink, imag * shrink), variance * shrink


@inline_kernel
def _match(
    entries: NDArray[np.uint16],
    pattern: int,
    row: int,
    cfo: float,
    noise: float,
    state: Reals,
    shapes: Complexes,
    weights: Reals,
) -> tuple[complex, float]:
    """Correlation and summed precision of one codeword; leaves each pulse's phasor and precision."""
    centre = (state.shape[1] - 2) / 2
    correlation, energy = 0j, 0.0
    for pulse in range(len(entries)):
        entry = entries[pulse, pattern]
        slot = np.uint64(entry >> 1)
        sign = 1.0 - 2 * ((entry & 1) ^ quick_math.parity(row & pulse))
        shape = quick_math.phasor(float(cfo * (slot - centre))) if cfo != 0 else 1 + 0j
        shape = complex(sign * shape.real, sign * shape.imag)
        weight = precision_of(state, slot, noise)
        shapes[pulse], weights[pulse] = shape, weight
        correlation += complex(state[REAL, slot] * weight, state[IMAG, slot] * weight) * shape.conjugate()
        energy += weight
    return correlation, energy


@inline_kernel
def _is_hollow(
    entries: NDArray[np.uint16], pattern: int, weights: Reals, state: Reals, belief: Reals
) -> bool:
    """Whether a quarter of the codeword's pulses are simply not there.

    Such a fit can score well, on interference, because its empty slots pass for outliers.
    """
    fitted = belief[GAIN_REAL] ** 2 + belief[GAIN_IMAG] ** 2
    limit = _EMPTY_POWER * max(fitted, belief[PRIOR_REAL] ** 2 + belief[PRIOR_IMAG] ** 2)
    heard = empty = 0
    for pulse in range(len(entries)):
        slot = np.uint64(entries[pulse, pattern] >> 1)
        heard += weights[pulse] > 0
        empty += (weights[pulse] > 0) & (state[REAL, slot] ** 2 + state[IMAG, slot] ** 2 < limit)
    return empty >= 3 and 4 * empty >= heard


@loop_kernel
def tell(
    entries: NDArray[np.uint16],
    rows: int,
    candidates: NDArray[np.int64],
    chances: Reals,
    noise: float,
    state: Reals,
    belief: Reals,
    told_slots: NDArray[np.uint16],
    told: Reals,
    shapes: Complexes,
    weights: Reals,
) -> int:
    """Fill `told[index]` with (real, imaginary, variance) for `told_slots[index]`; returns how many.

    Each slot's own evidence is left out of what it is told. `chances[0] == 1` means no rival.
    """
    prior_gain, prior_variance = complex(belief[PRIOR_REAL], belief[PRIOR_IMAG]), belief[PRIOR_VARIANCE]
    centre = (state.shape[1] - 2) / 2
    certain = chances[0] == 1
    count = 0
    for rank in range(len(candidates)):
        if rank > 0 and chances[rank] < _LEAST_CHANCE:
            break
        pattern, row = candidates[rank] // rows, candidates[rank] & (rows - 1)
        correlation, energy = _match(entries, pattern, row, belief[CFO], noise, state, shapes, weights)
        pivot = centre
        if rank == 0 and energy > 0:
            if belief[PRIOR_CFO_VARIANCE] > 0 and chances[0] > 0.9:
                gain = complex(correlation.real / energy, correlation.imag / energy)
                pivot, has_moved = _fit_cfo(entries[:, pattern], shapes, weights, state, gain, belief)
                if has_moved:
                    correlation, energy = _match(
                        entries, pattern, row, belief[CFO], noise, state, shapes, weights
                    )
            belief[GAIN_REAL], belief[GAIN_IMAG] = correlation.real / energy, correlation.imag / energy
            belief[GAIN_VARIANCE] = 1 / energy
            belief[HOLLOW] = _is_hollow(entries, pattern, weights, state, belief)
        whole = _log_likelihood(correlation, energy, prior_gain, prior_variance)
        if rank == 0:
            belief[FIT] = whole
        if chances[rank] < _LEAST_CHANCE:
            break
        cfo_variance = belief[CFO_VARIANCE]

        for pulse in range(len(entries)):
            slot = np.uint64(entries[pulse, pattern] >> 1)
            weight, shape = weights[pulse], shapes[pulse]
            if weight == 0:
                continue
            own = complex(state[REAL, slot] * weight, state[IMAG, slot] * weight) * shape.conjugate()
            rest, rest_energy = correlation - own, max(energy - weight, 0.0)
            gain, spread = posterior_gain(rest, rest_energy, prior_gain, prior_variance)
            power = gain.real**2 + gain.imag**2
            spread += power * (slot - pivot) ** 2 * cfo_variance
            mean = gain * shape
            if certain:
                told_slots[count] = slot
                told[count, 0], told[count, 1], told[count, 2] = mean.real, mean.imag, spread
                count += 1
                continue
            evidence = whole - _log_likelihood(rest, rest_energy, prior_gain, prior_variance)
            evidence = min(max(evidence, -_SLOT_EVIDENCE_LIMIT), _SLOT_EVIDENCE_LIMIT)
            chance = chances[rank] * quick_math.exp(np.float32(-evidence))
            if state[MASS, slot] == 0:
                told_slots[count] = slot
                count += 1
                state[MASS, slot] = 1
                state[MEAN_REAL, slot] = state[MEAN_IMAG, slot] = state[POWER, slot] = 0
            state[MASS, slot] = max(state[MASS, slot] + chance - chances[rank], chance)
            state[MEAN_REAL, slot] += chance * mean.real
            state[MEAN_IMAG, slot] += chance * mean.imag
            state[POWER, slot] += chance * (power + spread)

    for index in range(0 if certain else count):
        slot = np.uint64(told_slots[index])
        share = 1 / (state[MASS, slot] + 1e-300)
        real, imag = state[MEAN_REAL, slot] * share, state[MEAN_IMAG, slot] * share
        told[index, 0], told[index, 1] = real, imag
        told[index, 2] = max(state[POWER, slot] * share - real * real - imag * imag, 0.0)
        state[MASS, slot] = 0
    return count


@loop_kernel
def _fit_cfo(
    entries: NDArray[np.uint16], shapes: Complexes, weights: Reals, state: Reals, gain: complex, belief: Reals
) -> tuple[float, bool]:
    """One Gauss-Newton step on the neighbour's frequency. Returns the slot it pivots on, and if it moved."""
    pivot, energy = 0.0, 0.0
    for pulse in range(len(entries)):
        pivot += weights[pulse] * (entries[pulse] >> 1)
        energy += weights[pulse]
    pivot /= energy
    slope, leverage = 0.0, 0.0
    for pulse in range(len(entries)):
        slot = entries[pulse] >> 1
        value = complex(state[REAL, slot], state[IMAG, slot]) * (gain * shapes[pulse]).conjugate()
        slope += 2 * weights[pulse] * (slot - pivot) * value.imag
        leverage += 2 * weights[pulse] * (slot - pivot) ** 2
    prior_precision = 1 / belief[PRIOR_CFO_VARIANCE]
    belief[CFO_VARIANCE] = 1 / (leverage * (gain.real**2 + gain.imag**2) + prior_precision)
    step = (slope - (belief[CFO] - belief[PRIOR_CFO]) * prior_precision) * belief[CFO_VARIANCE]
    if step**2 < _LEAST_STEP * belief[CFO_VARIANCE]:
        return pivot, False
    reach = 3 / state.shape[1]  # The linearisation holds for about a radian at the frame's ends.
    belief[CFO] += min(max(step, -reach), reach)
    return pivot, True
