"""Searching a stream for bursts, in time and in frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd._kernels.simd import RUN, add_to_run, store_run, zero_run
from rodd.air.burst import PREAMBLE_SLOTS, WORD_SLOTS, Burst, BurstCode
from rodd.air.layout import SLOT_SAMPLES, SYNC_SLOTS
from rodd.air.pulse import SHIFT, add_pulses, envelope, matched_filter, timing_error
from rodd.air.window import BLOCK, Window

MARGIN = 32  # Samples needed before the first position searched, and after a burst at the last.

_STEP = 4  # Samples between the positions tried.
_SYNC_SCORE = 12.5  # Noise passes a few times a second, and is then refused by BurstCode.read.
_PROBE_SCORE = 16.0
# Two probes differ only in this many last pulses. Those of a wrong one score about 1, and the right one's 63.
_PROBE_TAIL, _PROBE_TAIL_SCORE = 2 * WORD_SLOTS, 22.0
_TRIES = 3  # A block.
_SEARCH_PPM = 65e-6  # Two crystals of 25 ppm, and some to spare.
_WIDEST = 3  # Filters on each side of the middle one.
_SHIFTS = np.arange(-8, 9, _STEP)
_FREQUENCY_BINS = 4096
_PULSE = np.array([envelope(tap - SLOT_SAMPLES / 2) for tap in range(SLOT_SAMPLES)])


class SyncScanner:
    """Finds sync bursts at any frequency that two crystals can differ by at this carrier, or at any."""

    def __init__(self, code: BurstCode, sample_rate: float, carrier: float | None) -> None:
        self.code = code
        # One matched filter serves about a slot rate of frequencies.
        reach = _SEARCH_PPM * carrier / sample_rate * SLOT_SAMPLES if carrier else _WIDEST
        each_side = min(max(math.ceil(reach - 0.5), 1), _WIDEST)
        self._filters = SHIFT + np.arange(-each_side, each_side + 1) / SLOT_SAMPLES
        self._changes = _changes(code.preamble).astype(np.float32)
        waveform = np.zeros(PREAMBLE_SLOTS * SLOT_SAMPLES, np.complex64)
        add_pulses(waveform, code.preamble, SLOT_SAMPLES / 2, float(SLOT_SAMPLES), 0.0, 0.0)
        self._template = waveform.conj()
        frequencies = scipy.fft.fftfreq(_FREQUENCY_BINS)
        self._bins = np.flatnonzero(np.abs(frequencies) <= (each_side + 0.75) / SLOT_SAMPLES)
        self._frequencies = frequencies[self._bins]

    def scan(
        self, samples: NDArray[np.complex64], first: int, count: int, known: range = range(0)
    ) -> list[Burst]:
        """The bursts that start in `samples[first : first + count]`, but for any that starts in `known`."""
        scores = _scores(samples, first, count // _STEP, _PULSE, self._filters, self._changes, 1, True)
        starts = (first + offset for offset in _peaks(scores, _SYNC_SCORE))
        found = (self._examine(samples, start) for start in starts if start not in known)
        return [burst for burst in found if burst]

    def scan_newest(self, window: Window, known: range = range(0)) -> list[Burst]:
        """The bursts that the window's last block completes, with their starts as stream indices."""
        first = len(window.samples) - BLOCK - self.code.samples - MARGIN
        bursts = self.scan(
            window.samples, first, BLOCK, range(known.start - window.first, known.stop - window.first)
        )
        return [replace(burst, start=burst.start + window.first) for burst in bursts]

    def _examine(self, samples: NDArray[np.complex64], start: int) -> Burst | None:
        begin = start - SLOT_SAMPLES // 2 + _SHIFTS[0]
        stretch = samples[begin : begin + len(self._template) + _SHIFTS[-1] - _SHIFTS[0]]
        sizes = np.abs(stretch)
        limit = 3 * np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] + np.float32(1e-30)
        rows = _despread(stretch / np.maximum(sizes, limit), self._template)
        spectra = scipy.fft.fft(rows, overwrite_x=True)
        shift, frequency = _strongest(spectra, self._bins)
        return self.code.read(samples, float(start + _SHIFTS[shift]), float(self._frequencies[frequency]))


def scan_for_probe(code: BurstCode, window: Window, counters: Sequence[int], fades: bool) -> Burst | None:
    """A radio's own probe, with one of these counters, if the window's last block completes one.

    One crystal keeps it on frequency, so a faint echo can be summed in phase. A probe lasts 33 ms at 1 MS/s,
    so an echo that `fades` can only be compared from pulse to pulse.
    """
    samples, first = window.samples, len(window.samples) - BLOCK - code.samples - MARGIN
    signs = (_changes(code.preamble) if fades else code.preamble).astype(np.float32)
    scores = _scores(samples, first, BLOCK // _STEP, _PULSE, np.array([SHIFT]), signs, code.spacing, fades)
    for offset in _peaks(scores, _PROBE_SCORE):
        start = float(first + offset)
        burst = _read_fading(code, samples, start, counters) if fades else code.read(samples, start, 0.0)
        if burst and burst.counter in counters:
            return replace(burst, start=burst.start + window.first)
    return None


def _read_fading(
    code: BurstCode, samples: NDArray[np.complex64], start: float, counters: Sequence[int]
) -> Burst | None:
    for _ in range(2):
        values, slopes = matched_filter(samples, start, float(code.spacing * SLOT_SAMPLES), 0.0, SYNC_SLOTS)
        start += float(np.clip(np.median(timing_error(values, slopes)), -8, 8))
    turns = np.exp(1j * np.angle(_changes(values)[1 - _PROBE_TAIL :]))
    tails = np.array([_changes(code.symbols(counter)[-_PROBE_TAIL:]) for counter in counters])
    scores = np.abs(tails @ turns) ** 2 / len(turns)
    if scores.max() < _PROBE_TAIL_SCORE:
        return None
    return Burst(
        counters[int(scores.argmax())], False, start, 0.0, 0.0, float(np.median(np.abs(values))), True
    )


def _changes(values: NDArray) -> NDArray:
    return values[1:] * values[:-1].conj()


def _peaks(scores: NDArray[np.float32], threshold: float) -> list[int]:
    """Sample offsets of the highest separate peaks, in order of time."""
    offsets: list[int] = []
    reach = 2 * SLOT_SAMPLES // _STEP
    while len(offsets) < _TRIES and scores[peak := int(scores.argmax())] > threshold:
        offsets.append(peak * _STEP)
        scores[max(peak - reach, 0) : peak + reach] = 0
    return sorted(offsets)


@kernel
def _despread(stretch: NDArray[np.complex64], template: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """A row for each shift, padded for the transform."""
    rows = np.zeros((len(_SHIFTS), _FREQUENCY_BINS), np.complex64)
    for shift in range(len(rows)):
        for index in range(len(template)):
            rows[shift, index] = stretch[shift * _STEP + index] * template[index]
    return rows


@loop_kernel
def _strongest(spectra: NDArray[np.complex64], bins: NDArray[np.int64]) -> tuple[int, int]:
    """The row with the most power in any of these bins, and which of them that is."""
    most, best_row, best_index = np.float32(-1), 0, 0
    for row in range(len(spectra)):
        for index in range(len(bins)):
            value = spectra[row, bins[index]]
            power = value.real**2 + value.imag**2
            if power > most:
                most, best_row, best_index = power, row, index
    return best_row, best_index


@kernel
def _scores(
    samples: NDArray[np.complex64],
    first: int,
    positions: int,
    pulse: NDArray[np.float64],
    frequencies: NDArray[np.float64],
    signs: NDArray[np.float32],
    spacing: int,
    differential: bool,
) -> NDArray[np.float32]:
    """How well the slots' phases match `signs` from each position, at the best of the frequencies.

    Only phases count, so a stronger signal spoils the slots it covers and no more, and the threshold
    needs no noise level. `differential` compares each slot with the next, which any frequency survives.
    """
    lag = spacing * SLOT_SAMPLES // _STEP
    span = positions + len(signs) * lag
    # Split by sample phase, so that every loop below runs over contiguous floats.
    columns = span + SLOT_SAMPLES // _STEP
    split, begin = np.zeros((_STEP, 2, columns + RUN), np.float32), first - SLOT_SAMPLES // 2
    for index in range(columns):
        for phase in range(_STEP):
            value = samples[np.uint64(begin + index * _STEP + phase)]
            split[phase, 0, index], split[phase, 1, index] = value.real, value.imag
    taps = np.arange(1, SLOT_SAMPLES)
    tap_places = taps % _STEP * split[0].size + taps // _STEP

    best, sums = np.zeros(positions, np.float32), np.empty((2, positions + RUN), np.float32)
    slots, terms = np.zeros((2, span + RUN), np.float32), np.zeros((3, 2, span + RUN), np.float32)
    sign_places, sign_weights = _in_pairs(signs, lag, terms[0].size)
    real, imag, filtered = terms[0, 0], terms[0, 1], slots if differential else terms[0]
    for frequency in frequencies:
        weights = (pulse[1:] * np.exp(-2j * np.pi * frequency * taps)).astype(np.complex64)
        _filter(split, split.shape[2], tap_places, weights, filtered)
        _keep_phase(filtered[0], filtered[1])
        if differential:
            _times_conjugate(real, imag, slots[0, lag:], slots[1, lag:], slots[0], slots[1])
        else:
            _remove_carrier(real, imag, frequency)
        for part in range(2):
            _add_and_subtract(terms[1, part], terms[2, part], terms[0, part], terms[0, part, lag:])
        _filter(terms, terms.shape[2], sign_places, sign_weights, sums)
        for index in range(positions):
            best[index] = max(
                best[index], (sums[0, index] ** 2 + sums[1, index] ** 2) / np.float32(len(signs))
            )
    return best


Floats = NDArray[np.float32]


@kernel
def _in_pairs(signs: Floats, lag: int, size: int) -> tuple[NDArray[np.int64], NDArray[np.complex64]]:
    """Half as many taps, over three arrays of this size: the terms, their sums and their differences."""
    places = np.arange(0, len(signs), 2) * lag
    for pair in range(len(signs) // 2):
        places[pair] += size if signs[2 * pair] == signs[2 * pair + 1] else 2 * size
    return places, signs[::2].astype(np.complex64)


@loop_kernel
def _add_and_subtract(sums: Floats, differences: Floats, first: Floats, second: Floats) -> None:
    for index in range(len(second)):
        sums[index], differences[index] = first[index] + second[index], first[index] - second[index]


@loop_kernel
def _filter(
    source: Floats, imag: int, places: NDArray[np.int64], weights: NDArray[np.complex64], target: Floats
) -> None:
    """`target[real or imaginary, n]` sums the source at each place + n. `imag` leads to that part of it."""
    for at in range(0, target.shape[1] - RUN, RUN):
        real = across = zero_run()
        for tap in range(len(places)):
            place, weight = at + places[tap], weights[tap]
            real = add_to_run(real, weight.real, source, place)
            across = add_to_run(across, weight.real, source, place + imag)
            if weight.imag:
                real = add_to_run(real, -weight.imag, source, place + imag)
                across = add_to_run(across, weight.imag, source, place)
        store_run(target, at, real)
        store_run(target, at + target.shape[1], across)


@loop_kernel
def _keep_phase(real: Floats, imag: Floats) -> None:
    for index in range(len(real)):
        scale = np.float32(1) / np.sqrt(real[index] ** 2 + imag[index] ** 2 + np.float32(1e-30))
        real[index] *= scale
        imag[index] *= scale


@loop_kernel
def _times_conjugate(real: Floats, imag: Floats, a: Floats, b: Floats, c: Floats, d: Floats) -> None:
    """(a + jb)(c - jd), as far as a reaches."""
    for index in range(len(a)):
        real[index] = a[index] * c[index] + b[index] * d[index]
        imag[index] = b[index] * c[index] - a[index] * d[index]


@loop_kernel
def _remove_carrier(real: Floats, imag: Floats, cycles: float) -> None:
    step, phasor = np.exp(-2j * np.pi * cycles * _STEP), 1 + 0j
    for index in range(len(real)):
        value = complex(real[index], imag[index]) * phasor
        real[index], imag[index] = value.real, value.imag
        phasor *= step
