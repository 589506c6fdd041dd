"""Following each neighbour's gain from frame to frame, with a Kalman filter.

Its prediction is the decoder's prior, and each decoded frame is its next measurement. The state is the
complex gain with its slope and curvature, so it coasts through a fade or a silence. The model is a random
process of the link's mean power and Doppler spread: the third-order one that is most like Clarke's fading.
"""

from __future__ import annotations

import cmath
import math

import numpy as np

from rodd._kernels.jit import kernel, loop_kernel
from rodd.decode.neighbor import power_of, scaled
from rodd.decode.records import ESTIMATE, PRIOR, UNKNOWN, Complexes, Reals, Record, Records

LINK = np.dtype(
    [
        (
            "state",
            complex,
            3,
        ),  # the gain, its slope over the spread, and its curvature over the spread squared
        ("covariance", float, (3, 3)),
        ("power", float),  # 0 until it is known
        ("cfo", float),  # the lasting frequency offset, in radians a slot; the slope holds the rest
        ("spread", float),  # the root mean square Doppler spread, in radians a slot
        ("started", bool),
    ],
    align=True,
)

STILL = 2e-5  # The spread of a link that does not fade.

# The model's poles, in units of the spread. Clarke's spectrum peaks at its two edges, and so do these.
_DECAY, _RING = -0.5657, complex(-0.2828, 1.3856)

_STARTING_CONFIDENCE = 0.95  # A wrong first gain would hide the neighbour from then on.
_FAINTEST_START = 12.0  # Of its own variance. From a gain as faint as noise, it would go on to track noise.
_DEEPEST_FADE = 4.0  # In power: a gain this far over the mean shows that the mean was taken in a fade.
_UNSEEN_SHARE = 0.05  # Of the mean power: what a link whose beacon was not seen is taken to have left.
_PHASE_WALK = 6e-6  # The variance that two crystals add to the phase in a slot.
_USABLE_CONFIDENCE = 0.9  # Lower learns more from weak frames, and is misled by more wrong ones.
_LEAST_DEVIATIONS = 3.0  # By which a gain must fall short of its prediction to be refused.
_NEXT_TERM = 0.002  # What the beacon's polynomial leaves out, as a share of power x (spread x length)**4.


def _fading_model() -> tuple[Reals, Reals]:
    """The state's covariance when nothing is known, and the three parts of its transition matrix."""
    poles = np.array([_DECAY, _RING, _RING.conjugate()])
    modes = np.vander(poles, increasing=True).T
    weights = np.linalg.inv(modes)
    driven = np.outer(weights[:, 2], weights[:, 2].conj()) / -np.add.outer(poles, poles.conj())
    at_rest = (modes @ driven @ modes.conj().T).real
    decaying, ringing = np.outer(modes[:, 0], weights[0]), 2 * np.outer(modes[:, 1], weights[1])
    return at_rest / at_rest[0, 0], np.array([decaying.real, ringing.real, -ringing.imag])


_AT_REST, _TRANSITION = _fading_model()


class GainTracker:
    def __init__(self, powers: Reals, cfos: Reals, spreads: Reals) -> None:
        self.links: Records = np.zeros(len(powers), LINK)
        self.links["power"], self.links["cfo"] = powers, cfos
        self.links["spread"] = np.maximum(spreads, STILL)
        self.links["covariance"] = powers[:, None, None] * _AT_REST

    @classmethod
    def of_still_links(cls, count: int) -> GainTracker:
        """With no beacon to start from, each link's first confident frame gives its gain and power."""
        return cls(np.zeros(count), np.zeros(count), np.zeros(count))

    def afresh(self) -> GainTracker:
        """One that knows the same of the links, and nothing of their gains."""
        return GainTracker(self.links["power"], self.links["cfo"], self.links["spread"])

    def start(self, terms: Complexes, variances: Reals, slots: int) -> None:
        """From the [mean, slope, curvature] of each beacon, of so many slots. A mean of 0 was not seen."""
        _start(self.links, terms, variances, slots)

    def predict(self, slots: float) -> Records:
        """Move on by this many slots, or back; returns each link's PRIOR."""
        predict(self.links, float(slots), priors := np.zeros(len(self.links), PRIOR))
        return priors

    def correct(self, gains: Complexes, variances: Reals, confidence: Reals) -> Reals:
        """For a decoder that measures no slopes. Returns the confidences that stand."""
        estimates = np.zeros(len(gains), ESTIMATE)
        estimates["measured_gain"], estimates["gain_variance"] = gains, variances
        estimates["confidence"], estimates["slope_variance"] = confidence, np.inf
        correct(self.links, estimates)
        return np.array(estimates["confidence"], float)


@loop_kernel
def _measure(link: Record, weights: tuple[float, float, float], value: complex, variance: float) -> None:
    """Take in a measurement of this weighted sum of the state."""
    state, covariance, (a, b, c) = link.state, link.covariance, weights
    column = (
        a * covariance[0, 0] + b * covariance[0, 1] + c * covariance[0, 2],
        a * covariance[1, 0] + b * covariance[1, 1] + c * covariance[1, 2],
        a * covariance[2, 0] + b * covariance[2, 1] + c * covariance[2, 2],
    )
    error = value - scaled(state[0], a) - scaled(state[1], b) - scaled(state[2], c)
    share = 1 / (a * column[0] + b * column[1] + c * column[2] + variance + 1e-300)
    for row in range(3):
        state[row] += scaled(error, column[row] * share)
        for other in range(3):
            covariance[row, other] -= column[row] * share * column[other]


@loop_kernel
def _begin(link: Record, gain: complex) -> None:
    power = power_of(gain)
    link.power, link.started = max(link.power, power / _DEEPEST_FADE) if link.power else power, True
    for row in range(3):
        link.state[row] = 0
        for other in range(3):
            link.covariance[row, other] = link.power * _AT_REST[row, other]


@kernel
def _start(links: Records, terms: Complexes, variances: Reals, slots: int) -> None:
    for k in range(len(links)):
        link, mean, spread = links[k], terms[k, 0], links[k].spread
        if mean == 0:
            _measure(link, (1.0, 0.0, 0.0), 0j, max(_UNSEEN_SHARE * link.power, variances[k, 0]))
        else:
            _begin(link, mean)
            _measure(link, (1.0, 0.0, (spread * slots) ** 2 / 24), mean, variances[k, 0])
        left_out = _NEXT_TERM * link.power * (spread * slots) ** 4
        if math.isfinite(variances[k, 1]):
            _measure(
                link, (0.0, 1.0, 0.0), scaled(terms[k, 1], spread**-1), variances[k, 1] / spread**2 + left_out
            )
        if math.isfinite(variances[k, 2]):
            _measure(
                link, (0.0, 0.0, 1.0), scaled(terms[k, 2], spread**-2), variances[k, 2] / spread**4 + left_out
            )


@loop_kernel
def _advance(link: Record, step: float, scratch: Reals) -> None:
    state, covariance, moves, moved = link.state, link.covariance, scratch[0], scratch[1]
    span = link.spread * abs(step)
    decay, ring = math.exp(_DECAY * span), cmath.rect(math.exp(_RING.real * span), _RING.imag * span)
    for row in range(3):
        for other in range(3):
            move = decay * _TRANSITION[0, row, other] + ring.real * _TRANSITION[1, row, other]
            move += ring.imag * _TRANSITION[2, row, other]
            moves[row, other] = -move if step < 0 and (row + other) % 2 else move
            covariance[row, other] -= link.power * _AT_REST[row, other]
    rotation = cmath.rect(1.0, link.cfo * step)
    gain, slope, curvature = state[0] * rotation, state[1] * rotation, state[2] * rotation
    for row in range(3):
        state[row] = (
            scaled(gain, moves[row, 0]) + scaled(slope, moves[row, 1]) + scaled(curvature, moves[row, 2])
        )
        for other in range(3):
            moved[row, other] = 0
            for inner in range(3):
                moved[row, other] += moves[row, inner] * covariance[inner, other]
    for row in range(3):
        for other in range(3):
            covariance[row, other] = link.power * _AT_REST[row, other]
            for inner in range(3):
                covariance[row, other] += moved[row, inner] * moves[other, inner]
    covariance[0, 0] += _PHASE_WALK * abs(step) * power_of(state[0])


@kernel
def predict(links: Records, step: float, priors: Records) -> None:
    """Move on by this many slots, or back, and fill in each PRIOR."""
    scratch = np.empty((2, 3, 3))
    for k in range(len(links)):
        link, prior = links[k], priors[k]
        _advance(link, step, scratch)
        prior.gain, prior.slope = link.state[0], scaled(link.state[1], link.spread)
        prior.gain_variance = max(link.covariance[0, 0], 0.0)
        prior.covariance = link.covariance[0, 1] * link.spread
        prior.slope_variance = max(link.covariance[1, 1], 0.0) * link.spread**2
        if not link.power:
            prior.gain_variance, prior.slope_variance = UNKNOWN, link.spread**2


@kernel
def correct(links: Records, estimates: Records) -> None:
    """Take in one frame's ESTIMATEs, and withdraw the confidence of any that is far too weak to be real."""
    for k in range(len(links)):
        link, estimate = links[k], estimates[k]
        if estimate.confidence < _USABLE_CONFIDENCE or not math.isfinite(estimate.gain_variance):
            continue
        if not link.started:
            is_clear = power_of(estimate.measured_gain) >= _FAINTEST_START * estimate.gain_variance
            if not (is_clear and estimate.confidence >= _STARTING_CONFIDENCE):
                continue
            _begin(link, estimate.measured_gain)
        elif _is_too_weak(link, estimate):
            estimate.confidence = 0
            continue
        when = link.spread * estimate.measured_at
        _measure(link, (1.0, when, 0.0), estimate.measured_gain, estimate.gain_variance)
        if math.isfinite(estimate.slope_variance):
            _measure(link, (0.0, link.spread, 0.0), estimate.measured_slope, estimate.slope_variance)


@loop_kernel
def _is_too_weak(link: Record, estimate: Record) -> bool:
    """Faint interference can fit a silent neighbour like that."""
    deviation = math.sqrt(link.covariance[0, 0] + estimate.gain_variance)
    expected = math.sqrt(power_of(link.state[0] + scaled(link.state[1], link.spread * estimate.measured_at)))
    shortfall = expected - math.sqrt(power_of(estimate.measured_gain))
    return shortfall > max(expected / 2, _LEAST_DEVIATIONS * deviation)
