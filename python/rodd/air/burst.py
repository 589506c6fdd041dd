"""Bursts: a preamble, a 24-bit counter and a check word. They serve as sync signal and as echo probe."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd.air.layout import COUNTER_MODULUS, SLOT_SAMPLES, SYNC_SLOTS
from rodd.air.pulse import matched_filter, timing_error
from rodd.hashing import Purpose, draw, draws, make_key
from rodd.profile import Profile

PREAMBLE_SLOTS = 64
PROBE_SPACING = 13  # Slots between a probe's pulses: sparse, so that others decode through it.

WORD_SLOTS = 32
_WORD_BITS = 12
# Scores are squared correlations over their noise-only mean; a clean signal scores its length.
_PREAMBLE_SCORE = 16.0
_CHECK_SCORE = 9.0
_SURE_CHECK_SCORE = 20.0
_TURN_BINS = 2048


def _signs(words: NDArray[np.uint64], count: int) -> NDArray[np.int8]:
    bits = (words[..., None] >> np.arange(count, dtype=np.uint64)) & np.uint64(1)
    return 1 - 2 * bits.astype(np.int8)


@functools.cache
def _counter_words() -> NDArray[np.float32]:
    return _signs(draws(make_key(Purpose.SYNC), 1 << _WORD_BITS), WORD_SLOTS).astype(np.float32)


@dataclass(frozen=True)
class Burst:
    """One that was heard."""

    counter: int
    alone: bool  # its sender hears no neighbour
    start: float
    frequency: float  # cycles a sample
    frequency_error: float  # standard deviation
    amplitude: float
    sure: bool  # clean enough to act on without hearing it twice


class BurstCode:
    def __init__(self, key: int, spacing: int) -> None:
        self._key = key
        self.spacing = spacing
        self.preamble = _signs(draws(key, 1)[0], PREAMBLE_SLOTS)
        self.samples = SYNC_SLOTS * spacing * SLOT_SAMPLES

    def symbols(self, counter: int, alone: bool = False) -> NDArray[np.int8]:
        """One a pulse."""
        counter %= COUNTER_MODULUS
        words = _counter_words()[list(divmod(counter, 1 << _WORD_BITS))].astype(np.int8)
        return np.concatenate([self.preamble, *words, self.check_word(counter, alone)])

    def check_word(self, counter: int, alone: bool) -> NDArray[np.int8]:
        """The burst's last symbols."""
        word = draw(self._key, 1 + 2 * (counter % COUNTER_MODULUS) + alone)
        return _signs(np.array(word, np.uint64), WORD_SLOTS)

    def read(self, samples: NDArray[np.complex64], start: float, frequency: float) -> Burst | None:
        """Decode a burst known to half a slot in time and to a fraction of a turn over its preamble."""
        spacing = float(self.spacing * SLOT_SAMPLES)
        for _ in range(2):
            values, slopes = matched_filter(samples, start, spacing, frequency, PREAMBLE_SLOTS)
            weights = _weights(values) * self.preamble
            if coherence_score(values * weights) < _PREAMBLE_SCORE:
                return None
            start += float(np.clip(timing_error(values @ weights, slopes @ weights), -8, 8))

        values, slopes = matched_filter(samples, start, spacing, frequency, SYNC_SLOTS)
        weights = _weights(values)
        weighted = values * weights
        words = weighted[PREAMBLE_SLOTS:-WORD_SLOTS].reshape(2, WORD_SLOTS).astype(np.complex64)
        real, imag = (np.concatenate([words.real, words.imag]) @ _counter_words().T).reshape(2, 2, -1)
        high, low = (real**2 + imag**2).argmax(axis=1).tolist()
        counter = high << _WORD_BITS | low
        readings = [self.symbols(counter, alone) for alone in (False, True)]
        checks = [coherence_score((weighted * symbols)[-WORD_SLOTS:]) for symbols in readings]
        alone = checks[1] > checks[0]
        if checks[alone] < _CHECK_SCORE:
            return None

        turn = _strongest_turn(weighted * readings[alone])
        template = weights * readings[alone] * np.exp(-1j * turn * np.arange(SYNC_SLOTS))
        coherence = coherence_score(values * template) / SYNC_SLOTS
        turn_error = np.sqrt(6 * max(1 - coherence, 0) / (coherence * SYNC_SLOTS**3))
        return Burst(
            counter=counter,
            alone=alone,
            start=start + float(np.clip(timing_error(values @ template, slopes @ template), -8, 8)),
            frequency=frequency + turn / (2 * np.pi * spacing),
            frequency_error=float(turn_error / (2 * np.pi * spacing)),
            amplitude=float(abs(values @ template) / weights.sum()),
            sure=checks[alone] > _SURE_CHECK_SCORE,
        )


def sync_code(profile: Profile) -> BurstCode:
    """Keyed by the profile, so that a network with another one is not even seen."""
    return BurstCode(make_key(Purpose.SYNC, *profile.key_fields), 1)


def probe_code(address: int, seed: int) -> BurstCode:
    return BurstCode(make_key(Purpose.PROBE, address, seed), PROBE_SPACING)


def _weights(values: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Equal for ordinary slots, and less for those that something stronger fell on."""
    sizes = np.abs(values)
    usual = 1.3 * np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] + 1e-30
    return usual / np.maximum(sizes, usual) ** 2


def coherence_score(terms: NDArray[np.complex128]) -> float:
    return float(abs(terms.sum()) ** 2 / (np.vdot(terms, terms).real + 1e-300))


def _strongest_turn(terms: NDArray[np.complex128]) -> float:
    """Radians a term of the strongest tone."""
    spectrum = np.abs(scipy.fft.fft(terms, _TURN_BINS))
    peak = int(np.argmax(spectrum))
    before, top, after = spectrum[peak - 1], spectrum[peak], spectrum[(peak + 1) % _TURN_BINS]
    cycles = (peak + 0.5 * (after - before) / (2 * top - before - after + 1e-300)) / _TURN_BINS
    return float(2 * np.pi * ((cycles + 0.5) % 1 - 0.5))
