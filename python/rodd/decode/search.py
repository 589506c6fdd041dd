"""The likelihood of every codeword of one neighbour: a gather, then a fast Hadamard transform."""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import inline_kernel, loop_kernel

Floats = NDArray[np.float32]
Scratch = tuple[Floats, Floats, NDArray[np.complex64]]
Index = np.uint64  # Unsigned indices spare Numba its wrap-around test, which would stop vectorising.

_BATCH = 64  # Patterns at a time, which keeps their transform in the fastest cache.
_HARMLESS_CFO = 0.15  # Radians at the ends of the frame. Telling codewords apart needs no more.
_CANDIDATE_REACH = 3.0  # How far, in log-likelihood, a candidate may trail the best.
HOPELESS = 2.5  # A best log-likelihood ratio below this is no sign of a signal.
_EVIDENCE_REACH = 7.0  # Codewords further behind than this add nothing to the evidence.


@inline_kernel
def scratch_for(patterns: int, rows: int, slots: int) -> Scratch:
    batch = min(patterns, _BATCH)
    return (
        np.empty(2 * batch * rows, np.float32),
        np.empty((5, batch), np.float32),
        np.empty(2 * slots + 2, np.complex64),
    )


@loop_kernel
def score(
    entries: NDArray[np.uint16],
    weighted: NDArray[np.complex64],
    precision: Floats,
    cfo: float,
    prior_mean: complex,
    prior_variance: float,
    scratch: Scratch,
    scores: Floats,
    row_best: Floats,
) -> float:
    """Fill `scores[row, pattern]` for all codewords of `entries[pulse, pattern]`; returns the largest.

    Each is a log-likelihood ratio against silence, with the gain integrated out. The gain is Gaussian with
    the given mean and variance; a negative variance means unknown.

    `weighted` and `precision` are indexed by entry: `weighted[2n]` is slot n over its variance and
    `weighted[2n + 1]` its negative. `cfo` radians a slot are taken out.
    """
    rows, patterns = scores.shape
    sums, terms, turned = scratch
    if abs(cfo) * (len(weighted) // 4) > _HARMLESS_CFO:
        _cfo_back(weighted, cfo, turned)
        weighted = turned
    for row in range(rows):
        row_best[row] = -3e38
    for first in range(0, patterns, _BATCH):
        count = min(patterns - first, _BATCH)
        _gather(entries, first, count, rows, weighted, precision, sums, terms[0])
        _hadamard(sums, 2 * count, rows)
        _likelihoods(sums, count, prior_mean, prior_variance, terms, scores, row_best, first)
    best = np.float32(-3e38)
    for row in range(rows):
        best = max(best, row_best[row])
    return float(best)


@loop_kernel
def _cfo_back(weighted: NDArray[np.complex64], cfo: float, turned: NDArray[np.complex64]) -> None:
    slots = len(weighted) // 2 - 1
    back, advance = np.exp(0.5j * cfo * (slots - 1)), np.exp(-1j * cfo)
    for slot in range(Index(slots + 1)):
        value = weighted[slot + slot] * np.complex64(back)
        turned[slot + slot], turned[slot + slot + Index(1)] = value, -value
        back *= advance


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
def _hadamard(values: Floats, width: int, rows: int) -> None:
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
    # As in `likelihood_terms`, but in a form that vectorises.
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


@inline_kernel
def likelihood_terms(energy: float, mean: complex, variance: float) -> tuple[float, complex, float]:
    """(a, b, d) such that a correlation c has log-likelihood ratio a|c|^2 + Re(conj(b) c) + d."""
    if variance < 0:
        return 1 / (energy + 1e-30), 0j, 0.0
    shrink = 1 / (1 + energy * variance)
    constant = -energy * shrink * (mean.real**2 + mean.imag**2)
    if variance > 0:
        constant += float(quick_math.log(np.float32(shrink)))
    return variance * shrink, 2 * shrink * mean, constant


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
