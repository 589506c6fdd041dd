"""Pulses and noise made by hand, for testing one stage at a time."""

import numpy as np

from rodd import Codebook, Profile
from rodd.air.beacon import beacon_messages, beacon_table
from rodd.air.clock import Clock
from rodd.air.content import Content
from rodd.air.layout import layout_of
from rodd.air.pulse import add_pulses
from rodd.air.transmitter import Transmitter
from rodd.air.window import Window

LAYOUT = layout_of(Profile.parse("bench"))
NOISE = 1e-3
CLOCK = Clock(3, 200.0)  # Superframe 3 is neither quiet nor sparse.
NOTHING = np.zeros(0)


def noise(count=LAYOUT.samples + 400, seed=0):
    return (np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j] * NOISE / np.sqrt(2)).astype(
        np.complex64
    )


def pulses(symbols, snr_db, clock=CLOCK, delay=0.0, count=LAYOUT.samples + 400):
    samples = np.zeros(count, np.complex64)
    add_pulses(samples, symbols, clock.start + delay, clock.slot_length, clock.frequency, 0.1)
    return samples * np.float32(amplitude(snr_db))


def amplitude(snr_db):
    return NOISE * 10 ** (snr_db / 20)


def superframe(address, counter=CLOCK.counter, messages=()):
    """A radio's symbols: these data frames and its beacon."""
    symbols = np.zeros(LAYOUT.slots, np.int8)
    words = [Codebook(address, LAYOUT.profile).codeword(message) for message in messages]
    symbols[LAYOUT.data_start :][: 96 * len(words)] = np.ravel(words)
    symbols[LAYOUT.beacon_start :] = beacon_table(LAYOUT).codewords(
        beacon_messages(np.array([address]), counter)
    )[0]
    return symbols


def window(*parts, seed=0):
    return Window(noise(seed=seed) + sum(parts, np.complex64(0)), 0)


def transmitter_of(address, profile="bench", standalone=False):
    return Transmitter(Content(Codebook(address, profile)), standalone=standalone)
