"""Decoding frame after frame: the tracker's prediction is each one's prior, and it learns from each."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.decode.propagation import DEFAULT_ROUNDS, Posterior, propagate
from rodd.receive.gains import Complexes, GainTracker, Priors, Reals, correct, predict


class Frames(NamedTuple):
    """What is to be decoded, as `propagate` takes it, with a row for each frame."""

    entries: NDArray[np.uint16]
    rows: int
    values: Complexes
    erased: NDArray[np.bool_]
    doubts: Reals


class Tracked(NamedTuple):
    """Each frame's `Posterior` and priors, as rows."""

    messages: NDArray[np.int64]
    confidence: Reals
    present: NDArray[np.bool_]
    sent_log_odds: Reals
    gains: Complexes
    gain_variances: Reals
    removed_gains: Complexes
    residual: Complexes
    slot_variances: Reals
    noise_variance: Reals
    priors: Priors


def track(frames: Frames, tracker: GainTracker, steps: Reals, rounds: int = DEFAULT_ROUNDS) -> Tracked:
    """From the last frame to the first. The tracker moves on by `steps[frame]` slots before each."""
    shape = len(frames.values), len(frames.entries)
    reals, complexes = np.empty((6, *shape)), np.empty((3, *shape), complex)
    tracked = Tracked(
        np.empty(shape, np.int64), reals[0], np.empty(shape, bool), reals[1], complexes[0], reals[2],
        complexes[1], np.empty(frames.values.shape, complex), np.empty(frames.values.shape),
        np.empty(shape[0]), (complexes[2], reals[3], reals[4], reals[5]),
    )  # fmt: skip
    _track(frames, tracker.links, steps, rounds, tracked)
    return tracked


@kernel
def _track(frames: Frames, links: NDArray, steps: Reals, rounds: int, tracked: Tracked) -> None:
    everyone = np.arange(len(links))
    for at in range(len(steps) - 1, -1, -1):
        gains, variances, cfos, cfo_variances = predict(links, steps[at])
        result = Posterior(*propagate(
            frames.entries, frames.rows, frames.values[at], frames.erased[at], frames.doubts[at],
            gains, variances, cfos, cfo_variances, rounds,
        ))  # fmt: skip
        correct(links, result.gains, result.gain_variances, result.confidence)
        keep(result, everyone, at, tracked)
        tracked.noise_variance[at] = result.noise_variance
        for k in everyone:
            tracked.priors[0][at, k], tracked.priors[1][at, k] = gains[k], variances[k]
            tracked.priors[2][at, k], tracked.priors[3][at, k] = cfos[k], cfo_variances[k]


@kernel
def keep(result: Posterior, neighbors: NDArray[np.int64], at: int, tracked: Tracked) -> None:
    """Store one frame's result, which is of these neighbours."""
    for index in range(len(neighbors)):
        k = neighbors[index]
        tracked.messages[at, k], tracked.confidence[at, k] = result.messages[index], result.confidence[index]
        tracked.present[at, k], tracked.sent_log_odds[at, k] = (
            result.present[index],
            result.sent_log_odds[index],
        )
        tracked.gains[at, k], tracked.gain_variances[at, k] = (
            result.gains[index],
            result.gain_variances[index],
        )
        tracked.removed_gains[at, k] = result.removed_gains[index]
    for slot in range(len(result.residual)):
        tracked.residual[at, slot] = result.residual[slot]
        tracked.slot_variances[at, slot] = result.slot_variances[slot]
