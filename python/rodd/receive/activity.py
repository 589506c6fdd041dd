"""Whether a neighbour sent anything at all in a frame, judged with the frames around it."""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd._kernels.quick_math import parity
from rodd.receive.superframe import MIN_CONFIDENCE

Reals = NDArray[np.float64]

_AGREEMENT, _AGREED_SCORE = 0.6, 14.0  # A clean codeword scores its number of pulses, and noise 1.
_LONG_RUN = 10  # Frames. So many in a row are their own evidence.
_SWITCH = 0.04  # The chance that a radio starts or stops sending between two frames.


@kernel
def weigh_activity(confidence: Reals, sent_log_odds: Reals) -> None:
    """Radios send in runs, so let the frames around each one say whether it was sent (forward-backward).

    Each frame's confidence assumed even odds of that.
    """
    neighbors, frames = confidence.shape
    for k in range(neighbors):
        odds = np.exp(np.minimum(np.maximum(sent_log_odds[k], -50.0), 50.0))
        context = np.ones(frames)
        for first, stop, direction in ((0, frames, 1), (frames - 1, -1, -1)):
            carried = 1.0
            for frame in range(first, stop, direction):
                context[frame] *= carried
                sending = carried * odds[frame]
                carried = (sending * (1 - _SWITCH) + _SWITCH) / (sending * _SWITCH + 1 - _SWITCH)
        for frame in range(frames):
            confidence[k, frame] *= context[frame] * (1 + odds[frame]) / (1 + context[frame] * odds[frame])


@kernel
def check_short_runs(
    confidence: Reals,
    messages: NDArray[np.int64],
    entries: NDArray[np.uint16],
    rows: int,
    residuals: NDArray[np.complex128],
    removed: NDArray[np.complex128],
    erased: NDArray[np.bool_],
) -> None:
    """A few messages between two silences need one whose pulses agree in phase, as interference seldom does.

    Without it they lose confidence: a lone one all of it, and the others enough not to be reported.
    `removed[neighbour, frame]` is the gain at which each message was taken out of `residuals[frame]`.
    """
    neighbors, frames = confidence.shape
    for k in range(neighbors):
        first = 0
        for stop in range(frames + 1):
            if stop < frames and confidence[k, stop] > 0.5:
                continue
            judged = vouched = False
            for frame in range(first, stop if stop - first < _LONG_RUN else first):
                # Only a sure message has been taken out of the residual whole, so only it can be judged
                # there.
                if confidence[k, frame] >= MIN_CONFIDENCE and not vouched:
                    pattern, row, judged = messages[k, frame] // rows, messages[k, frame] % rows, True
                    vouched = _agrees(
                        entries[k, :, pattern], row, removed[k, frame], residuals[frame], erased[frame]
                    )
            for frame in range(first, stop if judged and not vouched else first):
                confidence[k, frame] *= 1 - 1 / (stop - first) ** 2
            first = stop + 1


@kernel
def _agrees(
    entries: NDArray[np.uint16],
    row: int,
    gain: complex,
    residual: NDArray[np.complex128],
    erased: NDArray[np.bool_],
) -> bool:
    votes, voters = 0j, 0
    for pulse in range(len(entries)):
        slot = entries[pulse] >> 1
        if slot < len(residual) and not erased[slot]:
            value = residual[slot] * (1 - 2 * ((entries[pulse] ^ parity(row & pulse)) & 1)) + gain
            votes, voters = votes + value / (abs(value) + 1e-300), voters + 1
    return abs(votes) ** 2 / max(voters, 1) >= min(_AGREEMENT * voters, _AGREED_SCORE)
