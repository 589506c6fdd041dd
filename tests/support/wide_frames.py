"""The wide profile's frames, as a receiver hears them."""

import numpy as np

from rodd.air.clock import Clock
from rodd.modems.wide import ofdm
from rodd.modems.wide.cancellation import Canceller, Demodulated

CLOCK = Clock(77, 20.3, 0.11, 4e-5)
SAMPLES = 42_600


def noise(seed=0):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (SAMPLES, 2)).view(complex).ravel()


def heard(samples, *frames, decoder=None, seed=0):
    """`samples` are in units of the noise."""
    receptions = [Demodulated(frame) for frame in frames]
    grid = ofdm.demodulate((samples + noise(seed)).astype(np.complex64), CLOCK)
    (decoder or Canceller()).decode(grid, receptions)
    return receptions


def gain(db):
    return 10 ** (db / 20)
