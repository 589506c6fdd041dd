"""One beacon frame, filtered at one delay: measuring the known addresses, and searching for new ones."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel
from rodd.air.beacon import beacon_address, beacon_messages, beacon_table
from rodd.air.layout import Layout
from rodd.air.pulse import timing_error, timing_variance
from rodd.codebook import MAX_ADDRESS
from rodd.decode.propagation import DEFAULT_ROUNDS, UNKNOWN, Posterior, propagate
from rodd.receive.blanking import Filtered

DISCOVERY_SCORE = 13.0  # The best of 65,536 noise-only codewords scores about 11.7.

Slots = NDArray[np.complex128]
Reals = NDArray[np.float64]

_NEW_PER_BEACON = 8
_DISTORTION = 4e-4  # Of a slot's power: phase noise, and what gains change by during the frame.
_MEASURABLE_SCORE = 4.0
_AGREED_PHASE_SCORE = 6.0


@dataclass(frozen=True)
class Expected:
    """A beacon to look for."""

    address: int
    cfo: float  # its frequency offset, in radians a slot
    cfo_variance: float
    shift: int = 0  # 1 or -1 for what it spills into the next slot or the one before


@dataclass(frozen=True)
class Beacon:
    score: float  # about 1 for noise, and the beacon's SNR for a radio
    phase_score: float  # from phases alone: at most 32, and about 1 whatever the interference
    gain: complex
    gain_variance: float
    cfo: float
    cfo_variance: float
    timing_error: float  # samples after the filter
    timing_variance: float


class BeaconFit:
    """Fits the expected beacons together. Each is a codebook of one codeword."""

    def __init__(self, layout: Layout, counter: int, frame: Filtered, expected: Sequence[Expected]) -> None:
        self._layout, self._counter, self.erased = layout, counter, frame.erased
        self._doubts = _DISTORTION * (frame.values.real**2 + frame.values.imag**2)
        count = len(expected)
        entries = _entries(layout, counter, expected)
        cfos = np.array([each.cfo for each in expected])
        cfo_variances = np.array([each.cfo_variance for each in expected])
        priors = np.zeros(count, complex), np.full(count, UNKNOWN), cfos, cfo_variances
        fit = Posterior(
            *propagate(
                entries[:, :, None].copy(),
                1,
                frame.values,
                frame.erased,
                self._doubts,
                *priors,
                DEFAULT_ROUNDS,
            )
        )
        scores = np.abs(fit.gains) ** 2 / fit.gain_variances
        heard = (scores > _MEASURABLE_SCORE).nonzero()[0]
        gains = fit.gains[heard]

        self._waveforms, self._weighted = _waveforms(entries[heard], fit.cfos[heard], fit.slot_variances)
        self._gram = self._weighted @ self._waveforms.T
        # Two radios can draw the same slots, and erasures can then make their codewords equal.
        self._gram.flat[:: len(heard) + 1] *= 1 + 1e-9
        # In a crowd no slot is free of distortion, and the fit cannot tell the noise from it.
        self.noise_variance = fit.noise_variance + float(np.sort(self._doubts)[len(self._doubts) // 10])
        self.fitted: Slots = np.where(frame.erased, 0, gains @ self._waveforms)
        self.residual = frame.values - self.fitted

        gain_slopes, phase_scores, slope_variances = (
            np.zeros(count, complex),
            np.zeros(count),
            np.full(count, np.inf),
        )
        gain_slopes[heard] = slopes = self._least_squares(frame.slopes)
        phase_scores[heard], slope_variances[heard] = _judge(
            self._weighted, gains, self.residual, frame.slopes - slopes @ self._waveforms
        )
        # Amid interference a fit can rest on a few slots and call the rest outliers. So let all slots vote.
        doubted = heard[phase_scores[heard] <= _AGREED_PHASE_SCORE]
        scores[doubted] = np.minimum(scores, phase_scores)[doubted]
        timing = timing_error(fit.gains, gain_slopes), timing_variance(fit.gains, slope_variances)
        columns = scores, phase_scores, fit.gains, fit.gain_variances, fit.cfos, fit.cfo_variances, *timing
        rows = zip(expected, zip(*(column.tolist() for column in columns), strict=True), strict=True)
        self.beacons = {each.address: Beacon(*row) for each, row in rows if not each.shift}

    def remove_from(self, slots: Slots) -> Slots:
        """Another filtering of the same frame, less these beacons at whatever gains they have there."""
        return slots - self._least_squares(slots) @ self._waveforms

    def _least_squares(self, slots: Slots) -> Slots:
        return np.asarray(np.linalg.solve(self._gram, self._weighted @ slots), np.complex128)

    def discover(self, cfo_variance: float) -> dict[int, float]:
        """Search all addresses for what the known ones leave, strongest first. Returns address: score."""
        table, residual = beacon_table(self._layout), self.residual
        priors = np.zeros(1, complex), np.full(1, UNKNOWN), np.zeros(1), np.full(1, cfo_variance)
        found: dict[int, float] = {}
        for _ in range(_NEW_PER_BEACON):
            fit = Posterior(
                *propagate(table.entries[None], table.rows, residual, self.erased, self._doubts, *priors, 1)
            )
            score = abs(fit.gains[0]) ** 2 / fit.gain_variances[0]
            if not score >= DISCOVERY_SCORE:
                break
            address = beacon_address(int(fit.messages[0]), self._counter)
            if 1 <= address <= MAX_ADDRESS:
                found[address] = score
            residual = fit.residual
        return found


def _entries(layout: Layout, counter: int, expected: Sequence[Expected]) -> NDArray[np.uint16]:
    """[beacon, pulse], as in a CodeTable."""
    addresses, shifts = np.array([(each.address, each.shift) for each in expected], np.int64).reshape(-1, 2).T
    entries = beacon_table(layout).pulses(beacon_messages(addresses, counter)) + 2 * shifts[:, None]
    past_the_end = 2 * layout.beacon.slots
    return np.where((entries < 0) | (entries >= past_the_end), past_the_end, entries).astype(np.uint16)


@kernel
def _waveforms(entries: NDArray[np.uint16], cfos: Reals, slot_variances: Reals) -> tuple[Slots, Slots]:
    """[beacon, slot] at a gain of 1, and the same as a matched filter for slots of these variances."""
    slots = len(slot_variances)
    waveforms = np.zeros((len(entries), slots), np.complex128)
    weighted = np.zeros((len(entries), slots), np.complex128)
    for beacon in range(len(entries)):
        for entry in entries[beacon]:
            slot = entry >> 1
            if slot < slots:
                pulse = cmath.rect(1.0 - 2 * (entry & 1), cfos[beacon] * (slot - (slots - 1) / 2))
                waveforms[beacon, slot] = pulse
                weighted[beacon, slot] = pulse.conjugate() * (1 / slot_variances[slot])
    return waveforms, weighted


@kernel
def _judge(weighted: Slots, gains: Slots, residual: Slots, slope_residual: Slots) -> Reals:
    """Each beacon's phase score, then the variance of its slope."""
    results = np.zeros((2, len(gains)))
    for beacon in range(len(gains)):
        votes, voters, energy, scatter = 0j, 0, 0.0, 0.0
        for slot in range(len(residual)):
            weight = weighted[beacon, slot]
            if weight == 0:
                continue
            precision = math.sqrt(_power(weight))
            vote = residual[slot] * weight + gains[beacon] * precision
            votes += vote * (1 / math.sqrt(_power(vote) + 1e-300))
            voters += 1
            energy += precision
            # The slope filter weighs a slot's edges, where others' skirts are, so it has its own noise.
            scatter += precision**2 * _power(slope_residual[slot])
        results[0, beacon], results[1, beacon] = _power(votes) / max(voters, 1), scatter / energy**2
    return results


@inline_kernel
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2
