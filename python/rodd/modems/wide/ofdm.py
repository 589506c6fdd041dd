"""The modem: a slot is one tapered OFDM symbol, and a grid is [slot, subcarrier]."""

import cmath
import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, SYNC_SLOTS
from rodd.modems.wide.leak import without_leak_noise

Grid = NDArray[np.complex64]

SLOTS = 120
SLOT_LENGTH = 288  # samples
POINTS = 256
SUBCARRIERS = np.arange(-96, 97)
PILOTS = np.flatnonzero(SUBCARRIERS % 8 == 0)
DATA = np.flatnonzero(SUBCARRIERS % 8 != 0)

_SILENCE, _RAMP, _PREFIX = 2, 6, 16
_ORIGIN = _SILENCE + _RAMP + _PREFIX  # Where every subcarrier has the phase of its cell.
_EARLIEST = 3  # Samples that a path may be early; the rest of the prefix is for late ones.
_PEAK_POINTS, _PEAK_LEVEL, _PEAK_STEP, _PEAK_ROUNDS = 384, 0.95, 1.5, 2


def reduce_papr(grid: Grid, level_db: float) -> Grid:
    """Cells of unit power, brought to this level against full scale, less what would pass full scale.

    The cuts stay inside the band, and a receiver that has decoded the cells can repeat them.
    """
    grid = grid * np.float32(10 ** (level_db / 20) / np.sqrt(len(SUBCARRIERS)))
    for _ in range(_PEAK_ROUNDS):
        wave = _to_time(grid, _PEAK_POINTS)
        _keep_excess(wave.ravel(), _PEAK_LEVEL, _PEAK_STEP)
        grid -= _to_cells(wave)
    return grid


def modulate(grid: Grid, slots: NDArray[np.int64], clock: Clock, phase: float) -> tuple[int, Grid]:
    """The index of the first sample, and the samples of all slots, with row i of the grid in `slots[i]`.

    The carrier has turned `phase` cycles at the clock's start.
    """
    edges = _edges(clock)
    starts = np.ceil(edges[slots]).astype(np.int64)
    timing_error, cells = starts - edges[slots], grid.copy()
    _turn(cells, phase + clock.frequency * (starts - clock.start), timing_error / POINTS)
    first = int(edges[0])
    samples = np.zeros(int(edges[-1]) + SLOT_LENGTH + 1 - first, np.complex64)
    _lay_out(_to_time(cells, POINTS), starts - first, timing_error, _carrier(clock.frequency), samples)
    return first, samples


def demodulate(samples: NDArray[np.complex64], clock: Clock) -> Grid:
    """All slots of the superframe, with `clock` stated in indices of `samples`."""
    origins = _edges(clock) + _ORIGIN
    starts = np.rint(origins - _EARLIEST).astype(np.int64)
    grid = _to_cells(without_leak_noise(_cut_out(samples, starts)) * _carrier(-clock.frequency)[:POINTS])
    _turn(grid, -clock.frequency * (starts - clock.start), (origins - starts) / POINTS)
    return grid


def _edges(clock: Clock) -> NDArray[np.float64]:
    return (
        clock.start + (SYNC_SLOTS - 0.5 + np.arange(SLOTS) * SLOT_LENGTH / SLOT_SAMPLES) * clock.slot_length
    )


def _carrier(frequency: float) -> NDArray[np.complex64]:
    return np.exp(2j * np.pi * frequency * np.arange(SLOT_LENGTH)).astype(np.complex64)


@loop_kernel
def _keep_excess(wave: NDArray[np.complex64], level: float, factor: float) -> None:
    """Leave only what each sample has beyond this level, times `factor`."""
    for index in range(len(wave)):
        value = wave[index]
        size = np.sqrt(max(value.real**2 + value.imag**2, np.float32(level**2)))
        share = np.float32(factor) * (size - np.float32(level)) / size
        wave[index] = complex(value.real * share, value.imag * share)


@loop_kernel
def _turn(grid: Grid, cycles: NDArray[np.float64], slopes: NDArray[np.float64]) -> None:
    """Turn each row by its `cycles`, and by its slope more for each subcarrier."""
    for row in range(len(grid)):
        phasor = cmath.rect(1.0, 2 * math.pi * (cycles[row] + slopes[row] * SUBCARRIERS[0]))
        step = cmath.rect(1.0, 2 * math.pi * slopes[row])
        for column in range(grid.shape[1]):
            grid[row, column] *= np.complex64(phasor)
            phasor *= step


@loop_kernel
def _lay_out(
    waves: Grid,
    starts: NDArray[np.int64],
    timing_error: NDArray[np.float64],
    carrier: NDArray[np.complex64],
    samples: NDArray[np.complex64],
) -> None:
    """Each row's symbol, held to full scale, with its prefix and taper, into `samples` from its start."""
    for row in range(len(waves)):
        for step in range(SLOT_LENGTH - 1):
            value = waves[row, (step - _ORIGIN) & (POINTS - 1)]
            inside = SLOT_LENGTH / 2 - _SILENCE - abs(step + timing_error[row] - SLOT_LENGTH / 2)
            taper = 1.0 if inside >= _RAMP else math.sin(math.pi / 2 * max(inside, 0) / _RAMP) ** 2
            scale = np.float32(taper) / np.sqrt(max(value.real**2 + value.imag**2, np.float32(1)))
            samples[starts[row] + step] = value * carrier[step] * scale


@kernel
def _cut_out(samples: NDArray[np.complex64], starts: NDArray[np.int64]) -> Grid:
    """A row from each start. One that reaches outside `samples` is zero."""
    waves = np.zeros((len(starts), POINTS), np.complex64)
    for row, start in enumerate(starts):
        if 0 <= start <= len(samples) - POINTS:
            part = samples[start:]
            for step in range(POINTS):
                waves[row, step] = part[step]
    return waves


def _to_time(grid: Grid, points: int) -> Grid:
    half = len(SUBCARRIERS) // 2
    spectrum = np.zeros((len(grid), points), np.complex64)
    spectrum[:, -half:], spectrum[:, : half + 1] = grid[:, :half], grid[:, half:]
    return scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)


def _to_cells(wave: Grid) -> Grid:
    half = len(SUBCARRIERS) // 2
    spectrum = scipy.fft.fft(wave, norm="forward", overwrite_x=True)
    return np.concatenate([spectrum[:, -half:], spectrum[:, : half + 1]], axis=1)
