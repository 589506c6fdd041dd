"""The beacon frame: every radio sends its address from one common codebook.

Decoding it finds new neighbours, and measures the gain, frequency and timing of the known ones.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import COUNTER_MODULUS, Layout
from rodd.air.pulse import lateness, lateness_variance
from rodd.codebook import MAX_ADDRESS, CodeTable
from rodd.decode.propagation import DEFAULT_ROUNDS, UNKNOWN, Posterior, propagate
from rodd.hashing import Purpose, draw, make_key

_ADDRESSES = 1 << 16
_SCRAMBLE_KEY = make_key(Purpose.BEACON)
_NEW_PER_BEACON = 4
_MEASURABLE_SCORE = 4.0
_AGREED_PHASE_SCORE = 6.0

DISCOVERY_SCORE = 13.0  # The best of 65,536 noise-only codewords scores about 11.7.


def _scramble_words(counter: int) -> tuple[int, int, int, int]:
    word = draw(_SCRAMBLE_KEY, counter % COUNTER_MODULUS)
    return word & 0xFFFF, (word >> 16) & 0xFFFF | 1, (word >> 32) & 0xFFFF | 1, word >> 48


def beacon_messages(addresses: NDArray[np.int64], counter: int) -> NDArray[np.int64]:
    """A new permutation each superframe: no two radios overlap for long, and no phantom comes back."""
    mask, first, second, shift = _scramble_words(counter)
    mixed = (addresses ^ mask) * first % _ADDRESSES
    return ((mixed ^ (mixed >> 8)) * second + shift) % _ADDRESSES


def beacon_address(message: int, counter: int) -> int:
    mask, first, second, shift = _scramble_words(counter)
    mixed = (message - shift) * pow(second, -1, _ADDRESSES) % _ADDRESSES
    return (mixed ^ (mixed >> 8)) * pow(first, -1, _ADDRESSES) % _ADDRESSES ^ mask


@functools.lru_cache(maxsize=8)
def beacon_table(layout: Layout) -> CodeTable:
    return CodeTable(make_key(Purpose.BEACON, *layout.profile.key_fields), layout.beacon)


@dataclass(frozen=True)
class Beacons:
    """One entry for each address asked about, then what they leave in each slot."""

    scores: NDArray[np.float64]  # about 1 for noise, and the beacon's SNR for a radio
    phase_scores: NDArray[np.float64]  # from phases alone: at most 32, and about 1 whatever the interference
    gains: NDArray[np.complex128]
    gain_variances: NDArray[np.float64]
    turns: NDArray[np.float64]
    turn_variances: NDArray[np.float64]
    lateness: NDArray[np.float64]
    lateness_variances: NDArray[np.float64]
    noise_variance: float
    residual: NDArray[np.complex128]  # erased slots included
    residual_slopes: NDArray[np.complex128]


def measure_beacons(
    layout: Layout,
    counter: int,
    values: NDArray[np.complex128],
    slopes: NDArray[np.complex128],
    erased: NDArray[np.bool_],
    addresses: list[int],
    turns: NDArray[np.float64],
    turn_variances: NDArray[np.float64],
) -> Beacons:
    """Fit the beacons of these addresses together. Each is a codebook of one codeword."""
    table = beacon_table(layout)
    messages = beacon_messages(np.array(addresses, np.int64), counter)
    count = len(addresses)
    entries = np.ascontiguousarray(table.pulses(messages))[:, :, None]
    unknown = np.full(count, UNKNOWN)
    fit = Posterior(
        *propagate(
            entries,
            1,
            values,
            erased,
            np.zeros(count, complex),
            unknown,
            turns,
            turn_variances,
            DEFAULT_ROUNDS,
        )
    )
    scores = np.abs(fit.gains) ** 2 / fit.gain_variances

    heard = np.flatnonzero(scores > _MEASURABLE_SCORE)
    times = np.arange(len(values)) - (len(values) - 1) / 2
    waveforms = table.codewords(messages[heard]) * np.exp(1j * fit.turns[heard, None] * times)
    weighted = waveforms.conj() / fit.slot_variances
    gram = weighted @ waveforms.T
    # Two radios can draw the same slots, and erasures can then make their codewords equal.
    gram.flat[:: len(heard) + 1] *= 1 + 1e-9
    gain_slopes = np.zeros(count, complex)
    gain_slopes[heard] = np.linalg.solve(gram, weighted @ slopes)
    residual_slopes = slopes - gain_slopes[heard] @ waveforms
    # The slope filter weighs a slot's edges, where the echo's skirts are, so its noise is measured apart.
    slope_variances = np.full(count, np.inf)
    scatter = np.abs(weighted) ** 2 @ np.abs(residual_slopes) ** 2
    slope_variances[heard] = scatter / gram.diagonal().real ** 2

    # Amid interference a fit can rest on a few slots and call the rest outliers. So let all slots vote.
    residual = values - fit.gains[heard] @ waveforms
    votes = (residual * waveforms.conj() + fit.gains[heard, None] * np.abs(waveforms)) * ~erased
    sizes = np.abs(votes)
    phase_scores = np.zeros(count)
    phase_scores[heard] = np.abs((votes / (sizes + 1e-300)).sum(axis=1)) ** 2 / np.maximum(
        (sizes > 0).sum(axis=1), 1
    )
    scores[heard] = np.where(phase_scores > _AGREED_PHASE_SCORE, scores, np.minimum(scores, phase_scores))[
        heard
    ]
    return Beacons(
        scores, phase_scores, fit.gains, fit.gain_variances, fit.turns, fit.turn_variances,
        lateness(fit.gains, gain_slopes), lateness_variance(fit.gains, slope_variances), fit.noise_variance,
        residual, residual_slopes,
    )  # fmt: skip


def find_beacons(
    layout: Layout,
    counter: int,
    residual: NDArray[np.complex128],
    erased: NDArray[np.bool_],
    turn_variance: float,
) -> dict[int, float]:
    """Search all addresses for what the known ones leave, strongest first. Returns address: score."""
    table = beacon_table(layout)
    priors = np.zeros(1, complex), np.full(1, UNKNOWN), np.zeros(1), np.full(1, turn_variance)
    found: dict[int, float] = {}
    for _ in range(_NEW_PER_BEACON):
        fit = Posterior(*propagate(table.entries[None], table.rows, residual, erased, *priors, 1))
        score = abs(fit.gains[0]) ** 2 / fit.gain_variances[0]
        if score < DISCOVERY_SCORE:
            break
        address = beacon_address(int(fit.messages[0]), counter)
        if 1 <= address <= MAX_ADDRESS:
            found[address] = score
        residual = fit.residual
    return found
