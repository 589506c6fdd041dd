"""The modulation and coding schemes (MCS) that a frame may have, and how much signal each needs."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import kernel, loop_kernel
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
    return _crossings(_surplus(load), _shares(snrs.ravel()))


@kernel
def _shares(snrs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Of the cells that are nearest to each of _LEVELS_DB."""
    places, shares = np.empty(len(snrs), np.uint8), np.zeros(len(_LEVELS_DB), np.float32)
    for index in range(len(snrs)):
        level = np.float32(10 / math.log(10)) * quick_math.log(snrs[index] + np.float32(1e-9))
        place = min(level + np.float32(0.5 - _LEVELS_DB[0]), np.float32(len(shares) - 1))
        places[index] = np.int32(place) if place > 0 else 0
    for nearest in places:
        shares[nearest] += np.float32(1)
    return shares / np.float32(len(snrs))


@kernel
def _crossings(surplus: NDArray[np.float32], shares: NDArray[np.float32]) -> NDArray[np.float32]:
    """The loss in dB at which each rate's surplus, over cells in these shares, passes zero."""
    losses = np.empty(len(surplus), np.float32)
    for rate in range(len(surplus)):
        short, enough = 0, len(_SHORTFALLS_DB) - 1
        while enough - short > 1:
            middle = (short + enough) // 2
            short, enough = (middle, enough) if _dot(surplus[rate, middle], shares) < 0 else (short, middle)
        under, over = _dot(surplus[rate, short], shares), _dot(surplus[rate, enough], shares)
        losses[rate] = _SHORTFALLS_DB[enough] + min(max(over / (over - under + 1e-9), 0), 1)
    return losses


@loop_kernel
def _dot(one: NDArray[np.float32], other: NDArray[np.float32]) -> np.float32:
    total = np.float32(0)
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@functools.cache
def _surplus(load: float) -> NDArray[np.float32]:
    """[rate, dB lost, a cell's SNR]: the information that the cell carries, over what the rate needs."""
    tables = []
    for rate in MCS_TABLE:
        snr_db = _LEVELS_DB - _SHORTFALLS_DB[:, None] + rate.back_off.power_db
        clean_db = -10 * np.log10(10 ** (-snr_db / 10) + 10 ** (rate.back_off.distortion_db / 10))
        tables.append(
            qam.information(rate.bits_per_symbol, clean_db)
            - load * qam.information(rate.bits_per_symbol, rate.needed_db)
        )
    return np.array(tables, np.float32)
