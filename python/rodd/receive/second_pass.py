"""Decoding doubtful messages again, once the frames on both sides of each have told its sender's gain.

The first pass knows each gain only from the later frames. This one takes the sure messages out at their
better gains, so what is left is a small problem with less noise.
"""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd._kernels.quick_math import parity, phasor
from rodd.decode.propagation import Posterior, propagate
from rodd.receive.first_pass import Frames, Tracked, keep
from rodd.receive.gains import Complexes, Priors, Reals, correct, predict

_SURE, _SURE_SNR = 0.999, 40.0  # a message's confidence, and what its codeword gathered over the noise
_STALLED = 3.0  # A frame with this many times the usual noise still holds signals that were not found.
_SILENT_LOG_ODDS = -4.0


def doubtful(tracked: Tracked) -> NDArray[np.bool_]:
    """[frame, neighbour]: the messages that are worth decoding again."""
    unsure = (tracked.confidence < _SURE) | (np.abs(tracked.gains) ** 2 < _SURE_SNR * tracked.gain_variances)
    noise = tracked.noise_variance
    stalled = noise > _STALLED * np.sort(noise)[len(noise) // 4]
    return (unsure & (tracked.sent_log_odds > _SILENT_LOG_ODDS)) | stalled[:, None]


@kernel
def decode_again(
    frames: Frames, tracked: Tracked, again: NDArray[np.bool_], links: NDArray, rounds: int
) -> None:
    """Bring `tracked` up to date for the messages in `again`. `links` are a fresh tracker's."""
    for at in range(len(again)):
        earlier, chosen = predict(links, float(frames.values.shape[1])), np.nonzero(again[at])[0]
        if len(chosen):
            left, doubts, priors = _take_out_sure(frames, tracked, at, again[at], earlier)
            result = Posterior(*propagate(
                _entries_of(frames.entries, chosen), frames.rows, left, frames.erased[at], doubts,
                priors[0], priors[1], priors[2], priors[3], rounds,
            ))  # fmt: skip
            keep(result, chosen, at, tracked)
        correct(links, tracked.gains[at], tracked.gain_variances[at], tracked.confidence[at])


@kernel
def _entries_of(entries: NDArray[np.uint16], chosen: NDArray[np.int64]) -> NDArray[np.uint16]:
    some = np.empty((len(chosen), entries.shape[1], entries.shape[2]), np.uint16)
    for index in range(len(chosen)):
        source, target = entries[chosen[index]].ravel(), some[index].ravel()
        for place in range(len(source)):
            target[place] = source[place]
    return some


@kernel
def _take_out_sure(
    frames: Frames, tracked: Tracked, at: int, chosen: NDArray[np.bool_], earlier: Priors
) -> tuple[Complexes, Reals, Priors]:
    """The slots and their doubts without the others' messages, and then the priors of the chosen."""
    entries, left, doubts, later = (
        frames.entries,
        frames.values[at].copy(),
        frames.doubts[at].copy(),
        tracked.priors,
    )
    gains, priors = np.empty(len(chosen), np.complex128), np.empty((3, len(chosen)))
    count, centre = 0, (len(left) - 1) / 2
    for k in range(len(chosen)):
        share = later[1][at, k] / (earlier[1][k] + later[1][at, k] + 1e-300)
        gain, variance = later[0][at, k] + share * (earlier[0][k] - later[0][at, k]), share * earlier[1][k]
        share = later[3][at, k] / (earlier[3][k] + later[3][at, k])
        cfo, cfo_variance = later[2][at, k] + share * (earlier[2][k] - later[2][at, k]), share * earlier[3][k]
        if chosen[k]:
            gains[count], priors[0, count] = gain, variance
            priors[1, count], priors[2, count] = cfo, cfo_variance
            count += 1
        elif tracked.confidence[at, k] >= _SURE:
            share = variance / (variance + tracked.gain_variances[at, k])
            tracked.removed_gains[at, k] = gain = gain + share * (tracked.gains[at, k] - gain)
            pattern, row = divmod(tracked.messages[at, k], frames.rows)
            turning = (gain.real**2 + gain.imag**2) * cfo_variance
            for pulse in range(entries.shape[1]):
                slot = entries[k, pulse, pattern] >> 1
                if slot < len(left):
                    sign = 1.0 - 2 * ((entries[k, pulse, pattern] ^ parity(row & pulse)) & 1)
                    left[slot] -= gain * sign * phasor(cfo * (slot - centre))
                    doubts[slot] += variance * (1 - share) + turning * (slot - centre) ** 2
    return left, doubts, (gains[:count], priors[0, :count], priors[1, :count], priors[2, :count])
