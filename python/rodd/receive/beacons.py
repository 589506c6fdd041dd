"""One beacon frame, filtered at one delay: what it says of each address that is expected in it."""

import cmath
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.air.beacon import beacon_messages, beacon_table
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import overlap, timing_error, timing_variance
from rodd.receive.beacon_gains import (
    TERMS,
    Complexes,
    GainFit,
    Pulses,
    Reals,
    fit_gains,
    fit_scales,
    power_of,
)
from rodd.receive.blanking import Filtered

_PHASE_NOISE = 1.5e-4  # The share of a slot's power that it turns into noise.
_MEASURABLE_SCORE = 4.0
_AGREED_PHASE_SCORE = 6.0
_TUNING_BINS = 2048
_TUNING_RANGE = np.arange(-64, 65)  # 2 kHz either way at 1 MS/s
# The mean square of a fading gain's second and third derivatives, over the powers of its first's. Jakes's
# spectrum gives 1.5 and 2.5, and one with longer tails more.
_SECOND_MOMENT, _THIRD_MOMENT = 2.0, 4.0


class Expected(NamedTuple):
    """What is known of a beacon beforehand."""

    address: int
    doppler_variance: float  # the mean square of its Doppler spread, in radians a slot
    delay: float = 0.0  # samples after the clock
    cfo: float = 0.0  # its frequency offset, in radians a slot
    power: float = 0.0  # averaged over its fades; 0 if unknown
    noise_variance: float = math.inf


class Beacon(NamedTuple):
    """The gain and its derivatives are measurements, with no prior in them, after `cfo` is taken out."""

    score: float  # about 1 for noise, and the beacon's SNR for a radio
    phase_score: float  # from phases alone: at most 32, and about 1 whatever the interference
    gain: complex  # the mean over the frame
    gain_variance: float
    slope: complex  # a slot
    slope_variance: float
    curvature: complex  # the second derivative
    curvature_variance: float
    cfo: float  # as expected
    slot_shift: int  # whole slots by which it comes after the filter
    timing_error: float  # samples by which it comes later still
    timing_variance: float


class ExpectedBeacons:
    """The expected beacons of one superframe, ready to be fitted through any filter."""

    def __init__(self, layout: Layout, counter: int, expected: Sequence[Expected]) -> None:
        self.addresses = [each.address for each in expected]
        self.entries = beacon_table(layout).pulses(
            beacon_messages(np.array(self.addresses, np.int64), counter)
        )
        columns = np.array(expected, float).reshape(-1, len(Expected._fields)).T.copy()
        _, self.doppler_variances, self.delays, self.cfos, self.powers, self.noise_variances = columns
        # Rather too high: in a crowd few slots show the noise, so a fit is slow to raise it.
        self.usual_noise = 2 * statistics.median_low(self.noise_variances.tolist() or [math.inf])


class BeaconFit:
    """Fits the expected beacons together, in a frame that was filtered at this delay."""

    def __init__(self, codewords: ExpectedBeacons, frame: Filtered, delay: float) -> None:
        self.erased, count, length = frame.erased, len(codewords.addresses), len(frame.values)
        phase_noise = _PHASE_NOISE * (frame.values.real**2 + frame.values.imag**2)
        pulses, priors, shifts, unmodelled = _model(
            codewords.entries, codewords.delays - delay, codewords.cfos, codewords.powers,
            codewords.doppler_variances, codewords.noise_variances, length,
        )  # fmt: skip
        fit = fit_gains(
            pulses, priors, frame.values, frame.erased, phase_noise + unmodelled, codewords.usual_noise
        )
        self._slot_variances = fit.slot_variances + fit.excess
        # For the search, which must not take an unknown beacon's own power for noise.
        foreseen = _PHASE_NOISE * np.abs(frame.values - fit.innovations) ** 2
        self.innovations = fit.innovations
        self.innovation_variances = (
            np.maximum(fit.slot_variances - phase_noise, fit.noise_variance) + foreseen
        )
        # In a crowd no slot is free of phase noise, and the fit cannot tell the noise from it.
        self.noise_variance = fit.noise_variance + float(np.sort(phase_noise)[length // 10])

        scores = np.abs(fit.coefficients[:, 0]) ** 2 / fit.variances[:, 0]
        heard = (scores > _MEASURABLE_SCORE).nonzero()[0]
        self._codewords, self._pulses, self._heard_rows = codewords, pulses, heard
        self._heard = Pulses(fit.fitted.slots[heard], fit.fitted.values[heard])
        self.fitted: Complexes = np.where(frame.erased, 0, _sum_of(self._heard, length))
        self.residual = frame.values - self.fitted

        # The filter's derivative holds each beacon again, scaled by how far from the filter's centre it is.
        ratios, left = fit_scales(self._heard, frame.slopes, self._slot_variances)
        phase_scores, errors, error_variances = np.zeros(len(scores)), np.zeros(len(scores)), np.inf + scores
        phase_scores[heard], ratio_variances = _judge(self._heard, self._slot_variances, self.residual, left)
        errors[heard], error_variances[heard] = (
            timing_error(1.0, ratios),
            timing_variance(1.0, ratio_variances),
        )
        # Amid interference a fit can rest on a few slots and call the rest outliers. So let all slots vote.
        doubted = heard[phase_scores[heard] <= _AGREED_PHASE_SCORE]
        scores[doubted] = np.minimum(scores, phase_scores)[doubted]

        columns = (
            scores,
            phase_scores,
            *_derivatives(fit, length),
            codewords.cfos,
            shifts,
            errors,
            error_variances,
        )
        rows = zip(*(column[:count].tolist() for column in columns), strict=True)
        self.beacons = dict(zip(codewords.addresses, map(Beacon._make, rows), strict=True))

    def best_tuning(self, address: int) -> tuple[float, float, float]:
        """An expected beacon's highest phase score at any frequency, with that cfo and its amplitude."""
        row = self._codewords.addresses.index(address)
        slots = self._pulses.slots[row]
        audible = ~np.append(self.erased, True)[slots]
        alone = (
            self.residual[slots[audible]] + self._heard.values[self._heard_rows == row].sum(axis=0)[audible]
        )
        phases = np.zeros(_TUNING_BINS, complex)
        phases[slots[audible]] = np.exp(1j * np.angle(alone * self._pulses.values[row, audible].conj()))
        scores = np.abs(scipy.fft.fft(phases)[_TUNING_RANGE]) ** 2 / max(len(alone), 1)
        cfo = self._codewords.cfos[row] + 2 * math.pi * _TUNING_RANGE[scores.argmax()] / _TUNING_BINS
        return float(scores.max()), float(cfo), float(np.abs(alone).sum() / max(len(alone), 1))

    def remove_from(self, slots: Complexes) -> Complexes:
        """Another filtering of the same frame, less these beacons at whatever gains they have there."""
        return fit_scales(self._heard, slots, self._slot_variances)[1]


def _derivatives(fit: GainFit, length: int) -> list[NDArray]:
    """The gain, its slope and its curvature, each followed by its variance."""
    units = np.array([1, 2 * math.sqrt(3) / length, 12 * math.sqrt(5) / length**2])
    values, variances = (fit.coefficients * units).T, (fit.variances * units**2).T
    return [column for pair in zip(values, variances, strict=True) for column in pair]


@kernel
def _model(
    entries: NDArray[np.uint16],
    offsets: Reals,
    cfos: Reals,
    powers: Reals,
    doppler_variances: Reals,
    noise_variances: Reals,
    length: int,
) -> tuple[Pulses, Reals, NDArray[np.int64], Reals]:
    """The pulses, priors and slot shifts of beacons that are `offsets` samples after the filter.

    A beacon between two slots has a row for the nearer, and one at the end for what it spills into the other
    if that stands over the noise. Last comes the variance of what three terms cannot follow, in each slot.
    """
    count, weight = entries.shape
    pulses = Pulses(np.empty((2 * count, weight), np.uint32), np.empty((2 * count, weight), np.complex128))
    priors, shifts, unmodelled = np.empty((2 * count, TERMS)), np.empty(count, np.int64), np.zeros(length + 1)
    rows = 0
    for is_spill in (False, True):
        for k in range(count):
            shifts[k] = shift = math.floor(offsets[k] / SLOT_SAMPLES + 0.5)
            if is_spill:
                shift += 1 if offsets[k] > shift * SLOT_SAMPLES else -1
            power = powers[k] * overlap(offsets[k] - shift * SLOT_SAMPLES) ** 2
            if is_spill and not power > noise_variances[k]:
                continue
            # From the gain's Taylor series, with the half frame as the unit of time.
            change = doppler_variances[k] * (length / 2) ** 2
            priors[rows, 0], priors[rows, 1] = power, power * change / 3
            priors[rows, 2] = power * _SECOND_MOMENT * change**2 / 45
            for pulse in range(weight):
                slot = np.int64(entries[k, pulse] >> 1) + shift
                sign = 1.0 - 2.0 * (entries[k, pulse] & 1)
                pulses.values[rows, pulse] = cmath.rect(sign, cfos[k] * (slot - (length - 1) / 2))
                pulses.slots[rows, pulse] = slot = slot if 0 <= slot < length else length
                unmodelled[slot] += power * min(_THIRD_MOMENT * change**3 / 1575, 1.0)
            rows += 1
    return Pulses(pulses.slots[:rows], pulses.values[:rows]), priors[:rows], shifts, unmodelled[:length]


@kernel
def _sum_of(pulses: Pulses, length: int) -> Complexes:
    total = np.zeros(length + 1, np.complex128)
    for beacon in range(len(pulses.slots)):
        for pulse in range(pulses.slots.shape[1]):
            total[pulses.slots[beacon, pulse]] += pulses.values[beacon, pulse]
    return total[:length]


@kernel
def _judge(fitted: Pulses, slot_variances: Reals, residual: Complexes, slope_residual: Complexes) -> Reals:
    """Each beacon's phase score, then the variance of its scale in the filter's derivative."""
    results = np.zeros((2, len(fitted.slots)))
    for beacon in range(len(fitted.slots)):
        votes, voters, energy, scatter = 0j, 0, 1e-150, 0.0
        for pulse in range(fitted.slots.shape[1]):
            slot, value = fitted.slots[beacon, pulse], fitted.values[beacon, pulse]
            if slot == len(residual) or slot_variances[slot] == np.inf:
                continue
            vote = (residual[slot] + value) * value.conjugate()
            votes += vote * (1 / math.sqrt(power_of(vote) + 1e-300))
            voters += 1
            energy += power_of(value) / slot_variances[slot]
            # The derivative weighs a slot's edges, where others' skirts are, so it has its own noise.
            scatter += power_of(value) * power_of(slope_residual[slot]) / slot_variances[slot] ** 2
        results[0, beacon], results[1, beacon] = power_of(votes) / max(voters, 1), scatter / energy**2
    return results
