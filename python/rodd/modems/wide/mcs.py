"""The modulation and coding schemes (MCS) that a frame may have, and how much signal each needs."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.jit import kernel
from rodd.modems.wide.coding import qam


@dataclass(frozen=True)
class BackOff:
    """Less back-off gives more power under the same peak, and more distortion."""

    level_db: float  # before the peaks are limited, against full scale
    power_db: float  # of the cells after that
    distortion_db: float  # against the cells

    @property
    def power(self) -> np.float32:
        return np.float32(10 ** (self.power_db / 10))


@dataclass(frozen=True)
class Mcs:
    bits_per_symbol: int  # coded bits in a cell
    efficiency_x12: int  # the spectral efficiency, as message bits in twelve cells
    back_off: BackOff
    needed_db: float  # cells over noise and distortion, for 99% of frames; benchmarks/wide_code.py


_HARD, _FIRM, _EVEN = BackOff(-2.5, -4.3, -13), BackOff(-4, -4.9, -17), BackOff(-5.5, -5.8, -22)
_SOFT, _GENTLE = BackOff(-7, -7.1, -28), BackOff(-8, -8.0, -34)

MCS_TABLE = (
    Mcs(2, 3, _HARD, -4.0),
    Mcs(2, 4, _HARD, -3.0),
    Mcs(2, 6, _HARD, -1.3),
    Mcs(2, 8, _HARD, 0.2),
    Mcs(2, 11, _HARD, 1.9),
    Mcs(2, 14, _FIRM, 3.3),
    Mcs(2, 18, _FIRM, 5.3),
    Mcs(4, 23, _EVEN, 7.4),
    Mcs(4, 28, _EVEN, 9.0),
    Mcs(4, 34, _EVEN, 11.0),
    Mcs(6, 41, _SOFT, 13.5),
    Mcs(6, 48, _SOFT, 15.5),
    Mcs(6, 54, _GENTLE, 17.2),
    Mcs(6, 60, _GENTLE, 19.0),
)

_LEVELS_DB = np.arange(-20, 51)
_SHORTFALLS_DB = np.arange(60, -16, -1)


def headroom(snrs: NDArray[np.float32], load: float = 1.0) -> NDArray[np.float32]:
    """For each rate, the dB that these cells could lose and still carry it; negative if they cannot.

    `snrs` are what the cells would have if they were sent at full scale, undistorted. They carry `load`
    times the usual bits.
    """
    shares = _shares(10 * np.log10(snrs.ravel() + np.float32(1e-9)))
    return _crossings((_surplus(load) @ shares).reshape(len(MCS_TABLE), -1))


def carries(snrs: NDArray[np.float32], load: float) -> NDArray[np.bool_]:
    """Whether each rate's headroom is positive, for a fraction of the work."""
    unreduced = _surplus(load)[_SHORTFALLS_DB[0] :: len(_SHORTFALLS_DB)]
    return np.asarray(unreduced @ _shares(10 * np.log10(snrs.ravel() + np.float32(1e-9))) >= 0)


@kernel
def _shares(levels_db: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of the cells that are nearest to each of _LEVELS_DB."""
    shares = np.zeros(len(_LEVELS_DB), np.float32)
    for level in levels_db:
        place = min(level - _LEVELS_DB[0], len(shares) - 1)
        shares[int(place + 0.5) if place > 0 else 0] += 1
    return shares / np.float32(len(levels_db))


@kernel
def _crossings(surplus: NDArray[np.float32]) -> NDArray[np.float32]:
    """The loss in dB at which each row of `surplus[rate, dB lost]` passes zero."""
    losses = np.empty(len(surplus), np.float32)
    for rate, row in enumerate(surplus):
        last = 1
        while last < len(row) - 1 and row[last] < 0:
            last += 1
        losses[rate] = _SHORTFALLS_DB[last] + min(max(row[last] / (row[last] - row[last - 1] + 1e-9), 0), 1)
    return losses


@functools.cache
def _surplus(load: float) -> NDArray[np.float32]:
    """[rate and dB lost, a cell's SNR]: the information that the cell carries, over what the rate needs."""
    tables = []
    for rate in MCS_TABLE:
        snr_db = _LEVELS_DB - _SHORTFALLS_DB[:, None] + rate.back_off.power_db
        clean_db = -10 * np.log10(10 ** (-snr_db / 10) + 10 ** (rate.back_off.distortion_db / 10))
        tables.append(
            qam.information(rate.bits_per_symbol, clean_db)
            - load * qam.information(rate.bits_per_symbol, rate.needed_db)
        )
    return np.concatenate(tables).astype(np.float32)
