"""Following each neighbour's gain from frame to frame, with a Kalman filter.

Its prediction is the decoder's prior, and each decoded frame is its next measurement. The state is the
complex gain with its slope and curvature, so it coasts through a fade or a silence. The model is a smooth
random process of the link's mean power (Matern's, of order 5/2). Its one parameter, the `pace`, is learnt
from how wrong the predictions are, so in fast fading the prior widens to "unknown".
"""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.decode.propagation import UNKNOWN
from rodd.receive.superframe import Superframe

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Priors = tuple[Complexes, Reals, Reals, Reals]  # as `propagate` takes them

# Radians a slot: about the Doppler spread. A new link starts slow, since errors soon show a faster one.
_SLOWEST_PACE, NEW_PACE, _FASTEST_PACE = 2e-5, 1e-4, 0.05

_LINK = np.dtype(
    [
        ("state", complex, 3),  # the gain, its slope over the pace, and its curvature over the pace squared
        ("covariance", float, (3, 3)),
        ("power", float),  # 0 until it is known
        ("cfo", float),  # the lasting frequency offset, in radians a slot; the slope holds the rest
        ("pace", float),
        ("lessons", float),  # the frames from which the pace has been learnt
        ("error", complex),  # of the last prediction, in standard deviations
        ("started", bool),
    ],
    align=True,
)
_AT_REST = np.array([[1, 0, -1 / 3], [0, 1 / 3, 0], [-1 / 3, 0, 1]])  # the covariance with nothing known
# The process's matrix plus the identity, and its square. Its cube is zero, so these give the exponential.
_DRIFT = np.array([[1.0, 1, 0], [0, 1, 1], [-1, -3, -2]])
_DRIFT_SQUARED = _DRIFT @ _DRIFT

_REMEMBERED = 512  # links
_CFO_GAIN = 0.3
_CFO_DOUBT = (2e-4) ** 2
_STARTING_CONFIDENCE = 0.95  # A wrong first gain would hide the neighbour from then on.
_FAINTEST_START = 12.0  # Of its own variance. From a gain as faint as noise, it would go on to track noise.
_DEEPEST_FADE = 4.0  # In power: a gain this far over the mean shows that the mean was taken in a fade.
_UNSEEN_SHARE = 0.05  # Of the mean power: what a link whose beacon was not seen is taken to have left.
_PHASE_WALK = 6e-6  # The variance that two crystals add to the phase in a slot.
_GAIN_DOUBT = 1e-4  # Of the power, added to each prior.
_USABLE_CONFIDENCE = 0.7
_LEARNING_RATE = 0.05  # Faster follows a change of pace sooner, and is less sure of a steady one.
_FIRST_RATE, _FIRST_LESSONS = 0.25, 40  # A new link's pace is a guess, so its rate starts high and falls.
_SURPRISE_WEIGHT = 0.25  # of an error's size, beside its likeness to the one before
_LARGEST_SURPRISE = 16.0  # In variances. One wrong frame must not widen the prior much.


class GainTracker:
    def __init__(self, powers: Reals, cfos: Reals, paces: Reals, lessons: Reals | float = 0.0) -> None:
        self.links: Any = np.zeros(len(powers), _LINK)
        links = self.links
        links["power"], links["cfo"], links["pace"], links["lessons"] = powers, cfos, paces, lessons
        links["covariance"] = powers[:, None, None] * _AT_REST

    @classmethod
    def knowing_nothing(cls, count: int) -> GainTracker:
        """With no beacon to start from, each link's first confident frame gives its gain and power."""
        return cls(np.zeros(count), np.zeros(count), np.full(count, NEW_PACE))

    @property
    def habits(self) -> list[tuple[float, float, float]]:
        """Each link's pace, frequency offset and lessons."""
        return self.links[["pace", "cfo", "lessons"]].tolist()

    def afresh(self) -> GainTracker:
        """One that has learnt the same of the links, and knows nothing of their gains."""
        return GainTracker(*(self.links[name] for name in ("power", "cfo", "pace", "lessons")))

    def start(self, gains: Complexes, variances: Reals, cfos: Reals, cfo_variances: Reals) -> None:
        """From what the beacons measured. A gain of 0 was not measured."""
        _start(self.links, gains, variances, cfos, cfo_variances)

    def predict(self, slots: float) -> Priors:
        """Move on by this many slots, or back; returns the priors that `propagate` takes."""
        return predict(self.links, float(slots))

    def correct(self, gains: Complexes, variances: Reals, confidence: Reals) -> None:
        """Take in one frame's gains, and withdraw the confidence of any that is far too weak to be real."""
        correct(self.links, gains, variances, confidence)


class LinkMemory:
    """What outlasts a superframe: each link's pace, and its frequency offset averaged over its fades."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[float, float, float]] = {}

    def tracker(self, superframe: Superframe) -> GainTracker:
        """At the centre of its beacon frame."""
        pairs = zip(superframe.addresses.tolist(), superframe.cfos.tolist(), strict=True)
        paces, cfos, lessons = np.array(
            [self._known.get(address, (NEW_PACE, cfo, 0)) for address, cfo in pairs]
        ).T
        # In a fade a beacon can have any frequency.
        weights = np.minimum(np.abs(superframe.gains) ** 2 / (superframe.powers + 1e-300), 1)
        tracker = GainTracker(
            superframe.powers, cfos + _CFO_GAIN * weights * (superframe.cfos - cfos), paces, lessons
        )
        tracker.start(superframe.gains, superframe.gain_variances, superframe.cfos, superframe.cfo_variances)
        return tracker

    def learn(self, superframe: Superframe, tracker: GainTracker) -> None:
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        rows = zip(superframe.addresses.tolist(), tracker.habits, superframe.wanted.tolist(), strict=True)
        self._known.update((address, habit) for address, habit, wanted in rows if wanted)


@loop_kernel
def _measure(link: np.record, part: int, value: complex, variance: float) -> None:
    """Take in a measurement of one part of the state."""
    state, covariance = link.state, link.covariance
    column = covariance[0, part], covariance[1, part], covariance[2, part]
    share, error = 1 / (covariance[part, part] + variance), value - state[part]
    for row in range(3):
        state[row] += error * (column[row] * share)
        for other in range(3):
            covariance[row, other] -= column[row] * column[other] * share


@loop_kernel
def _begin(link: np.record, gain: complex, variance: float) -> None:
    power = gain.real**2 + gain.imag**2
    link.power, link.started = max(link.power, power / _DEEPEST_FADE) if link.power else power, True
    for row in range(3):
        for other in range(3):
            link.covariance[row, other] = link.power * _AT_REST[row, other]
    _measure(link, 0, gain, variance)


@kernel
def _start(links: NDArray, gains: Complexes, variances: Reals, cfos: Reals, cfo_variances: Reals) -> None:
    for k in range(len(links)):
        link = links[k]
        if gains[k] == 0:
            link.covariance[0, 0] = max(_UNSEEN_SHARE * link.power, min(variances[k], link.power))
            link.covariance[0, 2] = link.covariance[2, 0] = -link.covariance[0, 0] / 3
            continue
        _begin(link, gains[k], variances[k])
        # The beacon's frequency gives the slope across the gain, and says nothing of the slope along it.
        link.state[1] = 1j * gains[k] * (cfos[k] - link.cfo) / link.pace
        link.covariance[1, 1] = link.power / 6 + abs(gains[k]) ** 2 * cfo_variances[k] / link.pace**2


@loop_kernel
def _advance(link: np.record, step: float, scratch: Reals) -> None:
    state, covariance, moves, moved = link.state, link.covariance, scratch[0], scratch[1]
    span = link.pace * abs(step)
    decay = math.exp(-span)
    for row in range(3):
        for other in range(3):
            move = (row == other) + span * (_DRIFT[row, other] + span / 2 * _DRIFT_SQUARED[row, other])
            moves[row, other] = decay * (-move if step < 0 and (row + other) % 2 else move)
            covariance[row, other] -= link.power * _AT_REST[row, other]
    rotation, old = cmath.rect(1.0, link.cfo * step), (state[0], state[1], state[2])
    for row in range(3):
        state[row] = (moves[row, 0] * old[0] + moves[row, 1] * old[1] + moves[row, 2] * old[2]) * rotation
        for other in range(3):
            moved[row, other] = 0
            for inner in range(3):
                moved[row, other] += moves[row, inner] * covariance[inner, other]
    for row in range(3):
        for other in range(3):
            covariance[row, other] = link.power * _AT_REST[row, other]
            for inner in range(3):
                covariance[row, other] += moved[row, inner] * moves[other, inner]
    covariance[0, 0] += _PHASE_WALK * abs(step) * (state[0].real ** 2 + state[0].imag ** 2)


@kernel
def predict(links: NDArray, step: float) -> Priors:
    count, scratch = len(links), np.empty((2, 3, 3))
    gains = np.empty(count, np.complex128)
    variances, cfos, cfo_variances = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        link = links[k]
        _advance(link, step, scratch)
        gains[k], variance = link.state[0], link.covariance[0, 0]
        power = gains[k].real ** 2 + gains[k].imag ** 2
        variances[k] = variance + _GAIN_DOUBT * power if link.power else UNKNOWN
        scale = link.pace / (power + 2 * variance + 1e-300)
        cfos[k] = link.cfo + scale * (link.state[1] * gains[k].conjugate()).imag
        cfo_variances[k] = scale * link.pace * link.covariance[1, 1] / 2 + _CFO_DOUBT
    return gains, variances, cfos, cfo_variances


@kernel
def correct(links: NDArray, gains: Complexes, variances: Reals, confidence: Reals) -> None:
    for k in range(len(links)):
        link, gain = links[k], gains[k]
        if confidence[k] < _USABLE_CONFIDENCE or not math.isfinite(variances[k]):
            link.error = 0
            continue
        if not link.started:
            if confidence[k] >= _STARTING_CONFIDENCE and abs(gain) ** 2 >= _FAINTEST_START * variances[k]:
                _begin(link, gain, variances[k])
            continue
        spread, expected = math.sqrt(link.covariance[0, 0] + variances[k]), abs(link.state[0])
        if expected - abs(gain) > max(expected / 2, 3 * spread):
            # Faint interference can fit a silent neighbour like that.
            confidence[k] = 0
            continue
        error = (gain - link.state[0]) / spread
        surprise = error.real**2 + error.imag**2
        _measure(link, 0, gain, variances[k])
        if surprise > _LARGEST_SURPRISE:
            error *= math.sqrt(_LARGEST_SURPRISE / surprise)
        # Errors that keep one direction mean a filter that is too slow, whatever their size.
        lag, link.error = (error * link.error.conjugate()).real, error
        haste = lag + _SURPRISE_WEIGHT * (min(surprise, _LARGEST_SURPRISE) - 1)
        rate = max(_FIRST_RATE / (1 + link.lessons / _FIRST_LESSONS), _LEARNING_RATE)
        link.lessons += 1
        _set_pace(link, link.pace * math.exp(rate * haste))


@loop_kernel
def _set_pace(link: np.record, pace: float) -> None:
    """The slope and curvature stay. Their doubt follows the pace, or the lag would drive that too high."""
    pace = min(max(pace, _SLOWEST_PACE), _FASTEST_PACE)
    ratio, link.pace = link.pace / pace, pace
    link.state[1] *= ratio
    link.state[2] *= ratio * ratio
