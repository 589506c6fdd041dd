"""Successive interference cancellation: each frame that decodes is subtracted, and the rest try again.

A frame's gains are first fitted with weaker frames still under it, which limits how deeply it cancels. So
before a frame is given up, those over it are fitted again to what is left.

The radio's own slots need no mask: its echo shows as noise in them, and they count for nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.modems.wide import ofdm
from rodd.modems.wide.control import NO_MCS, Header
from rodd.modems.wide.estimate import Estimate, Estimator, Reals
from rodd.modems.wide.frame import Frame, back_off_of
from rodd.modems.wide.scattered import ScatteredFrame

_EVERY_SUBCARRIER = np.arange(len(ofdm.SUBCARRIERS))
_SPUR_MEMORY = 0.6
_SPUR_LEVEL = 1.5  # A subcarrier's noise over the median, below which it is taken for chance.
_NO_POINTS = np.zeros(0, np.complex64)


@dataclass
class Demodulated:
    frame: Frame | ScatteredFrame
    last_header: Header | None = None  # of an earlier superframe: its lanes are probably still in use
    header: Header | None = None
    data: bytes | None = None  # None if it failed, and empty if there was none
    slots: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    # [row, subcarrier]: what a cell would have had at full scale, undistorted; empty if it was not measured
    snrs: Reals = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    points: NDArray[np.complex64] = field(default_factory=lambda: _NO_POINTS)  # equalised data cells

    @property
    def rate(self) -> int:
        """As far as it is known."""
        if isinstance(self.frame, ScatteredFrame):
            return self.frame.rate
        header = self.header or self.last_header
        return header.rate if header else NO_MCS


@dataclass
class _Subtracted:
    reception: Demodulated
    sent: ofdm.Grid  # of unit power, distortion included
    gains: ofdm.Grid


class Canceller:
    """Remembers only which subcarriers are noisier than the rest, as under a tone or a radio's LO."""

    def __init__(self) -> None:
        self._noise_shape = np.ones(len(ofdm.SUBCARRIERS), np.float32)
        self._use_spurs(self._noise_shape.copy())

    def decode(self, grid: ofdm.Grid, receptions: list[Demodulated]) -> None:
        """Fill in the receptions, best given strongest first, and take what decodes out of the grid."""
        waiting, subtracted, refitted = receptions, list[_Subtracted](), 0
        while waiting:
            known, failed = len(subtracted), []
            for reception in waiting:
                if frame := self._attempt(grid, reception):
                    subtracted.append(frame)
                else:
                    failed.append(reception)
            waiting, wanted = failed, _slots_of(failed)
            over = [index for index, frame in enumerate(subtracted) if wanted[frame.reception.slots].any()]
            if not over or over[-1] < refitted:
                break
            if over[-1] < known:
                refitted = known
                for index in over:
                    self._refit(grid, subtracted[index])
        left = _power(grid)
        noise = (left @ (1 / self._spurs) / len(ofdm.SUBCARRIERS) + 1e-20).astype(np.float32)
        for frame in subtracted:
            one = frame.reception
            one.snrs = _snrs(frame.gains, noise[one.slots] * back_off_of(one.rate).power, self._spurs)
        self._learn_spurs(left)

    def skim(self, grid: ofdm.Grid, receptions: list[Demodulated]) -> bool:
        """Read the frames as they lie and measure nothing, for half the work; returns whether all decoded."""
        # Weakest first, to give up soonest.
        for reception in reversed(receptions):
            self._read(grid, reception)
            if reception.data is None:
                return False
        return True

    def _attempt(self, grid: ofdm.Grid, reception: Demodulated) -> _Subtracted | None:
        link, back_off = self._read(grid, reception), back_off_of(reception.rate)
        if not reception.header or reception.data is None:
            reception.snrs = _snrs(link.gains, link.noise * back_off.power, self._spurs)
            return None
        # With every cell known, distortion included, the gains and the noise are measured far better.
        sent = ofdm.reduce_papr(reception.frame.cells(reception.header, reception.data), back_off.level_db)
        sent *= np.sqrt(len(ofdm.SUBCARRIERS) / back_off.power)
        frame = _Subtracted(reception, sent, link.gains)
        _add(grid, reception.slots, -link.gains, sent)
        self._refit(grid, frame)
        return frame

    def _read(self, grid: ofdm.Grid, reception: Demodulated) -> Estimate:
        """Fill in as much of the header and data as decodes; returns the link as its pilots show it."""
        frame = reception.frame
        link, snrs = self._equalise(grid, reception, reception.header or reception.last_header)
        if isinstance(frame, ScatteredFrame):
            if reception.data is None:
                reception.header, reception.data = frame.read(reception.points, snrs)
            return link
        reception.header = header = reception.header or frame.read_header(
            reception.points, snrs, reception.last_header
        )
        if header and not np.array_equal(frame.slots(header), reception.slots):
            link, snrs = self._equalise(grid, reception, header)
        if header and reception.data is None:
            reception.data = frame.read_data(header, reception.points, snrs)
        return link

    def _equalise(
        self, grid: ofdm.Grid, reception: Demodulated, header: Header | None
    ) -> tuple[Estimate, Reals]:
        """The link on the slots of this header, and the SNR of each of its data cells."""
        reception.slots = slots = reception.frame.slots(header)
        cells = grid[slots]
        link = self._from_pilots.estimate(
            cells.take(ofdm.PILOTS, 1) * reception.frame.pilots(slots).conj(), slots
        )
        reception.points, snrs = _data_cells(cells, link.gains, link.noise, link.doubt, self._spurs)
        return link, snrs

    def _refit(self, grid: ofdm.Grid, frame: _Subtracted) -> None:
        """Move into its gains what the grid still holds of it."""
        slots = frame.reception.slots
        gains = self._from_all.estimate(_seen_gains(grid, slots, frame.gains, frame.sent), slots).gains
        _add(grid, slots, frame.gains - gains, frame.sent)
        frame.gains = gains

    def _learn_spurs(self, left: Reals) -> None:
        powers = left.astype(float)
        weights = 1 / (powers.mean(axis=1) + 1e-20) ** 2
        shape = weights @ powers + 1e-30
        self._noise_shape += (1 - _SPUR_MEMORY) * (
            shape / np.sort(shape)[len(shape) // 2] - self._noise_shape
        )
        spurs = np.where(self._noise_shape > _SPUR_LEVEL, self._noise_shape, np.float32(1))
        if not np.array_equal(spurs, self._spurs):
            self._use_spurs(spurs)

    def _use_spurs(self, spurs: Reals) -> None:
        self._spurs = spurs
        self._from_pilots, self._from_all = Estimator(ofdm.PILOTS, spurs), Estimator(_EVERY_SUBCARRIER, spurs)


def _power(grid: ofdm.Grid) -> Reals:
    return grid.real**2 + grid.imag**2


def _slots_of(frames: list[Demodulated]) -> NDArray[np.bool_]:
    used = np.zeros(ofdm.SLOTS, bool)
    for frame in frames:
        used[frame.slots] = True
    return used


@loop_kernel
def _add(grid: ofdm.Grid, slots: NDArray[np.int64], gains: ofdm.Grid, sent: ofdm.Grid) -> None:
    for row in range(len(slots)):
        cells = grid[slots[row]]
        for column in range(len(cells)):
            cells[column] += gains[row, column] * sent[row, column]


@kernel
def _seen_gains(grid: ofdm.Grid, slots: NDArray[np.int64], gains: ofdm.Grid, sent: ofdm.Grid) -> ofdm.Grid:
    seen = np.empty_like(gains)
    for row in range(len(slots)):
        left = grid[slots[row]]
        for column in range(len(left)):
            seen[row, column] = gains[row, column] + left[column] * sent[row, column].conjugate()
    return seen


@kernel
def _snrs(gains: ofdm.Grid, noise: Reals, spurs: Reals) -> Reals:
    snrs = np.empty(gains.shape, np.float32)
    for row in range(len(gains)):
        for column in range(len(spurs)):
            gain = gains[row, column]
            snrs[row, column] = (gain.real**2 + gain.imag**2) / (noise[row] * spurs[column])
    return snrs


@kernel
def _noise_of(cells: ofdm.Grid, gains: ofdm.Grid, from_pilots: np.float32, spurs: Reals) -> np.float32:
    """In a slot where it outweighs the frame, the power of all cells tells it better than the few pilots."""
    total = own = np.float32(0)
    for column in range(len(cells)):
        total += (cells[column].real ** 2 + cells[column].imag ** 2) / spurs[column]
        own += (gains[column].real ** 2 + gains[column].imag ** 2) / spurs[column]
    if own >= from_pilots * len(cells):
        return from_pilots
    return np.float32(max((total - own) / len(cells), from_pilots / 2))


@kernel
def _data_cells(
    cells: ofdm.Grid, gains: ofdm.Grid, noise: Reals, doubt: Reals, spurs: Reals
) -> tuple[NDArray[np.complex64], Reals]:
    """Row after row: each one equalised, and its SNR."""
    count = len(cells) * len(ofdm.DATA)
    points, snrs, place = np.empty(count, np.complex64), np.empty(count, np.float32), 0
    for row in range(len(cells)):
        level = _noise_of(cells[row], gains[row], noise[row], spurs) * (np.float32(1) + doubt[row])
        for column in ofdm.DATA:
            gain = gains[row, column]
            power = gain.real**2 + gain.imag**2 + np.float32(1e-30)
            points[place] = cells[row, column] * gain.conjugate() * (np.float32(1) / power)
            snrs[place] = power / (level * spurs[column])
            place += 1
    return points, snrs
