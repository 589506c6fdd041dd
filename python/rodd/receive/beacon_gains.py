"""The gains of known beacons, each of which may change during the frame.

The codewords are known, so this is a linear problem: a gain is a sum of the first three Legendre
polynomials in time, with a Gaussian prior on each coefficient. Gaussian belief propagation solves it in a
time that grows only with the number of pulses. Each beacon tells each of its slots what it adds there, as a
mean and a variance that leave out that slot's own evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

TERMS = 3  # the mean, the slope and the curvature

_MOST_SWEEPS = 20
# They end when no gain moves by more than this many variances, nor the noise by this share of itself.
_SETTLED_GAIN, _SETTLED_NOISE = 2.0, 0.15
_OUTLIER = 6.0  # In variances. Lower resists interference better, and wastes more of a weak beacon.
_NOISE_CLIP = 2.0  # In variances. Lower lets more of the slots hold interference, and is noisier.
_STEEPEST_FALL = 0.05  # Of the noise in a sweep. Any faster, it would outrun the gains.
_SURPRISE = 3.0  # A coefficient that exceeds its prior by this many of its own variances widens that prior.
_SCALE_SWEEPS = 12


class Pulses(NamedTuple):
    """[beacon, pulse]"""

    slots: NDArray[np.uint32]  # one past the last for a pulse that falls outside the frame
    values: Complexes


class GainFit(NamedTuple):
    coefficients: Complexes  # [beacon, term], each with its own prior taken out again
    variances: Reals  # of those; infinite if none of the beacon's slots was heard
    fitted: Pulses  # at the posterior gains
    innovations: Complexes  # each slot, less what the other slots predict for it
    slot_variances: Reals  # of those; infinite where erased
    excess: Reals  # what is added to the variance of a slot that holds more than the beacons explain
    noise_variance: float


class _Slots(NamedTuple):
    """One entry a slot, and one more that is never heard."""

    residual: Complexes  # what was received, less the means of the messages
    variance: Reals  # the sum of the messages' variances, and any distortion
    excess: Reals  # power that neither they nor the noise explain
    heard: Reals  # 0 where erased
    basis: Reals  # [slot, term]


@kernel
def legendre(slots: int) -> Reals:
    """[slot, term]: the polynomials, each with a mean square of 1 over the frame. The last row is spare."""
    basis = np.zeros((slots + 1, TERMS))
    for slot in range(slots):
        time = (2 * slot + 1) / slots - 1
        basis[slot, 0], basis[slot, 1] = 1.0, math.sqrt(3) * time
        basis[slot, 2] = math.sqrt(5) * (3 * time * time - 1) / 2
    return basis


@kernel
def fit_gains(
    pulses: Pulses,
    priors: Reals,
    received: Complexes,
    erased: NDArray[np.bool_],
    distortion: Reals,
    usual_noise: float,
) -> GainFit:
    """`pulses` are at a gain of 1, and `priors[beacon, term]` are variances, 0 if nothing is known.

    `distortion` is the variance that each slot is known to have beyond the noise. `usual_noise` only saves
    sweeps, and may be infinite.
    """
    (count, weight), length = pulses.slots.shape, len(received)
    reals = np.zeros((3, length + 1))
    slots = _Slots(np.zeros(length + 1, np.complex128), reals[0], reals[1], reals[2], legendre(length))
    mean_power = 1e-30
    for slot in range(length):
        if not erased[slot]:
            slots.residual[slot], slots.variance[slot], slots.heard[slot] = (
                received[slot],
                distortion[slot],
                1,
            )
            mean_power += power_of(received[slot]) / length
    least_noise = max(1e-14 * mean_power, 1e-30)
    noise = max(min(mean_power, usual_noise), least_noise)

    means, variances = np.zeros((count, weight), np.complex128), np.zeros((count, weight))
    fit = GainFit(
        np.zeros((count, TERMS), np.complex128), np.zeros((count, TERMS)),
        Pulses(pulses.slots, np.zeros((count, weight), np.complex128)), slots.residual[:length],
        np.full(length, np.inf), slots.excess[:length], 0.0,
    )  # fmt: skip
    for beacon in range(count):
        for pulse in range(weight):
            variances[beacon, pulse] = priors[beacon, 0]
            slots.variance[pulses.slots[beacon, pulse]] += priors[beacon, 0]
    _mark_outliers(slots, noise)
    weights = np.empty(weight)
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for beacon in range(count):
            moved = max(moved, _visit(beacon, pulses, priors, slots, noise, means, variances, weights, fit))
        before, noise = noise, max(_noise_step(slots, noise), least_noise)
        _mark_outliers(slots, noise)
        if moved < _SETTLED_GAIN and abs(noise - before) < _SETTLED_NOISE * before:
            break
    for slot in range(length):
        if not erased[slot]:
            fit.slot_variances[slot] = noise + slots.variance[slot]
    for beacon in range(count):
        for term in range(TERMS):
            fit.variances[beacon, term] = fit.variances[beacon, term] or np.inf
    return GainFit(*fit[:-1], noise)


@loop_kernel
def _visit(
    beacon: int,
    pulses: Pulses,
    priors: Reals,
    slots: _Slots,
    noise: float,
    means: Complexes,
    variances: Reals,
    weights: Reals,
    fit: GainFit,
) -> float:
    """Take back one beacon's messages, fit it, and send new ones. Returns how far its mean gain moved."""
    residual, variance, excess, heard, basis = slots
    # The normal equations: a symmetric matrix a, and a vector b.
    a00 = a01 = a02 = a11 = a12 = a22 = 0.0
    b0 = b1 = b2 = 0j
    for pulse in range(len(weights)):
        slot = pulses.slots[beacon, pulse]
        residual[slot] += means[beacon, pulse]
        variance[slot] = max(variance[slot] - variances[beacon, pulse], 0.0)
        weights[pulse] = weight = heard[slot] / (noise + variance[slot] + excess[slot])
        linear, square = basis[slot, 1], basis[slot, 2]
        a00, a01, a02 = a00 + weight, a01 + weight * linear, a02 + weight * square
        a11, a12 = a11 + weight * linear * linear, a12 + weight * linear * square
        a22 += weight * square * square
        seen = _times(residual[slot] * pulses.values[beacon, pulse].conjugate(), weight)
        b0, b1, b2 = b0 + seen, b1 + _times(seen, linear), b2 + _times(seen, square)
    if a00 == 0:
        return 0.0

    p0 = 1 / _prior(beacon, 0, priors, fit, a00)
    p1, p2 = 1 / _prior(beacon, 1, priors, fit, a00), 1 / _prior(beacon, 2, priors, fit, a00)
    c00, c01, c02, c11, c12, c22 = _inverse(a00 + p0, a01, a02, a11 + p1, a12, a22 + p2)
    mean = _times(b0, c00) + _times(b1, c01) + _times(b2, c02)
    slope = _times(b0, c01) + _times(b1, c11) + _times(b2, c12)
    curve = _times(b0, c02) + _times(b1, c12) + _times(b2, c22)
    before = fit.coefficients[beacon, 0]
    _report(beacon, 0, mean, c00, p0, fit)
    _report(beacon, 1, slope, c11, p1, fit)
    _report(beacon, 2, curve, c22, p2, fit)

    for pulse in range(len(weights)):
        slot = pulses.slots[beacon, pulse]
        linear, square = basis[slot, 1], basis[slot, 2]
        value = (mean + _times(slope, linear) + _times(curve, square)) * pulses.values[beacon, pulse]
        spread = c00 + linear * (2 * c01 + linear * c11) + square * (2 * (c02 + linear * c12) + square * c22)
        leverage = min(weights[pulse] * spread, 0.999)
        without = 1 / (1 - leverage)
        message = _times(value - _times(residual[slot], leverage), without)
        fit.fitted.values[beacon, pulse], means[beacon, pulse] = value, message
        variances[beacon, pulse] = spread * without
        residual[slot] -= message
        variance[slot] += spread * without
        excess[slot] = max(power_of(residual[slot]) - _OUTLIER * (noise + variance[slot]), 0.0)
    return power_of(fit.coefficients[beacon, 0] - before) / fit.variances[beacon, 0]


@inline_kernel
def _prior(beacon: int, term: int, priors: Reals, fit: GainFit, energy: float) -> float:
    """The given variance, or more if the last visit showed more. Its floor only keeps the sums finite."""
    shown = power_of(fit.coefficients[beacon, term]) - _SURPRISE * fit.variances[beacon, term]
    return max(priors[beacon, term], shown, 1e-3 / energy)


@inline_kernel
def _report(beacon: int, term: int, mean: complex, variance: float, precision: float, fit: GainFit) -> None:
    """A posterior with its prior, of this precision, taken out."""
    undo = 1 / max(1 - variance * precision, 1e-12)
    fit.coefficients[beacon, term], fit.variances[beacon, term] = _times(mean, undo), variance * undo


@inline_kernel
def _inverse(a00: float, a01: float, a02: float, a11: float, a12: float, a22: float) -> tuple[float, ...]:
    """The upper triangle of a symmetric matrix's inverse, from its own."""
    c00, c01, c02 = a11 * a22 - a12 * a12, a02 * a12 - a01 * a22, a01 * a12 - a02 * a11
    c11, c12, c22 = a00 * a22 - a02 * a02, a01 * a02 - a00 * a12, a00 * a11 - a01 * a01
    scale = 1 / (a00 * c00 + a01 * c01 + a02 * c02)
    return c00 * scale, c01 * scale, c02 * scale, c11 * scale, c12 * scale, c22 * scale


@loop_kernel
def _noise_step(slots: _Slots, noise: float) -> float:
    """Towards the level at which the residuals, clipped, have their expected power."""
    observed, expected = 0.0, 1e-300
    for slot in range(len(slots.residual)):
        share = slots.heard[slot] * noise / (noise + slots.variance[slot])
        observed += share * min(power_of(slots.residual[slot]) * share, _NOISE_CLIP * noise)
        expected += share * (1 - math.exp(-_NOISE_CLIP))
    return max(observed / expected, _STEEPEST_FALL * noise)


@loop_kernel
def _mark_outliers(slots: _Slots, noise: float) -> None:
    for slot in range(len(slots.residual)):
        slots.excess[slot] = max(
            power_of(slots.residual[slot]) - _OUTLIER * (noise + slots.variance[slot]), 0.0
        )


@kernel
def fit_scales(pulses: Pulses, received: Complexes, slot_variances: Reals) -> tuple[Complexes, Complexes]:
    """The factor by which each beacon's pulses best explain these slots, and what they leave.

    This is weighted least squares, solved one beacon at a time (Gauss-Seidel).
    """
    count, length = len(pulses.slots), len(received)
    residual, weights = np.zeros(length + 1, np.complex128), np.zeros(length + 1)
    for slot in range(length):
        residual[slot], weights[slot] = received[slot], 1 / slot_variances[slot]
    scales = np.zeros(count, np.complex128)
    for _ in range(_SCALE_SWEEPS):
        if _rescale(pulses, residual, weights, scales) < 1:
            break
    return scales, residual[:length]


@loop_kernel
def _rescale(pulses: Pulses, residual: Complexes, weights: Reals, scales: Complexes) -> float:
    """One sweep. Returns the largest step, squared, in units of its variance."""
    largest = 0.0
    for beacon in range(len(scales)):
        correlation, energy = 0j, 1e-300
        for pulse in range(pulses.slots.shape[1]):
            slot, value = pulses.slots[beacon, pulse], pulses.values[beacon, pulse]
            correlation += _times(residual[slot] * value.conjugate(), weights[slot])
            energy += power_of(value) * weights[slot]
        step = _times(correlation, 1 / energy)
        scales[beacon] += step
        largest = max(largest, power_of(step) * energy)
        for pulse in range(pulses.slots.shape[1]):
            residual[pulses.slots[beacon, pulse]] -= step * pulses.values[beacon, pulse]
    return largest


@inline_kernel
def power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@inline_kernel
def _times(value: complex, factor: float) -> complex:
    """Numba would make the factor complex first, at twice the cost."""
    return complex(value.real * factor, value.imag * factor)
