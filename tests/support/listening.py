"""Plays a signal through the channel, and measures what comes out."""

import numpy as np

from rodd.sim.channel import Channel
from rodd.sim.channel.hardware import NOISE_LEVEL
from rodd.sim.scenario import Link, Radio, Scenario

RATE = 1e6


def radio(address, **changes):
    return Radio(address, **{"start": 0, "ppm": 0, "drift": 0, "latency": 0.001, "echo_db": -100, **changes})


def pair(snr_db=45, link=None, **settings):
    return Scenario((radio(1), radio(2)), (Link((1, 2), snr_db, **{"delay": 0, **(link or {})}),), **settings)


def listen(air, seconds, pattern=(0,), seed=0):
    """The first radio repeats the pattern. Returns what each radio hears, in units of the noise, less DC."""
    channel = air if isinstance(air, Channel) else Channel(air, seed)
    pattern, sent, steps, end = np.asarray(pattern, np.complex64), 0, [], channel.time + seconds
    while channel.time < end:
        count = channel.wanted(0)
        channel.push(0, pattern[(sent + np.arange(count)) % len(pattern)])
        sent += count
        steps.append(channel.step())
    heard = [np.concatenate(parts).astype(complex) / NOISE_LEVEL for parts in zip(*steps, strict=True)]
    return [samples - samples.sum() / max(len(samples), 1) for samples in heard]


QUARTER = 0.999 * np.array([1, 1j, -1, -1j])  # a tone at a quarter of the sample rate


def gains(samples, block):
    """The gain that QUARTER met, in each block of samples."""
    samples = samples[2000:][: (len(samples) - 2000) // block * block]
    return (samples.reshape(-1, 4) @ QUARTER.conj() / 4).reshape(-1, block // 4).mean(axis=1)


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def peak_hz(samples):
    spectrum = np.abs(np.fft.fft(samples * np.hanning(len(samples)), 4 * len(samples)))
    return np.fft.fftfreq(len(spectrum), 1 / RATE)[spectrum.argmax()]
