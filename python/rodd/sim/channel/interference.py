"""Other people's signals. Each is one waveform in the air, which every radio hears through its own flaws."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from rodd.sim.channel.filters import BEHIND, PASSBAND, Floats, interferer_response, interpolator, to_antenna
from rodd.sim.channel.replay import replay
from rodd.sim.scenario import Interferer, Scenario, pick

_MARGIN = 32  # Samples kept on each side of a step, for the receivers' filters.
_NOISE_BLOCK = 4096

Blocks = Iterator[NDArray[np.complex64]]


class InterferenceSource:
    """A waveform of unit power: a steady `leakage` plus `blocks`, `frequency` Hz from the scenario's carrier.

    After `radiate`, the attributes describe that step.
    """

    def __init__(
        self, rate: float, blocks: Blocks, leakage: complex = 0j, frequency: float = 0.0, chirp: float = 0.0
    ) -> None:
        self.rate, self.leakage, self.chirp = rate, leakage, chirp
        self.noise_density = 0.0
        self._blocks, self._frequency = blocks, frequency
        # The first block is fetched now, so that a bad capture is told at once.
        self._held = np.concatenate([np.zeros(_MARGIN, np.complex64), next(blocks)])
        self._first = -_MARGIN

    def radiate(self, time: float, duration: float, ideal: bool) -> None:
        self.offset = self._frequency + self.chirp * (time + duration / 2)
        self.phase = (self._frequency + self.chirp * time / 2) * time % 1
        first = math.floor(time * self.rate) - _MARGIN
        count = math.ceil(duration * self.rate) + 2 * _MARGIN
        self._held, self._first = self._held[first - self._first :], first
        while len(self._held) < count:
            self._held = np.concatenate([self._held, next(self._blocks)])
        samples = self._held[:count]
        self.sounding = bool(self.leakage or samples.any())
        self.antenna: Floats = to_antenna(np.array([samples.real, samples.imag]), interpolator(ideal))
        self.position = time * self.rate - first - BEHIND


def _tone(interferer: Interferer, scenario: Scenario, rng: np.random.Generator) -> InterferenceSource:
    edge = PASSBAND * scenario.sample_rate
    frequency = pick((-edge, edge) if interferer.frequency is None else interferer.frequency, rng)
    drift, steady = pick(interferer.drift or 0.0, rng), complex(np.exp(2j * np.pi * rng.random()))
    silence = itertools.repeat(np.zeros(_NOISE_BLOCK, np.complex64))
    return InterferenceSource(scenario.sample_rate, silence, steady, frequency, drift)


def _bursts(interferer: Interferer, scenario: Scenario, rng: np.random.Generator) -> InterferenceSource:
    assert interferer.duration is not None
    assert interferer.period is not None
    rate = scenario.sample_rate
    centre, start = pick(interferer.frequency or 0.0, rng) / rate, rng.uniform(0, interferer.period) * rate
    if interferer.bandwidth is None:
        # The level is that of what the receivers' filter lets in.
        spectrum = np.full(
            _NOISE_BLOCK, 1 / np.square(interferer_response(scenario.ideal)).sum() / _NOISE_BLOCK
        )
    else:
        width = interferer.bandwidth / rate
        size = max(_NOISE_BLOCK, 2 ** math.ceil(math.log2(16 / width)))
        covered = np.clip((width / 2 - np.abs(np.fft.fftfreq(size, 1) - centre)) * size + 0.5, 0, 1)
        spectrum = covered / (width * size)
    noise = _noise(spectrum, rng)
    return InterferenceSource(
        rate, _gated(noise, len(spectrum) // 2, start, interferer.duration * rate, interferer.period * rate)
    )


def _noise(spectrum: NDArray[np.float64], rng: np.random.Generator) -> Blocks:
    """Endless Gaussian noise with this power in each FFT bin, in blocks of half the FFT's length."""
    size = len(spectrum)
    amplitudes, window = np.sqrt(spectrum / 2) * size, np.sin(np.pi * (np.arange(size) + 0.5) / size)
    tail = None
    while True:
        block = np.fft.ifft(rng.standard_normal(2 * size).view(complex) * amplitudes) * window
        if tail is not None:
            yield (tail + block[: size // 2]).astype(np.complex64)
        tail = block[size // 2 :]


def _gated(blocks: Blocks, size: int, start: float, duration: float, period: float) -> Blocks:
    silence = np.zeros(size, np.complex64)
    for first in itertools.count(0, size):
        into = (first - start) % period
        if duration <= into <= period - size:
            yield silence
        else:
            yield next(blocks) * ((into + np.arange(size)) % period < duration)


def _capture(interferer: Interferer, scenario: Scenario, rng: np.random.Generator) -> InterferenceSource:
    return InterferenceSource(
        scenario.sample_rate, replay(interferer, scenario, pick(interferer.frequency or 0.0, rng))
    )


_SOURCES: dict[str, Callable[[Interferer, Scenario, np.random.Generator], InterferenceSource]] = {
    "tone": _tone,
    "bursts": _bursts,
    "capture": _capture,
}


def source_of(interferer: Interferer, scenario: Scenario, rng: np.random.Generator) -> InterferenceSource:
    return _SOURCES[interferer.type](interferer, scenario, rng)
