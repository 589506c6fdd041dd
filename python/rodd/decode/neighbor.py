"""A neighbour's side of belief propagation: the mean and variance of what it adds to each slot."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels import quick_math
from rodd._kernels.jit import inline_kernel, loop_kernel
from rodd.decode.records import Record, Records
from rodd.decode.slots import Slots, precision_of

# The extrinsic message from a neighbour to a slot.
EXTRINSIC = np.dtype([("slot", np.uint64), ("mean", complex), ("variance", float)], align=True)
# One pulse of a codeword. Its `value` is the slot's residual with the pulse's `phasor` taken out.
PULSE = np.dtype(
    [("slot", np.uint64), ("time", float), ("phasor", complex), ("value", complex), ("precision", float)],
    align=True,
)
# One slot's sums over a neighbour's candidates. The mass is 0 between uses.
MIXTURE = np.dtype([("mass", float), ("mean", complex), ("power", float)], align=True)

_EMPTY_POWER = 0.09  # Of a pulse's. Noise takes a real pulse below it in at most one slot of 30.
_SLOT_EVIDENCE_LIMIT = 12.0  # Keeps ties between strong codewords from underflowing to 0 / 0.
_LEAST_REST = 1e-6  # Of what is known of a gain, the share that is left when a slot is left out.


class Sums(NamedTuple):
    """All that the slots say of one codeword's gain: equation D3."""

    correlation: complex  # c0
    timed_correlation: complex  # c1
    energy: float  # e0
    timed_energy: float  # e1
    leverage: float  # e2


class Line(NamedTuple):
    """A Gaussian belief in a gain and its slope."""

    gain: complex
    slope: complex
    gain_variance: float
    covariance: float
    slope_variance: float


@inline_kernel
def power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@inline_kernel
def scaled(value: complex, factor: float) -> complex:
    """Numba would make the factor complex first, and take twice the multiplications."""
    return complex(value.real * factor, value.imag * factor)


@loop_kernel
def match(
    entries: NDArray[np.uint16],
    rows: int,
    message: int,
    rotation: NDArray[np.complex64],
    slots: Slots,
    noise: float,
    pulses: Records,
) -> Sums:
    """Gather one codeword's slots into `pulses`."""
    pattern, row = np.uint64(np.uint32(message) // np.uint32(rows)), message & (rows - 1)
    centre = (len(rotation) - 2) / 2
    correlation, timed_correlation, energy, timed_energy, leverage = 0j, 0j, 0.0, 0.0, 0.0
    for index in range(len(pulses)):
        entry, pulse = entries[index, pattern], pulses[index]
        slot = np.uint64(entry >> 1)
        phasor = scaled(complex(rotation[slot]), 1.0 - 2 * ((entry & 1) ^ quick_math.parity(row & index)))
        value = complex(slots.real[slot], slots.imag[slot]) * phasor.conjugate()
        time, precision = float(np.int64(slot)) - centre, precision_of(slots, slot, noise)
        pulse.slot, pulse.time, pulse.phasor = slot, time, phasor
        pulse.value, pulse.precision = value, precision
        correlation += scaled(value, precision)
        timed_correlation += scaled(value, precision * time)
        energy += precision
        timed_energy += precision * time
        leverage += precision * time * time
    return Sums(correlation, timed_correlation, energy, timed_energy, leverage)


@inline_kernel
def posterior(prior: Record, sums: Sums, flat: float) -> tuple[Line, float]:
    """The gain given one codeword, and the codeword's log-likelihood against silence: equations D4 and D5.

    An unknown gain has the variance `flat`.
    """
    p00, p01, p11 = prior.gain_variance, prior.covariance, prior.slope_variance
    c0, c1, e0, e1, e2 = sums
    if p00 < 0:
        p00, p11 = flat, p11 * power_of(scaled(c0, 1 / (e0 + 1 / flat)))
    # The correlations with the prior's mean taken out.
    d0 = c0 - scaled(prior.gain, e0) - scaled(prior.slope, e1)
    d1 = c1 - scaled(prior.gain, e1) - scaled(prior.slope, e2)
    volume = max(p00 * p11 - p01 * p01, 0.0)
    determinant = 1 + max(p00 * e0 + 2 * p01 * e1 + p11 * e2, 0.0) + volume * max(e0 * e2 - e1 * e1, 0.0)
    shrink = 1 / determinant
    s00, s01, s11 = (p00 + volume * e2) * shrink, (p01 - volume * e1) * shrink, (p11 + volume * e0) * shrink
    step0, step1 = scaled(d0, s00) + scaled(d1, s01), scaled(d0, s01) + scaled(d1, s11)
    fit = (prior.gain.conjugate() * (c0 + d0) + prior.slope.conjugate() * (c1 + d1)).real
    fit += (step0.conjugate() * d0 + step1.conjugate() * d1).real
    if prior.gain_variance < 0:
        determinant /= 1 + p00 * e0
    line = Line(prior.gain + step0, prior.slope + step1, s00, s01, s11)
    return line, fit - quick_math.log(np.float32(min(determinant, 1e38)))


@inline_kernel
def _without_own_slot(line: Line, pulse: Record) -> tuple[complex, float, float]:
    """The gain at a pulse's time from the other slots: mean, variance and their share of its precision."""
    time = pulse.time
    mean = line.gain + scaled(line.slope, time)
    variance = max(line.gain_variance + time * (2 * line.covariance + time * line.slope_variance), 0.0)
    rest = max(1 - pulse.precision * variance, _LEAST_REST)
    variance /= rest
    return mean - scaled(pulse.value - mean, variance * pulse.precision), variance, rest


@loop_kernel
def tell_one(line: Line, pulses: Records, extrinsics: Records) -> int:
    """Equation D6 for a codeword that has no rival. Returns how many slots it speaks to."""
    for index in range(len(pulses)):
        pulse, extrinsic = pulses[index], extrinsics[index]
        mean, variance, _ = _without_own_slot(line, pulse)
        extrinsic.slot, extrinsic.mean, extrinsic.variance = pulse.slot, mean * pulse.phasor, variance
    return len(pulses)


@loop_kernel
def add_candidate(
    line: Line, chance: float, pulses: Records, mixtures: Records, extrinsics: Records, count: int
) -> int:
    """Add one codeword's terms of equation D6. `count` slots are listed so far; returns the new count."""
    for index in range(len(pulses)):
        pulse = pulses[index]
        mean, variance, rest = _without_own_slot(line, pulse)
        # The chance that it would have without this slot's evidence.
        evidence = pulse.precision * (power_of(pulse.value) - rest * power_of(pulse.value - mean))
        evidence = min(max(evidence, -_SLOT_EVIDENCE_LIMIT), _SLOT_EVIDENCE_LIMIT)
        weight = chance * float(quick_math.exp(np.float32(-evidence))) / rest
        mixture = mixtures[pulse.slot]
        is_new = mixture.mass == 0
        extrinsics[count].slot = pulse.slot
        count += is_new
        mixture.mass = max(mixture.mass + is_new + weight - chance, weight)
        mixture.mean += scaled(mean * pulse.phasor, weight)
        mixture.power += weight * (power_of(mean) + variance)
    return count


@loop_kernel
def tell_mixture(mixtures: Records, extrinsics: Records, count: int) -> None:
    """Finish equation D6, and clear the mixtures."""
    for index in range(count):
        extrinsic = extrinsics[index]
        mixture = mixtures[extrinsic.slot]
        share = 1 / mixture.mass
        extrinsic.mean = scaled(mixture.mean, share)
        extrinsic.variance = max(mixture.power * share - power_of(extrinsic.mean), 0.0)
        mixture.mass, mixture.mean, mixture.power = 0.0, 0j, 0.0


@loop_kernel
def summarise(sums: Sums, line: Line, pulses: Records, estimate: Record) -> bool:
    """Fill in the estimate's fit. Returns whether a quarter of the codeword's pulses are simply not there.

    Such a codeword can score well, on interference, because its empty slots pass for outliers.
    """
    estimate.gain_variance = 1 / sums.energy
    estimate.measured_at = time = sums.timed_energy * estimate.gain_variance
    estimate.measured_gain = scaled(sums.correlation, estimate.gain_variance)
    estimate.slope_variance = 1 / max(sums.leverage - time * sums.timed_energy, 1e-6 * sums.energy)
    tilt = sums.timed_correlation - scaled(sums.correlation, time)
    estimate.measured_slope = scaled(tilt, estimate.slope_variance)
    estimate.gain, estimate.slope = estimate.measured_gain - scaled(line.slope, time), line.slope
    votes, heard, empty = 0j, 0, 0
    for index in range(len(pulses)):
        pulse = pulses[index]
        expected, is_heard = line.gain + scaled(line.slope, pulse.time), pulse.precision > 0
        vote = pulse.value * expected.conjugate()
        votes += scaled(vote, is_heard / math.sqrt(power_of(vote) + 1e-300))
        heard += is_heard
        empty += is_heard & (power_of(pulse.value) < _EMPTY_POWER * power_of(expected))
    estimate.phase_agreement, estimate.heard_pulses = power_of(votes) / heard**2, heard
    return empty >= 3 and 4 * empty >= heard
