"""Searching what the known beacons leave for new ones, at any address, frequency and whole-slot delay.

That is about ten million codewords, so it takes two steps. A codeword is one of 2,048 patterns of slots,
times one of 32 rows of signs. The power in a pattern's slots depends on neither the row nor the frequency,
and picks a short list of patterns and delays. Only those are then matched coherently.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd._kernels.simd import RUN, add_to_run, store_run, zero_run
from rodd.air.beacon import beacon_address, beacon_table
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.codebook import MAX_ADDRESS
from rodd.sync.reach import MAX_CFO

Floats = NDArray[np.float32]

# Each codeword scores about 1 on noise, and the best of a short list about 10.
DISCOVERY_SCORE = 12.5
_FAR_SCORE = (
    17.5  # Higher, because a false candidate that is far from the neighbours costs a filter of its own.
)
_NEAR_PATTERNS, _FAR_PATTERNS = 40, 8  # More find fainter beacons, at a cost in time and false candidates.
_LOUDEST_SLOT = 4.0  # In variances. A louder one counts for no more, as it may hold something else.


class BeaconSighting(NamedTuple):
    score: float
    address: int
    delay: float  # samples after the clock, to the nearest slot
    cfo: float  # radians a slot
    amplitude: float


def discover(
    layout: Layout,
    counter: int,
    delay: float,
    residual: NDArray[np.complex128],
    variances: NDArray[np.float64],
    scouting: bool = False,
) -> list[BeaconSighting]:
    """The beacons in a frame that was filtered at this delay. A slot's variance is infinite if erased.

    A `scouting` filter is one that no neighbour needs, so that a find there would cost a filter of its own.
    """
    patterns, cfos, rotations = _tables(layout)
    # The slots are padded, and moved so that the middle shift is the one nearest to the clock.
    on_clock = -min(max(round(delay / SLOT_SAMPLES), -RUN), RUN)
    slots, powers = _whiten(residual, variances, RUN // 2 - on_clock)
    listed, shifts = _short_list(patterns, powers)
    scores, rows, frequencies, amplitudes = _match(patterns, listed, shifts, slots, rotations)

    sightings, is_near = [], (shifts == RUN // 2) & (not scouting)
    for index in np.flatnonzero(scores > np.where(is_near, DISCOVERY_SCORE, _FAR_SCORE)).tolist():
        address = beacon_address(int(listed[index] * patterns.shape[1] + rows[index]), counter)
        late = delay + SLOT_SAMPLES * int(on_clock + shifts[index] - RUN // 2)
        if 1 <= address <= MAX_ADDRESS:
            cfo, amplitude = float(cfos[frequencies[index]]), float(amplitudes[index])
            sightings.append(BeaconSighting(float(scores[index]), address, late, cfo, amplitude))
    return sightings


@functools.lru_cache(maxsize=8)
def _tables(layout: Layout) -> tuple[NDArray[np.uint16], NDArray[np.float64], Floats]:
    """The entries [pattern, pulse], the frequencies to try, and [slot, cosine or sine, frequency]."""
    table, slots = beacon_table(layout), layout.beacon.slots
    assert table.rows == len(table.entries)
    step = math.pi / slots  # which loses at most 0.9 dB
    each_side = math.ceil(MAX_CFO / step)
    cfos = step * np.arange(-each_side, each_side + 1)
    angles = np.arange(slots)[:, None] * cfos
    rotations = np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)
    return np.ascontiguousarray(table.entries.T), cfos, rotations


@kernel
def _whiten(residual: NDArray[np.complex128], variances: NDArray[np.float64], first: int) -> tuple:
    """Each slot's real and imaginary parts in units of its noise, its weight, and the factor that clipped it.

    Second comes each slot's surplus of power. Slot n of the frame becomes slot `first + n`.
    """
    length = len(residual) + RUN
    slots, powers = np.zeros((length, 4)), np.zeros(length, np.float32)
    total, precision = 0.0, 1e-300
    for slot in range(max(-first, 0), min(len(residual), length - first)):
        weight = 1 / math.sqrt(variances[slot])
        real, imag = residual[slot].real * weight, residual[slot].imag * weight
        limit = 1 / math.sqrt(max((real * real + imag * imag) / _LOUDEST_SLOT, 1.0))
        slots[first + slot, 0], slots[first + slot, 1] = real * limit, imag * limit
        slots[first + slot, 2], slots[first + slot, 3] = weight, limit
        total += (real * real + imag * imag) * limit**2 * weight**2
        precision += weight**2
    for slot in range(length):
        real, imag, weight = slots[slot, 0], slots[slot, 1], slots[slot, 2]
        powers[slot] = (real * real + imag * imag - total / precision) * weight**2 / precision
    return slots, powers


@kernel
def _short_list(patterns: NDArray[np.uint16], powers: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The patterns with the most power at the middle shift, then those at any other; and their shifts."""
    count = len(patterns)
    near, far, shifts = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.int64)
    _sum_shifts(patterns, powers, np.empty(RUN, np.float32), near, far, shifts)
    listed = np.concatenate((_highest(near, _NEAR_PATTERNS), _highest(far, _FAR_PATTERNS)))
    listed_shifts = shifts[listed]
    listed_shifts[:_NEAR_PATTERNS] = RUN // 2
    return listed, listed_shifts


@kernel
def _highest(values: Floats, count: int) -> NDArray[np.int64]:
    """Their indices. Few values enter the list, so this is several times as fast as a partition."""
    indices, kept = np.zeros(count, np.int64), np.full(count, -np.inf, np.float32)
    for index in range(len(values)):
        if values[index] > kept[0]:
            place = 0
            while place + 1 < count and kept[place + 1] < values[index]:
                indices[place], kept[place] = indices[place + 1], kept[place + 1]
                place += 1
            indices[place], kept[place] = index, values[index]
    return indices


@loop_kernel
def _sum_shifts(
    patterns: NDArray[np.uint16],
    powers: Floats,
    sums: Floats,
    near: Floats,
    far: Floats,
    shifts: NDArray[np.int64],
) -> None:
    for pattern in range(len(patterns)):
        run = zero_run()
        for pulse in range(patterns.shape[1]):
            run = add_to_run(run, 1.0, powers, patterns[pattern, pulse] >> 1)
        store_run(sums, 0, run)
        near[pattern], sums[RUN // 2] = sums[RUN // 2], -1.0
        most = np.float32(-1)
        for shift in range(RUN):
            most = max(most, sums[shift])
        where = 0
        for shift in range(RUN):
            where = max(where, shift * (sums[shift] == most))
        far[pattern], shifts[pattern] = most, where


@kernel
def _match(
    patterns: NDArray[np.uint16],
    listed: NDArray[np.int64],
    shifts: NDArray[np.int64],
    slots: NDArray[np.float64],
    rotations: Floats,
) -> tuple:
    """The best score of each listed pattern at its shift, with its row, frequency and amplitude.

    The score is a log-likelihood ratio that lets the noise be higher, so interference does not raise it.
    """
    count, pulses, frequencies = len(listed), patterns.shape[1], rotations.shape[2]
    scores, amplitudes = np.zeros(count), np.zeros(count)
    rows, best_frequencies = np.zeros(count, np.int64), np.zeros(count, np.int64)
    sums = np.empty((pulses, 2, frequencies), np.float32)
    for index in range(count):
        entries, heard, power, precision = patterns[listed[index]], 0, 1e-300, 1e-300
        kept = 1e-300
        for entry in entries:
            real, imag, weight, limit = slots[(entry >> 1) + shifts[index]]
            kept += limit * weight**2
            heard, power, precision = heard + (weight > 0), power + real**2 + imag**2, precision + weight**2
        for pulse in range(pulses):
            slot = entries[pulse] >> 1
            real, imag, weight, _ = slots[slot + shifts[index]]
            factor = (1 - 2 * np.int64(entries[pulse] & 1)) * weight / math.sqrt(precision)
            along, across = np.float32(real * factor), np.float32(imag * factor)
            for frequency in range(frequencies):
                cosine, sine = rotations[slot, 0, frequency], rotations[slot, 1, frequency]
                sums[pulse, 0, frequency] = along * cosine + across * sine
                sums[pulse, 1, frequency] = across * cosine - along * sine
        _hadamard(sums.ravel(), 2 * frequencies)
        best = np.float32(0)
        for row in range(pulses):
            for frequency in range(frequencies):
                explained = sums[row, 0, frequency] ** 2 + sums[row, 1, frequency] ** 2
                if explained > best:
                    best, rows[index], best_frequencies[index] = explained, row, frequency
        scores[index] = _misfit(power, heard) - _misfit(float(power - best), heard)
        amplitudes[index] = math.sqrt(best * precision) / kept
    return scores, rows, best_frequencies, amplitudes


@loop_kernel
def _misfit(power: float, slots: int) -> float:
    """The negative log-likelihood of this much power as noise, at the best variance of 1 or more."""
    return power if power <= slots else slots * (1 + math.log(power / slots))


@loop_kernel
def _hadamard(values: Floats, width: int) -> None:
    """In place, down the columns of `values[row, width]`."""
    while width < len(values):
        for start in range(0, len(values), 2 * width):
            low, high = values[start:], values[start + width :]
            for index in range(width):
                low[index], high[index] = low[index] + high[index], low[index] - high[index]
        width *= 2
