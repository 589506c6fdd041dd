"""The likelihood of every codeword of one neighbour: a gather, then a fast Hadamard transform."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import inline_kernel, loop_kernel
from rodd.decode.neighbor import PULSE, Sums, match, posterior, power_of, scaled
from rodd.decode.records import Complexes, Record, Records
from rodd.decode.slots import Slots

Floats = NDArray[np.float32]
Index = np.uint64  # Unsigned indices spare Numba its wrap-around test, which would stop vectorising.

_BATCH = 64  # Patterns at a time, which keeps their transform in the fastest cache.
_CANDIDATE_REACH = 3.0  # How far, in log-likelihood, a candidate may trail the best.
HOPELESS = 2.5  # A best log-likelihood ratio below this is no sign of a signal.
_EVIDENCE_REACH = 7.0  # Codewords further behind than this add nothing to the evidence.
_SECOND_SHAPE = 0.03  # With less of its expected power outside one shape, a gain is taken to have that shape.
_LARGEST_POWER = 1e26  # Of an expected gain, over the noise. Any more would leave float32.


class Search(NamedTuple):
    scores: Floats  # [row, pattern]
    row_best: Floats
    # By entry, which is 2 x slot for a positive pulse and one more for a negative one:
    weighted: NDArray[np.complex64]  # what the pulse adds to a codeword's correlation
    precision: Floats  # and to its energy
    sums: Floats
    terms: Floats
    pulses: Records
    correlations: Complexes  # of one pattern: c0 and c1 for each row


@inline_kernel
def empty_search(pulses: int, patterns: int, rows: int, slots: int) -> Search:
    batch = min(patterns, _BATCH)
    return Search(
        np.empty((rows, patterns), np.float32),
        np.empty(rows, np.float32),
        np.empty(2 * slots + 2, np.complex64),
        np.empty(2 * slots + 2, np.float32),
        np.empty(2 * batch * rows, np.float32),
        np.empty((5, batch), np.float32),
        np.empty(pulses, PULSE),
        np.empty(2 * rows, np.complex128),
    )


@loop_kernel
def score(
    entries: NDArray[np.uint16],
    rotation: NDArray[np.complex64],
    prior: Record,
    slots: Slots,
    noise: float,
    search: Search,
) -> float:
    """Fill `search.scores` for all codewords of `entries[pulse, pattern]`; returns the largest.

    Each is a log-likelihood ratio against silence, with the gain integrated out: equation D5.
    """
    scores, row_best, sums, terms = search.scores, search.row_best, search.sums, search.terms
    rows, patterns = scores.shape
    level, tilt, mean, variance = _likeliest_shape(prior, len(rotation) - 1)
    for row in range(rows):
        row_best[row] = -3e38
    along = power_of(mean) + variance
    across = expected_power(prior, len(rotation) - 1) - along
    if variance >= 0 and across > _SECOND_SHAPE * along and across * len(entries) > noise:
        return _score_any_shape(entries, rotation, prior, slots, noise, search)
    _weigh_slots(slots, noise, rotation, level, tilt, search.weighted.view(np.float32), search.precision)
    unit = 1 / max(noise, (mean.real**2 + mean.imag**2 + variance) / _LARGEST_POWER)
    mean, variance = mean * math.sqrt(unit), variance * unit if variance >= 0 else variance
    for first in range(0, patterns, _BATCH):
        count = min(patterns - first, _BATCH)
        _gather(entries, first, count, rows, search.weighted, search.precision, sums, terms[0])
        _hadamard(sums, 2 * count, rows)
        _likelihoods(sums, count, mean, variance, terms, scores, row_best, first)
    return _largest(row_best)


@inline_kernel
def expected_power(prior: Record, slots: int) -> float:
    """Over the frame. One that is unknown may be anything."""
    if prior.gain_variance < 0:
        return 1e200
    sloping = (power_of(prior.slope) + prior.slope_variance) * slots**2 / 12
    return power_of(prior.gain) + prior.gain_variance + sloping


@inline_kernel
def _largest(values: Floats) -> float:
    best = values[0]
    for index in range(len(values)):
        best = max(best, values[index])
    return float(best)


@loop_kernel
def _score_any_shape(
    entries: NDArray[np.uint16],
    rotation: NDArray[np.complex64],
    prior: Record,
    slots: Slots,
    noise: float,
    search: Search,
) -> float:
    """Equation D5 in full, for a gain that may pass through a null.

    Its sign then changes in mid-frame, which makes one Hadamard row look like another.
    """
    scores, row_best, pulses, cells = search.scores, search.row_best, search.pulses, search.correlations
    rows, patterns = scores.shape
    for pattern in range(patterns):
        _, _, energy, timed_energy, leverage = match(
            entries, rows, pattern * rows, rotation, slots, noise, pulses
        )
        for index in range(2 * rows):
            cells[index] = 0
        for index in range(len(pulses)):
            pulse, cell = pulses[index], 2 * (index & (rows - 1))
            cells[cell] += scaled(pulse.value, pulse.precision)
            cells[cell + 1] += scaled(pulse.value, pulse.precision * pulse.time)
        _hadamard(cells.view(np.float64), 4, rows)
        for row in range(rows):
            sums = Sums(cells[2 * row], cells[2 * row + 1], energy, timed_energy, leverage)
            scores[row, pattern] = max(posterior(prior, sums, 0.0)[1], -1e30)
            row_best[row] = max(row_best[row], scores[row, pattern])
    return _largest(row_best)


@loop_kernel
def _likeliest_shape(prior: Record, slots: int) -> tuple[float, complex, complex, float]:
    """The line `level + tilt t` with most of the prior's power, and the mean and variance of its factor.

    It is the principal eigenvector of the prior's second moments, and its mean power over the frame is 1.
    """
    if prior.gain_variance < 0:
        return 1.0, 0j, 0j, prior.gain_variance
    span = slots / math.sqrt(12)  # the root mean square of t
    gain, slope = prior.gain, prior.slope * span
    covariance, slope_variance = prior.covariance * span, prior.slope_variance * span**2
    cross = slope * gain.conjugate() + covariance
    cross_power = cross.real**2 + cross.imag**2
    if cross_power == 0:
        return 1.0, 0j, gain, prior.gain_variance
    lead = gain.real**2 + gain.imag**2 + prior.gain_variance - slope.real**2 - slope.imag**2 - slope_variance
    root = math.sqrt(lead**2 / 4 + cross_power)
    level = root + lead / 2 if lead > 0 else cross_power / (root - lead / 2)
    norm = 1 / math.sqrt(level**2 + cross_power)
    level, tilt = level * norm, cross * norm
    variance = level * (level * prior.gain_variance + 2 * tilt.real * covariance)
    variance += (tilt.real**2 + tilt.imag**2) * slope_variance
    return level, tilt * (1 / span), level * gain + tilt.conjugate() * slope, max(variance, 0.0)


@loop_kernel
def _weigh_slots(
    slots: Slots,
    noise: float,
    rotation: NDArray[np.complex64],
    level: float,
    tilt: complex,
    weighted: Floats,
    precision: Floats,
) -> None:
    """Each slot matched to the shape and weighed by its precision, in units of the noise."""
    real, imag, variance, excess, heard = slots
    turn, inverse, unit = rotation.view(np.float32), 1 / noise, 1 / math.sqrt(noise)
    tilt_real, tilt_imag, one = np.float32(tilt.real), np.float32(tilt.imag), Index(1)
    start, centre = np.float32(level), np.float32((len(real) - 2) / 2)
    for slot in range(Index(len(real))):
        time = np.float32(np.int32(slot)) - centre
        line_real, line_imag = start + tilt_real * time, tilt_imag * time
        two = slot + slot
        shape_real = line_real * turn[two] - line_imag * turn[two + one]
        shape_imag = line_real * turn[two + one] + line_imag * turn[two]
        weight = np.float32(heard[slot]) / np.float32(1 + (variance[slot] + excess[slot]) * inverse)
        x, y = np.float32(real[slot] * unit) * weight, np.float32(imag[slot] * unit) * weight
        along, across = x * shape_real + y * shape_imag, y * shape_real - x * shape_imag
        four = two + two
        weighted[four], weighted[four + one] = along, across
        weighted[four + Index(2)], weighted[four + Index(3)] = -along, -across
        precision[two] = precision[two + one] = weight * (line_real * line_real + line_imag * line_imag)


@loop_kernel
def _gather(
    entries: NDArray[np.uint16],
    first: int,
    count: int,
    rows: int,
    weighted: NDArray[np.complex64],
    precision: Floats,
    sums: Floats,
    energy: Floats,
) -> None:
    """Some patterns' slots into `sums`, laid out [pulse mod rows, pattern, real or imaginary]."""
    cells = sums.view(np.complex64)
    # Copying a complex number as one word takes half the instructions.
    words, source = sums.view(np.uint64), weighted.view(np.uint64)
    for pattern in range(count):
        energy[pattern] = 0
    for pulse in range(len(entries)):
        own, start = entries[pulse, first : first + count], Index((pulse & (rows - 1)) * count)
        for pattern in range(Index(count)):
            energy[pattern] += precision[own[pattern]]
            if pulse < rows:
                words[start + pattern] = source[own[pattern]]
            else:
                cells[start + pattern] += weighted[own[pattern]]


@loop_kernel
def _hadamard(values: NDArray[np.floating], width: int, rows: int) -> None:
    """In place, down the columns of `values[row, width]`, two stages at a time."""
    span, size = width, width * rows
    while 4 * span <= size:
        for start in range(0, size, 4 * span):
            a, b = values[start:], values[start + span :]
            c, d = values[start + 2 * span :], values[start + 3 * span :]
            for index in range(span):
                low, low_gap = a[index] + b[index], a[index] - b[index]
                high, high_gap = c[index] + d[index], c[index] - d[index]
                a[index], b[index] = low + high, low_gap + high_gap
                c[index], d[index] = low - high, low_gap - high_gap
        span *= 4
    a, b = values, values[span:]
    for index in range(size - span):
        a[index], b[index] = a[index] + b[index], a[index] - b[index]


@loop_kernel
def _likelihoods(
    correlations: Floats,
    count: int,
    prior_mean: complex,
    prior_variance: float,
    terms: Floats,
    scores: Floats,
    row_best: Floats,
    first: int,
) -> None:
    energy, square, along, across, constant = terms[0], terms[1], terms[2], terms[3], terms[4]
    # A correlation c scores square |c|^2 + along Re c + across Im c + constant.
    variance, one = np.float32(prior_variance), np.float32(1)
    real, imag = np.float32(2 * prior_mean.real), np.float32(2 * prior_mean.imag)
    power = np.float32(prior_mean.real**2 + prior_mean.imag**2)
    if variance < 0:
        for pattern in range(Index(count)):
            square[pattern] = one / (energy[pattern] + np.float32(1e-30))
            along[pattern] = across[pattern] = constant[pattern] = 0
    else:
        for pattern in range(Index(count)):
            shrink = one / (one + energy[pattern] * variance)
            square[pattern], along[pattern], across[pattern] = variance * shrink, real * shrink, imag * shrink
            constant[pattern] = quick_math.log(shrink) - energy[pattern] * shrink * power
    for row in range(len(scores)):
        own, results, top = correlations[2 * row * count :], scores[row, first:], row_best[row]
        for pattern in range(Index(count)):
            real, imag = own[pattern + pattern], own[pattern + pattern + Index(1)]
            value = constant[pattern] + real * (square[pattern] * real + along[pattern])
            value += imag * (square[pattern] * imag + across[pattern])
            results[pattern], top = value, max(top, value)
        row_best[row] = top


@loop_kernel
def shortlist(
    scores: Floats,
    row_best: Floats,
    best: float,
    candidates: NDArray[np.int64],
    chances: NDArray[np.float64],
) -> tuple[int, float]:
    """List the likeliest codewords, best first, with their likelihoods relative to the best.

    Returns how many, and the summed relative likelihood of all codewords but the best.
    """
    (rows, patterns), count = scores.shape, 0
    total = 0.0
    # With no codeword standing out, summing them all would be slow and would only say so.
    hopeless = best < HOPELESS
    floor = np.float32(best if hopeless else best - _EVIDENCE_REACH)
    top, least = np.float32(best), max(floor, np.float32(best - _CANDIDATE_REACH))
    for row in range(rows):
        if row_best[row] < floor:
            continue
        own, part = scores[row], np.float32(0)
        for pattern in range(Index(0 if hopeless else patterns)):
            part += quick_math.exp(own[pattern] - top)
        total += float(part)
        for pattern in range(Index(patterns if row_best[row] >= least else 0)):
            if own[pattern] < least:
                continue
            # Until the end these hold scores.
            count = min(count + 1, len(candidates))
            place = count - 1
            while place > 0 and chances[place - 1] < own[pattern]:
                candidates[place], chances[place] = candidates[place - 1], chances[place - 1]
                place -= 1
            candidates[place], chances[place] = np.int64(pattern) * rows + row, own[pattern]
            if count == len(candidates):
                least = np.float32(chances[count - 1])
    for place in range(count):
        chances[place] = quick_math.exp(np.float32(chances[place]) - top)
    return count, scores.size - 1.0 if hopeless else max(total - 1, 0.0)
