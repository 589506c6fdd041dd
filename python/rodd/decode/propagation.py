"""Belief propagation over one frame, with a one-of-2**bits factor for each neighbour.

Each neighbour tells each slot the mean and variance of what it adds there, leaving that slot's own
evidence out. A slot whose residual is far larger than its variance explains is trusted less: it holds
a neighbour not yet decoded, or a burst of interference. docs/decoder.md has the whole method.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd.decode.search import correlate, likelihood_terms, score
from rodd.jit import inline_kernel, kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

DEFAULT_ROUNDS = 12
UNKNOWN = -1.0  # As a gain's prior variance.

_CANDIDATES = 8  # Codewords of one neighbour that speak to the slots.
_CANDIDATE_REACH = 5.0  # How far, in log-likelihood, a candidate may trail the best.
_EVIDENCE_REACH = 8.0  # Codewords further behind than this add nothing to the evidence.
_CERTAIN = 9.0  # Log-odds past which the rivals of a codeword are dropped.
_SETTLED = 18.0  # Log-odds past which a neighbour is refitted but not searched again.
_OUTLIER = 3.0  # A residual's power may reach this many variances before its slot is distrusted.
_NOISE_FLOOR = 1e-14  # Of the strongest slot; keeps noiseless input inside float32.
_UNKNOWN_GAIN_PENALTY = 3.0  # Log of the range of powers that an unknown gain might have.
_SILENCE_PRIOR = -3.0  # Log-odds of silence while cancelling; the verdict on `present` uses even odds.
_PRESENT_LOG_ODDS = 3.5
_CONVERGED = 0.03


class Posterior(NamedTuple):
    """One entry a neighbour, then one a slot."""

    messages: NDArray[np.int64]
    confidence: Reals
    present: NDArray[np.bool_]
    gains: Complexes  # fitted to this frame alone
    gain_variances: Reals
    turns: Reals
    turn_variances: Reals
    residual: Complexes
    slot_variances: Reals  # infinite where erased
    noise_variance: float


# Columns of the per-slot state. One array for all keeps Numba's reference counting out of the loops.
_REAL, _IMAG, _VARIANCE, _EXCESS, _HEARD, _MASS, _MEAN_REAL, _MEAN_IMAG, _POWER = range(9)
# Columns of the per-neighbour state.
_ODDS, _CONFIDENCE, _GAIN_REAL, _GAIN_IMAG, _GAIN_VARIANCE, _TURN, _TURN_VARIANCE, _SENT_ODDS = range(8)


@kernel
def propagate(
    entries: NDArray[np.uint16],
    rows: int,
    received: Complexes,
    erased: NDArray[np.bool_],
    prior_gains: Complexes,
    prior_gain_variances: Reals,
    prior_turns: Reals,
    prior_turn_variances: Reals,
    rounds: int,
) -> tuple:
    """Decode `received[slot]` against `entries[neighbour, pulse, pattern]`; returns a Posterior's fields.

    Each neighbour has a Gaussian prior on its gain at the frame's centre (variance 0 for known, or UNKNOWN)
    and on its turn, the residual frequency in radians a slot (variance 0 keeps it as given).
    """
    neighbors, pulses, patterns = entries.shape
    slots = len(received)
    log_messages = math.log(patterns * rows)

    state = np.zeros((slots + 1, 9))
    scale, noise = _load(received, erased, state)
    beliefs = np.zeros((neighbors, 8))
    messages = np.zeros(neighbors, np.int64)
    strength = np.zeros(neighbors)
    for k in range(neighbors):
        beliefs[k, _TURN] = prior_turns[k]
        beliefs[k, _TURN_VARIANCE] = prior_turn_variances[k]
        beliefs[k, _GAIN_VARIANCE] = np.inf
        beliefs[k, _SENT_ODDS] = -np.inf
        strength[k] = -abs(prior_gains[k])

    # What each neighbour last told the slots, so that it can be taken back.
    capacity = min(_CANDIDATES * pulses, slots + 1)
    told_slots = np.empty((neighbors, capacity), np.uint16)
    told = np.empty((neighbors, capacity, 3))
    told_count = np.zeros(neighbors, np.int64)
    retracted = np.empty(capacity, np.uint16)

    weighted = np.zeros(2 * slots + 2, np.complex64)
    precision = np.zeros(2 * slots + 2, np.float32)
    scratch = np.empty((2, 2 * patterns * rows), np.float32)
    scores = np.empty(patterns * rows, np.float32)
    energy = np.empty(patterns, np.float32)
    pattern_best = np.empty(patterns, np.float32)
    candidates = np.empty(_CANDIDATES, np.int64)
    chances = np.empty(_CANDIDATES)
    waveform = np.empty(pulses, np.complex128)
    weights = np.empty(pulses)

    for round_index in range(rounds if scale > 0 else 0):
        # Search works in units of the noise, whatever the scale of the input.
        unit = 1 / math.sqrt(noise)
        for slot in range(slots):
            _reassess(state, slot, noise)
            _publish(state, slot, noise, unit, weighted, precision)
        change = 0.0
        for k in np.argsort(strength):
            prior_gain = prior_gains[k] / scale
            prior_variance = prior_gain_variances[k]
            if prior_variance > 0:
                prior_variance /= scale * scale

            taken_back = told_count[k]
            outliers = 0
            for index in range(taken_back):
                slot = retracted[index] = told_slots[k, index]
                state[slot, _REAL] += told[k, index, 0]
                state[slot, _IMAG] += told[k, index, 1]
                state[slot, _VARIANCE] = max(state[slot, _VARIANCE] - told[k, index, 2], 0.0)
                outliers += state[slot, _EXCESS] > 0

            if beliefs[k, _ODDS] > _SETTLED and 4 * outliers <= pulses:
                count, candidates[0], chances[0], elsewhere = 1, messages[k], 1.0, 0.0
            else:
                for index in range(taken_back):
                    _publish(state, retracted[index], noise, unit, weighted, precision)
                result = correlate(entries[k], rows, weighted, precision, beliefs[k, _TURN], scratch, energy)
                best = score(
                    scratch[result], energy, patterns, rows,
                    prior_gain * unit, prior_variance / noise, scores, pattern_best,
                )  # fmt: skip
                count, rivals = _shortlist(scores, pattern_best, rows, best, candidates, chances)
                penalty = _UNKNOWN_GAIN_PENALTY if prior_variance < 0 else 0.0
                silence = log_messages + penalty - best
                others = rivals + math.exp(min(silence + _SILENCE_PRIOR, 300.0))
                confidence = 1 / (1 + rivals + math.exp(min(silence, 300.0)))
                moved = confidence if candidates[0] != messages[k] else confidence - beliefs[k, _CONFIDENCE]
                change = max(change, abs(moved))
                messages[k] = candidates[0]
                beliefs[k, _CONFIDENCE] = confidence
                beliefs[k, _SENT_ODDS] = math.log1p(rivals) - silence
                beliefs[k, _ODDS] = -math.log(others + 1e-300)
                elsewhere = 1.0
                if beliefs[k, _ODDS] > _CERTAIN:
                    count, elsewhere = 1, 0.0
                for index in range(count):
                    chances[index] /= 1 + others

            previous = complex(beliefs[k, _GAIN_REAL], beliefs[k, _GAIN_IMAG])
            count = _tell(
                entries[k], rows, candidates[:count], chances, elsewhere == 0, prior_gain, prior_variance,
                prior_turns[k], prior_turn_variances[k], noise, state, beliefs[k],
                told_slots[k], told[k], waveform, weights,
            )  # fmt: skip
            told_count[k] = count
            for index in range(count):
                slot = told_slots[k, index]
                state[slot, _REAL] -= told[k, index, 0]
                state[slot, _IMAG] -= told[k, index, 1]
                state[slot, _VARIANCE] += told[k, index, 2]
                _reassess(state, slot, noise)
                _publish(state, slot, noise, unit, weighted, precision)
            for index in range(taken_back if elsewhere > 0 or outliers > 0 else 0):
                _reassess(state, retracted[index], noise)
                _publish(state, retracted[index], noise, unit, weighted, precision)

            gain = complex(beliefs[k, _GAIN_REAL], beliefs[k, _GAIN_IMAG])
            strength[k] = -abs(gain) * beliefs[k, _CONFIDENCE]
            if elsewhere == 0:
                change = max(change, 0.2 * abs(gain - previous) ** 2 / noise)

        updated = _estimate_noise(state, noise)
        change = max(change, 0.25 * abs(updated - noise) / noise)
        noise = updated
        if change < _CONVERGED and round_index > 0:
            break

    residual = np.empty(slots, np.complex128)
    slot_variances = np.empty(slots)
    for slot in range(slots):
        residual[slot] = complex(state[slot, _REAL], state[slot, _IMAG]) * scale * state[slot, _HEARD]
        variance = (noise + state[slot, _VARIANCE] + state[slot, _EXCESS]) * scale * scale
        slot_variances[slot] = variance if state[slot, _HEARD] else np.inf
    gains = np.empty(neighbors, np.complex128)
    gain_variances = np.full(neighbors, np.inf)
    present = np.empty(neighbors, np.bool_)
    for k in range(neighbors):
        gains[k] = complex(beliefs[k, _GAIN_REAL], beliefs[k, _GAIN_IMAG]) * scale
        if scale > 0:
            gain_variances[k] = beliefs[k, _GAIN_VARIANCE] * scale * scale
        # Without a gain to expect, the best of many noise-only fits is easily taken for a signal.
        present[k] = beliefs[k, _SENT_ODDS] > (_PRESENT_LOG_ODDS if prior_gain_variances[k] < 0 else 0.0)
    return (
        messages, beliefs[:, _CONFIDENCE].copy(), present, gains, gain_variances,
        beliefs[:, _TURN].copy(), beliefs[:, _TURN_VARIANCE].copy(),
        residual, slot_variances, noise * scale * scale,
    )  # fmt: skip


@kernel
def _load(received: Complexes, erased: NDArray[np.bool_], state: Reals) -> tuple[float, float]:
    """Copy the usable slots in, scaled to a peak of 1. Returns the scale and a first noise level."""
    scale = 0.0
    for slot in range(len(received)):
        value = received[slot]
        if not erased[slot] and math.isfinite(value.real) and math.isfinite(value.imag):
            state[slot, _HEARD] = 1
            scale = max(scale, abs(value.real), abs(value.imag))
    if scale < 1e-150:
        return 0.0, 1.0
    powers = np.empty(len(received))
    count = 0
    for slot in range(len(received)):
        if state[slot, _HEARD]:
            real, imag = received[slot].real / scale, received[slot].imag / scale
            state[slot, _REAL], state[slot, _IMAG] = real, imag
            powers[count] = real * real + imag * imag
            count += 1
    # Sparse signals leave many slots to the noise alone, so a low quantile is near its level.
    return scale, max(1.5 * np.partition(powers[:count], count // 5)[count // 5], _NOISE_FLOOR)


@inline_kernel
def _reassess(state: Reals, slot: int, noise: float) -> None:
    power = state[slot, _REAL] ** 2 + state[slot, _IMAG] ** 2
    state[slot, _EXCESS] = max(power - _OUTLIER * (noise + state[slot, _VARIANCE]), 0.0)


@inline_kernel
def _precision(state: Reals, slot: int, noise: float) -> float:
    return state[slot, _HEARD] / (noise + state[slot, _VARIANCE] + state[slot, _EXCESS])


@inline_kernel
def _publish(
    state: Reals,
    slot: int,
    noise: float,
    unit: float,
    weighted: NDArray[np.complex64],
    precision: NDArray[np.float32],
) -> None:
    """Bring the tables that the search reads up to date for one slot."""
    weight = noise * _precision(state, slot, noise)
    value = complex(state[slot, _REAL] * (weight * unit), state[slot, _IMAG] * (weight * unit))
    entry = np.uint64(2 * slot)
    weighted[entry], weighted[entry + np.uint64(1)] = value, -value
    precision[entry] = precision[entry + np.uint64(1)] = weight


@kernel
def _estimate_noise(state: Reals, noise: float) -> float:
    """One step towards the level at which the residuals, clipped, have their expected power."""
    observed, expected = 0.0, 1e-300
    for slot in range(len(state) - 1):
        share = noise * state[slot, _HEARD] / (noise + state[slot, _VARIANCE])
        power = state[slot, _REAL] ** 2 + state[slot, _IMAG] ** 2
        observed += share * min(power * share, _OUTLIER * noise)
        expected += share
    return max(observed / (expected * (1 - math.exp(-_OUTLIER))), _NOISE_FLOOR)


@kernel
def _shortlist(
    scores: NDArray[np.float32],
    pattern_best: NDArray[np.float32],
    rows: int,
    best: float,
    candidates: NDArray[np.int64],
    chances: Reals,
) -> tuple[int, float]:
    """The likeliest codewords, best first, and the summed likelihood of all but the best, relative to it."""
    count = 0
    total = 0.0
    floor = np.float32(best - _EVIDENCE_REACH)
    least = math.exp(-_CANDIDATE_REACH)
    for pattern in range(len(pattern_best)):
        if pattern_best[pattern] < floor:
            continue
        for message in range(np.uint64(pattern * rows), np.uint64((pattern + 1) * rows)):
            if scores[message] < floor:
                continue
            chance = math.exp(scores[message] - np.float32(best))
            total += chance
            if chance <= least:
                continue
            count = min(count + 1, _CANDIDATES)
            place = count - 1
            while place > 0 and chances[place - 1] < chance:
                candidates[place], chances[place] = candidates[place - 1], chances[place - 1]
                place -= 1
            candidates[place], chances[place] = message, chance
            if count == _CANDIDATES:
                least = chances[count - 1]
    return count, max(total - 1, 0.0)


@inline_kernel
def _parity(bits: int) -> int:
    bits ^= bits >> 8
    bits ^= bits >> 4
    return (0x6996 >> (bits & 15)) & 1


@inline_kernel
def _log_likelihood(correlation: complex, energy: float, mean: complex, variance: float) -> float:
    square, linear, constant = likelihood_terms(energy, mean, variance)
    real, imag = correlation.real, correlation.imag
    return real * (square * real + linear.real) + imag * (square * imag + linear.imag) + constant


@inline_kernel
def _gain(correlation: complex, energy: float, mean: complex, variance: float) -> tuple[complex, float]:
    """Posterior mean and variance of the gain, given one codeword."""
    if variance < 0:
        spread = 1 / (energy + 1e-3)  # No gain is far above the strongest slot.
        return complex(correlation.real * spread, correlation.imag * spread), spread
    shrink = 1 / (1 + energy * variance)
    return (mean + variance * correlation) * shrink, variance * shrink


@kernel
def _tell(
    entries: NDArray[np.uint16],
    rows: int,
    candidates: NDArray[np.int64],
    chances: Reals,
    certain: bool,
    prior_gain: complex,
    prior_variance: float,
    prior_turn: float,
    prior_turn_variance: float,
    noise: float,
    state: Reals,
    belief: Reals,
    told_slots: NDArray[np.uint16],
    told: Reals,
    waveform: Complexes,
    weights: Reals,
) -> int:
    """Work out one neighbour's message to each slot that its candidates touch; returns how many."""
    pulses = len(entries)
    slots = len(state) - 1
    centre = (slots - 1) / 2
    count = 0
    for rank in range(len(candidates)):
        if rank > 0 and chances[rank] < 0.005:
            break
        pattern, row = candidates[rank] // rows, candidates[rank] & (rows - 1)
        fit_turn = rank == 0 and prior_turn_variance > 0 and chances[0] > 0.9
        correlation, energy, mean_time = 0j, 0.0, 0.0
        for attempt in range(2 if fit_turn else 1):
            turn = belief[_TURN]
            correlation, energy = 0j, 0.0
            for pulse in range(pulses):
                entry = entries[pulse, pattern]
                slot = entry >> 1
                shape = complex(1 - 2 * ((entry & 1) ^ _parity(row & pulse)))
                if turn != 0:
                    shape *= complex(math.cos(turn * (slot - centre)), math.sin(turn * (slot - centre)))
                weight = _precision(state, slot, noise)
                waveform[pulse], weights[pulse] = shape, weight
                value = complex(state[slot, _REAL] * weight, state[slot, _IMAG] * weight)
                correlation += value * shape.conjugate()
                energy += weight
            if fit_turn and attempt == 0 and energy > 0:
                mean_time = _fit_turn(
                    entries[:, pattern], waveform, weights, state, correlation / energy,
                    prior_turn, prior_turn_variance, belief,
                )  # fmt: skip
        if rank == 0 and energy > 0:
            belief[_GAIN_REAL], belief[_GAIN_IMAG] = correlation.real / energy, correlation.imag / energy
            belief[_GAIN_VARIANCE] = 1 / energy
        whole = 0.0 if certain else _log_likelihood(correlation, energy, prior_gain, prior_variance)

        for pulse in range(pulses):
            slot = entries[pulse, pattern] >> 1
            weight, shape = weights[pulse], waveform[pulse]
            if weight == 0:
                continue
            value = complex(state[slot, _REAL] * weight, state[slot, _IMAG] * weight)
            rest, rest_energy = correlation - value * shape.conjugate(), max(energy - weight, 0.0)
            gain, spread = _gain(rest, rest_energy, prior_gain, prior_variance)
            power = gain.real**2 + gain.imag**2
            if prior_turn_variance > 0:
                spread += power * (slot - centre - mean_time) ** 2 * belief[_TURN_VARIANCE]
            mean = gain * shape
            if certain:
                told_slots[count] = slot
                told[count, 0], told[count, 1], told[count, 2] = mean.real, mean.imag, spread
                count += 1
                continue
            without = _log_likelihood(rest, rest_energy, prior_gain, prior_variance)
            chance = chances[rank] * math.exp(min(max(without - whole, -12.0), 12.0))
            if state[slot, _MASS] == 0:
                told_slots[count] = slot
                count += 1
                state[slot, _MASS] = 1
                state[slot, _MEAN_REAL] = state[slot, _MEAN_IMAG] = state[slot, _POWER] = 0
            state[slot, _MASS] = max(state[slot, _MASS] + chance - chances[rank], 1e-12)
            state[slot, _MEAN_REAL] += chance * mean.real
            state[slot, _MEAN_IMAG] += chance * mean.imag
            state[slot, _POWER] += chance * (power + spread)

    for index in range(0 if certain else count):
        slot = told_slots[index]
        share = 1 / state[slot, _MASS]
        real, imag = state[slot, _MEAN_REAL] * share, state[slot, _MEAN_IMAG] * share
        told[index, 0], told[index, 1] = real, imag
        told[index, 2] = max(state[slot, _POWER] * share - real * real - imag * imag, 0.0)
        state[slot, _MASS] = 0
    return count


@kernel
def _fit_turn(
    entries: NDArray[np.uint16],
    waveform: Complexes,
    weights: Reals,
    state: Reals,
    gain: complex,
    prior_turn: float,
    prior_variance: float,
    belief: Reals,
) -> float:
    """One Gauss-Newton step on a neighbour's frequency. Returns the time about which it pivots."""
    centre = (len(state) - 2) / 2
    mean_time = 0.0
    for pulse in range(len(entries)):
        mean_time += weights[pulse] * ((entries[pulse] >> 1) - centre)
    mean_time /= weights.sum()
    slope, leverage = 0.0, 0.0
    for pulse in range(len(entries)):
        slot = entries[pulse] >> 1
        time = slot - centre - mean_time
        value = complex(state[slot, _REAL], state[slot, _IMAG]) * (gain * waveform[pulse]).conjugate()
        slope += 2 * weights[pulse] * time * value.imag
        leverage += 2 * weights[pulse] * time * time
    belief[_TURN_VARIANCE] = 1 / (leverage * abs(gain) ** 2 + 1 / prior_variance)
    step = (slope - (belief[_TURN] - prior_turn) / prior_variance) * belief[_TURN_VARIANCE]
    reach = 1.5 / centre  # The linearisation holds for about a radian at the frame's ends.
    belief[_TURN] += min(max(step, -reach), reach)
    return mean_time
