"""Following each neighbour's gain and frequency from frame to frame, with a Kalman filter.

Its prediction is the decoder's prior, and each decoded frame is its next measurement. How fast a link
changes is learnt from how wrong the predictions are, so in fast fading the prior widens to "unknown".
"""

import math

import numpy as np
from numpy.typing import NDArray

from rodd.decode.propagation import UNKNOWN
from rodd.jit import kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# A link's walk: the variance that a slot adds to each part of its gain, as a share of its mean power.
STEADY_WALK, NEW_WALK, _FASTEST_WALK = 1e-6, 2e-6, 1e-2

_AMPLITUDE, _PHASE, _TURN, _AMPLITUDE_VAR, _PHASE_VAR, _COVARIANCE, _TURN_VAR, _POWER, _WALK = range(9)
# Of the power, added to each prior. More lets a strong neighbour's refit eat into the weak ones' signals.
_GAIN_DOUBT = 0.001
_TURN_DOUBT = (2e-4) ** 2
_USABLE_CONFIDENCE = 0.7
_STARTING_CONFIDENCE = 0.95  # A wrong first gain would hide the neighbour from then on.
_FAINTEST_START = 1 / 16  # Of the mean power. From a gain as faint as noise, it would go on to track noise.
_LEARNING_RATE = 0.12  # Faster follows a change of pace sooner, and is less sure of a steady one.
_LARGEST_SURPRISE = 16.0  # In variances. One wrong frame must not widen the prior much.
_DEEPEST_FADE = 4.0  # In power. Deeper fades turn the phase faster still, but too briefly to follow.


class GainTracker:
    """One filter a neighbour. Variance `power` around a gain of 0 starts one that knows only its power."""

    def __init__(
        self,
        gains: Complexes,
        gain_variances: Reals,
        turns: Reals,
        turn_variances: Reals,
        powers: Reals,
        walks: Reals,
    ) -> None:
        self._state = state = np.zeros((len(gains), 9))
        for own, gain, variance in zip(state, gains.tolist(), gain_variances.tolist(), strict=True):
            _start(own, complex(gain), variance)
        state[:, _TURN], state[:, _TURN_VAR], state[:, _WALK] = turns, turn_variances, walks
        state[:, _POWER] = np.maximum(powers, np.abs(gains) ** 2 / _DEEPEST_FADE)

    @classmethod
    def knowing_nothing(cls, count: int) -> "GainTracker":
        """With no beacon to start from, each link's first confident frame gives its gain and power."""
        zeros = np.zeros(count)
        return cls(zeros.astype(complex), np.ones(count), zeros, zeros, zeros, np.full(count, NEW_WALK))

    @property
    def walks(self) -> Reals:
        return self._state[:, _WALK]

    def predict(self, slots: float) -> tuple[Complexes, Reals, Reals, Reals]:
        """Move on by this many slots, or back; returns the priors that `propagate` takes."""
        return _predict(self._state, float(slots), UNKNOWN)

    def correct(self, gains: Complexes, variances: Reals, confidence: Reals) -> None:
        """Take in one frame's gains, and withdraw the confidence of any that is far too weak to be real."""
        _correct(self._state, gains, variances, confidence)


@kernel
def _start(own: Reals, gain: complex, variance: float) -> None:
    own[_AMPLITUDE], own[_PHASE] = abs(gain), math.atan2(gain.imag, gain.real)
    own[_AMPLITUDE_VAR] = variance if gain == 0 else variance / 2
    own[_PHASE_VAR], own[_COVARIANCE] = min(variance / (2 * abs(gain) ** 2), 10.0), 0.0


@kernel
def _predict(state: Reals, step: float, unknown: float) -> tuple[Complexes, Reals, Reals, Reals]:
    count = len(state)
    gains = np.empty(count, np.complex128)
    variances, turns, turn_variances = np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        own = state[k]
        power, moved = own[_AMPLITUDE] ** 2, own[_WALK] * abs(step)
        fade = own[_POWER] / (power + 1e-6 * own[_POWER] + 1e-300)
        own[_PHASE] += step * own[_TURN]
        own[_PHASE_VAR] += step * (2 * own[_COVARIANCE] + step * own[_TURN_VAR]) + moved * fade
        own[_COVARIANCE] += step * own[_TURN_VAR]
        if power:
            own[_AMPLITUDE_VAR] = min(own[_AMPLITUDE_VAR] + moved * own[_POWER], 2 * own[_POWER] + power)
        # Fading also bends the frequency, and forgets the bend over the time that it takes to change.
        bend = moved * min(fade, _DEEPEST_FADE) / step**2
        own[_TURN_VAR] += bend * min(math.sqrt(2 * moved), 1.0)
        gains[k] = own[_AMPLITUDE] * np.exp(complex(-own[_PHASE_VAR] / 2, own[_PHASE]))
        variances[k] = own[_AMPLITUDE_VAR] + power * (1 - math.exp(-own[_PHASE_VAR]) + _GAIN_DOUBT)
        if own[_POWER] == 0:
            variances[k] = unknown
        turns[k], turn_variances[k] = own[_TURN], own[_TURN_VAR] + bend + _TURN_DOUBT
        own[_TURN] *= math.exp(-2 * moved)
    return gains, variances, turns, turn_variances


@kernel
def _correct(state: Reals, gains: Complexes, variances: Reals, confidence: Reals) -> None:
    for k in range(len(state)):
        if confidence[k] < _USABLE_CONFIDENCE or not math.isfinite(variances[k]):
            continue
        own = state[k]
        if own[_AMPLITUDE] == 0:
            if confidence[k] >= _STARTING_CONFIDENCE and abs(gains[k]) ** 2 >= _FAINTEST_START * own[_POWER]:
                _start(own, gains[k], variances[k])
                own[_POWER] = own[_POWER] or abs(gains[k]) ** 2
            continue
        # Noise across a gain lengthens it.
        amplitude = abs(gains[k]) - variances[k] / (4 * max(abs(gains[k]), own[_AMPLITUDE]))
        rise, amplitude_total = amplitude - own[_AMPLITUDE], own[_AMPLITUDE_VAR] + variances[k] / 2
        if -rise > max(own[_AMPLITUDE] / 2, 4 * math.sqrt(amplitude_total)):
            # A Gaussian prior forgets the amplitude along with the phase, so faint interference can fit it.
            confidence[k] = 0
            continue
        relative = gains[k] * np.exp(-1j * own[_PHASE])
        swing = math.atan2(relative.imag, relative.real)
        phase_total = own[_PHASE_VAR] + variances[k] / (2 * own[_AMPLITUDE] * abs(relative) + 1e-300)

        surprise = min((rise**2 / amplitude_total + swing**2 / phase_total) / 2, _LARGEST_SURPRISE)
        walk = own[_WALK] * math.exp(_LEARNING_RATE * (surprise - 1))
        own[_WALK] = min(max(walk, STEADY_WALK), _FASTEST_WALK)

        phase_gain, turn_gain = own[_PHASE_VAR] / phase_total, own[_COVARIANCE] / phase_total
        own[_PHASE] += phase_gain * swing
        own[_TURN] += turn_gain * swing
        own[_TURN_VAR] = max(own[_TURN_VAR] - turn_gain * own[_COVARIANCE], 0.0)
        own[_COVARIANCE] *= 1 - phase_gain
        own[_PHASE_VAR] *= 1 - phase_gain
        amplitude_gain = own[_AMPLITUDE_VAR] / amplitude_total
        own[_AMPLITUDE] += amplitude_gain * rise
        own[_AMPLITUDE_VAR] *= 1 - amplitude_gain
