"""Taking the phase noise of the own oscillator's leak out of the OFDM slots.

Under a very loud echo the leak is a strong carrier in the middle of the band. The tone canceller removes it,
but not its phase noise, which is broad. That noise lies wholly at right angles to the leak, while a
neighbour's signal has no direction, so the other half of each sample is clean.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

_LOPSIDED = 0.1  # The share of a slot's power that has a direction. Chance gives 0.01.
_SMOOTHING = 9  # bins


def without_leak_noise(waves: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """`waves[slot, sample]`, with the noisy half weighted down where it holds more noise than signal."""
    some = waves[::4]
    lopsided = np.mean((some * some).sum(axis=1) / ((some * some.conj()).real.sum(axis=1) + 1e-30))
    if abs(lopsided) < _LOPSIDED:
        return waves
    direction = np.complex64(np.exp(0.5j * np.angle(lopsided)))
    turned = waves * direction.conjugate()
    noisy, clean = scipy.fft.rfft(turned.real), np.mean(turned.imag**2, axis=1) * waves.shape[1]
    quiet = np.argsort(clean)[: len(clean) // 4]
    excess = np.mean(np.abs(noisy[quiet]) ** 2, axis=0) - clean[quiet].mean()
    excess = np.maximum(scipy.ndimage.uniform_filter1d(excess, _SMOOTHING), 0)
    turned.real = scipy.fft.irfft(noisy * (clean[:, None] / (clean[:, None] + excess + 1e-30)))
    return turned * direction
