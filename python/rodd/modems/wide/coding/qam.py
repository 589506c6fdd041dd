"""Gray-coded square QAM of unit power. Bits are [depth, point]: rows 0 and 1 are the signs of I and Q."""

import functools
import math

import numpy as np
from numpy.typing import NDArray


def _half_spacing(bits_per_symbol: int) -> float:
    return math.sqrt(1.5 / (2**bits_per_symbol - 1))


def modulate(bits: NDArray[np.uint8]) -> NDArray[np.complex64]:
    labels = bits[0]
    for row in bits[1:]:
        labels = labels + labels + row
    return _constellation(len(bits)).take(labels)


@functools.cache
def _constellation(bits_per_symbol: int) -> NDArray[np.complex64]:
    """By label, whose highest bit is row 0."""
    bits = np.arange(2**bits_per_symbol) >> np.arange(bits_per_symbol)[::-1, None] & 1
    signs = (1 - 2 * bits.astype(np.float32)).reshape(bits_per_symbol // 2, 2, -1)
    levels = signs[-1]
    for layer in range(1, bits_per_symbol // 2):
        levels = signs[-1 - layer] * (2**layer - levels)
    return (levels[0] + 1j * levels[1]) * np.float32(_half_spacing(bits_per_symbol))


def beliefs(
    points: NDArray[np.complex64], snrs: NDArray[np.float32], bits_per_symbol: int
) -> NDArray[np.float32]:
    """log(P(0) / P(1)) of each bit, from its distance to the nearest boundary between its two values."""
    unit = _half_spacing(bits_per_symbol)
    distances = np.empty((bits_per_symbol // 2, 2, len(points)), np.float32)
    distances[0, 0], distances[0, 1] = points.real, points.imag
    for layer in range(1, bits_per_symbol // 2):
        distances[layer] = unit * 2 ** (bits_per_symbol // 2 - layer) - np.abs(distances[layer - 1])
    return distances.reshape(bits_per_symbol, -1) * (np.float32(4 * unit) * snrs)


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
