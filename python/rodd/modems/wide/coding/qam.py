"""Gray-coded square QAM of unit power. Bits are [depth, point]: rows 0 and 1 are the signs of I and Q."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel


@kernel
def _half_spacing(bits_per_symbol: int) -> float:
    return math.sqrt(1.5 / (2**bits_per_symbol - 1))


def modulate(bits: NDArray[np.uint8]) -> NDArray[np.complex64]:
    return _look_up(np.ascontiguousarray(bits), _constellation(len(bits)))


@kernel
def _look_up(bits: NDArray[np.uint8], constellation: NDArray[np.complex64]) -> NDArray[np.complex64]:
    labels, points = np.zeros(bits.shape[1], np.uint8), np.empty(bits.shape[1], np.complex64)
    for row in range(len(bits)):
        for index in range(len(labels)):
            labels[index] += labels[index] + bits[row, index]
    for index in range(len(labels)):
        points[index] = constellation[labels[index]]
    return points


@functools.cache
def _constellation(bits_per_symbol: int) -> NDArray[np.complex64]:
    """By label, whose highest bit is row 0."""
    bits = np.arange(2**bits_per_symbol) >> np.arange(bits_per_symbol)[::-1, None] & 1
    signs = (1 - 2 * bits.astype(np.float32)).reshape(bits_per_symbol // 2, 2, -1)
    levels = signs[-1]
    for layer in range(1, bits_per_symbol // 2):
        levels = signs[-1 - layer] * (2**layer - levels)
    return (levels[0] + 1j * levels[1]) * np.float32(_half_spacing(bits_per_symbol))


@kernel
def beliefs(
    points: NDArray[np.complex64], snrs: NDArray[np.float32], bits_per_symbol: int
) -> NDArray[np.float32]:
    """log(P(0) / P(1)) of each bit, from its distance to the nearest boundary between its two values."""
    unit = _half_spacing(bits_per_symbol)
    values, scale = np.empty((bits_per_symbol, len(points)), np.float32), np.float32(4 * unit)
    for index in range(len(points)):
        values[0, index] = points[index].real * scale * snrs[index]
        values[1, index] = points[index].imag * scale * snrs[index]
    for row in range(2, bits_per_symbol):
        boundary = np.float32(scale * unit * (1 << (bits_per_symbol // 2 - row // 2)))
        for index in range(len(points)):
            values[row, index] = boundary * snrs[index] - abs(values[row - 2, index])
    return values


def information(bits_per_symbol: int, snr_db: NDArray | float) -> NDArray[np.float64]:
    """The bits that a point carries to a decoder that treats its bits apart, at this SNR."""
    return np.asarray(np.interp(snr_db, *_information_curve(bits_per_symbol)))


@functools.cache
def _information_curve(bits_per_symbol: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    snr_db = np.arange(-30, 35, 0.5, np.float64)
    labels = (np.arange(2 ** (bits_per_symbol // 2)) >> np.arange(bits_per_symbol // 2)[:, None] & 1).astype(
        np.uint8
    )
    levels = modulate(np.repeat(labels, 2, axis=0)).real.astype(float)
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    # [SNR, level sent, noise, level supposed]
    gaps = 10 ** (snr_db / 20)[:, None, None, None] * (levels[:, None, None] - levels) + nodes[:, None]
    likelihoods = np.exp(-(gaps**2))
    lost = np.zeros(len(snr_db))
    for label in labels:
        agreeing = (likelihoods * (label[:, None, None] == label)).sum(axis=-1)
        lost += np.log2(likelihoods.sum(axis=-1) / agreeing).mean(axis=1) @ weights / math.sqrt(math.pi)
    return snr_db, bits_per_symbol - 2 * lost
