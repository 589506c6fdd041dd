"""Decoding a run of frames: backwards from the beacon, and then the doubtful messages again, to and fro.

The first pass knows each gain only from the later frames. The next ones know it from both sides, and start
with the sure messages already taken out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.decode.neighbor import power_of, scaled
from rodd.decode.propagation import Effort, propagate, workspace_for
from rodd.decode.records import ESTIMATE, PRIOR, Code, Complexes, Reals, Record, Records
from rodd.decode.slots import Slots, power_in, precision_of
from rodd.decode.tracker import GainTracker, correct, predict

# In an overloaded frame, further rounds only fit faint neighbours to noise. Better priors help more.
ON_AIR = Effort(rounds=6, least_snr=3.0)
_DOUBTS_FOR_PASS = (1, 8, 8)  # How many doubtful messages make a frame worth the second pass, and each next.

_SURE, _SURE_SNR = 0.999, 40.0  # a message's confidence, and what its codeword gathered over the noise
_STALLED = 3.0  # A frame with this many times the usual noise still holds signals that were not found.
_SILENT_LOG_ODDS = -4.0
_LARGEST_MISFIT = 4.0  # In variances. A slot with more holds interference, and not distortion.


class Frames(NamedTuple):
    values: Complexes  # [frame, slot]
    erased: NDArray[np.bool_]
    distortion: float  # the share of each slot's power that is noise


class Tracked(NamedTuple):
    priors: Records  # [frame, neighbour], from the side that the last pass came from
    estimates: Records
    noise: Reals  # [frame]
    misfit: Reals  # the weighted sum by which loud slots exceeded their variance, and the sum of the weights
    history: Reals  # as in a Workspace, of the frame that was decoded last


def first_pass(
    code: Code,
    frames: Frames,
    tracker: GainTracker,
    gap: float,
    effort: Effort = ON_AIR,
    kept_rounds: int = 0,
) -> Tracked:
    """From the last frame to the first. The tracker stands `gap` slots after the last frame's centre."""
    count, neighbors = shape = len(frames.values), len(code.entries)
    history = np.empty((kept_rounds, neighbors + 1))
    tracked = Tracked(
        np.zeros(shape, PRIOR), np.zeros(shape, ESTIMATE), np.zeros(count), np.zeros(2), history
    )
    decided, chosen = np.zeros(shape, bool), np.ones(count, bool)
    _run(code, frames, tracker.links.copy(), -float(gap), False, decided, chosen, effort, tracked)
    return tracked


def further_passes(
    code: Code, frames: Frames, tracker: GainTracker, gap: float, tracked: Tracked, wanted: NDArray[np.bool_]
) -> None:
    """Bring `tracked` up to date in the frames in which wanted neighbours' messages are in doubt."""
    for index, least_doubts in enumerate(_DOUBTS_FOR_PASS):
        decided = _decided(tracked)
        chosen = np.count_nonzero(wanted & ~decided, axis=1) >= least_doubts
        if not chosen.any():
            return
        links, step = (
            (tracker.links.copy(), -gap) if index % 2 else (tracker.afresh().links, frames.values.shape[1])
        )
        _run(code, frames, links, float(step), True, decided, chosen, ON_AIR, tracked)


def _decided(tracked: Tracked) -> NDArray[np.bool_]:
    """[frame, neighbour]: the messages and silences that need not be searched for again."""
    estimates, noise = tracked.estimates, tracked.noise
    sure = estimates["confidence"] >= _SURE
    sure &= np.abs(estimates["measured_gain"]) ** 2 >= _SURE_SNR * estimates["gain_variance"]
    stalled = noise > _STALLED * np.sort(noise)[len(noise) // 4]
    return (sure | (estimates["sent_log_odds"] < _SILENT_LOG_ODDS)) & ~stalled[:, None]


@kernel
def _run(
    code: Code,
    frames: Frames,
    links: Records,
    first_step: float,
    is_repeat: bool,
    decided: NDArray[np.bool_],
    chosen: NDArray[np.bool_],
    effort: Effort,
    tracked: Tracked,
) -> None:
    """One pass, in the direction of `first_step`. It decodes the `chosen` frames, and tracks through all."""
    work, (count, length) = workspace_for(code, tracked.history), frames.values.shape
    forwards, step = first_step > 0, first_step
    predicted, combined = np.zeros(len(links), PRIOR), np.zeros(len(links), PRIOR)
    for index in range(count):
        at = index if forwards else count - 1 - index
        predict(links, step, predicted)
        step = float(length if forwards else -length)
        for k in range(len(links)):
            combined[k] = predicted[k]
            if is_repeat and chosen[at]:
                _combine(combined[k], tracked.priors[at, k])
            tracked.priors[at, k] = predicted[k]
        if chosen[at]:
            received, estimates = frames.values[at], tracked.estimates[at]
            tracked.noise[at] = noise = propagate(
                code,
                received,
                frames.erased[at],
                frames.distortion,
                combined,
                decided[at],
                effort,
                work,
                estimates,
            )
            _add_misfit(received, frames.distortion, work.slots, noise, tracked.misfit)
        correct(links, tracked.estimates[at])


@loop_kernel
def _combine(one: Record, other: Record) -> None:
    """Make the first prior the product of both."""
    a, b, c = one.gain_variance, one.covariance, one.slope_variance
    sum_a, sum_b, sum_c = a + other.gain_variance, b + other.covariance, c + other.slope_variance
    determinant = sum_a * sum_c - sum_b * sum_b
    if a < 0 or other.gain_variance < 0 or determinant <= 0:
        return
    k00, k01 = (a * sum_c - b * sum_b) / determinant, (b * sum_a - a * sum_b) / determinant
    k10, k11 = (b * sum_c - c * sum_b) / determinant, (c * sum_a - b * sum_b) / determinant
    gain_gap, slope_gap = other.gain - one.gain, other.slope - one.slope
    one.gain += scaled(gain_gap, k00) + scaled(slope_gap, k01)
    one.slope += scaled(gain_gap, k10) + scaled(slope_gap, k11)
    one.gain_variance, one.covariance = max(a - k00 * a - k01 * b, 0.0), b - k00 * b - k01 * c
    one.slope_variance = max(c - k10 * b - k11 * c, 0.0)


@loop_kernel
def _add_misfit(received: Complexes, distortion: float, slots: Slots, noise: float, misfit: Reals) -> None:
    """Each slot counts by the share of its variance that is distortion."""
    for slot in range(len(received) * (noise > 0)):
        if slots.heard[slot]:
            precision = precision_of(slots, slot, noise)
            weight = distortion * power_of(received[slot]) * precision
            misfit[0] += weight * (min(power_in(slots, slot) * precision, _LARGEST_MISFIT) - 1)
            misfit[1] += weight
