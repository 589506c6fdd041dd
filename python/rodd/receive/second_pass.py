"""Decoding doubtful messages again, once the frames on both sides of each have told its sender's gain.

The first pass knows each gain only from the later frames. This one takes the sure messages out at their
better gains, so what is left is a small problem with less noise.
"""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.decode.propagation import DEFAULT_ROUNDS, Posterior, propagate
from rodd.jit import kernel
from rodd.quick_math import parity
from rodd.receive.gains import Complexes, GainTracker, Reals

Priors = tuple[Complexes, Reals, Reals, Reals]  # as `propagate` takes them

_SURE, _SURE_SNR = 0.999, 40.0  # a message's confidence, and what its codeword gathered over the noise
_STALLED = 3.0  # A frame with this many times the usual noise still holds signals that were not found.
_SILENT_LOG_ODDS = -4.0


@dataclass(frozen=True)
class Frame:
    """One that has been through the first pass."""

    values: Complexes
    erased: NDArray[np.bool_]
    doubts: Reals
    priors: Priors
    result: Posterior


def doubtful(frames: list[Frame]) -> NDArray[np.bool_]:
    """[frame, neighbour]: the messages that are worth decoding again."""
    confidence, sent_log_odds, gains, variances, noise = (
        gathered(frames, name)
        for name in ("confidence", "sent_log_odds", "gains", "gain_variances", "noise_variance")
    )
    unsure = (confidence < _SURE) | (np.abs(gains) ** 2 < _SURE_SNR * variances)
    stalled = noise > _STALLED * np.sort(noise)[len(noise) // 4]
    return (unsure & (sent_log_odds > _SILENT_LOG_ODDS)) | stalled[:, None]


def gathered(frames: list[Frame], name: str) -> NDArray:
    """One field of each frame's result."""
    return np.array([getattr(frame.result, name) for frame in frames])


def decode_again(
    entries: NDArray[np.uint16],
    rows: int,
    frames: list[Frame],
    again: NDArray[np.bool_],
    tracker: GainTracker,
) -> None:
    """Bring each frame's result up to date, for the neighbours in `again[frame]`. The frames are in order."""
    needed = np.asarray(again.any(axis=1))
    for frame, chosen, is_needed in zip(
        frames[: np.flatnonzero(needed)[-1] + 1], again, needed, strict=False
    ):
        earlier, result = tracker.predict(len(frame.values)), frame.result
        if is_needed:
            left, doubts, priors = _take_out_sure(
                entries, rows, frame.values, frame.doubts, chosen, earlier, frame.priors,
                result.messages, result.confidence, result.gains, result.gain_variances, result.removed_gains,
            )  # fmt: skip
            new = Posterior(
                *propagate(entries[chosen], rows, left, frame.erased, doubts, *priors, DEFAULT_ROUNDS)
            )
            for name in (
                "messages",
                "confidence",
                "sent_log_odds",
                "gains",
                "gain_variances",
                "removed_gains",
            ):
                getattr(result, name)[chosen] = getattr(new, name)
            result.residual[:] = new.residual
        tracker.correct(result.gains, result.gain_variances, result.confidence)


@kernel
def _take_out_sure(
    entries: NDArray[np.uint16],
    rows: int,
    values: Complexes,
    doubts: Reals,
    chosen: NDArray[np.bool_],
    earlier: Priors,
    later: Priors,
    messages: NDArray[np.int64],
    confidence: Reals,
    fits: Complexes,
    fit_variances: Reals,
    removed: Complexes,
) -> tuple[Complexes, Reals, Priors]:
    """The slots and their doubts without the others' messages, and then the priors of the chosen."""
    left, doubts, count, centre = values.copy(), doubts.copy(), 0, (len(values) - 1) / 2
    gains, priors = np.empty(len(chosen), np.complex128), np.empty((3, len(chosen)))
    for k in range(len(chosen)):
        share = later[1][k] / (earlier[1][k] + later[1][k] + 1e-300)
        gain, variance = later[0][k] + share * (earlier[0][k] - later[0][k]), share * earlier[1][k]
        share = later[3][k] / (earlier[3][k] + later[3][k])
        cfo, cfo_variance = later[2][k] + share * (earlier[2][k] - later[2][k]), share * earlier[3][k]
        if chosen[k]:
            gains[count], priors[0, count], priors[1, count], priors[2, count] = (
                gain,
                variance,
                cfo,
                cfo_variance,
            )
            count += 1
        elif confidence[k] >= _SURE:
            share = variance / (variance + fit_variances[k])
            removed[k] = gain = gain + share * (fits[k] - gain)
            pattern, row = messages[k] // rows, messages[k] % rows
            for pulse in range(entries.shape[1]):
                slot = entries[k, pulse, pattern] >> 1
                if slot < len(left):
                    sign = 1.0 - 2 * ((entries[k, pulse, pattern] ^ parity(row & pulse)) & 1)
                    left[slot] -= gain * cmath.rect(sign, cfo * (slot - centre))
                    doubts[slot] += (
                        variance * (1 - share) + abs(gain) ** 2 * cfo_variance * (slot - centre) ** 2
                    )
    return left, doubts, (gains[:count], priors[0, :count], priors[1, :count], priors[2, :count])
