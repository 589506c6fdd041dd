"""Whether a neighbour sent anything at all in a frame, judged with the frames around it."""

import numpy as np

from rodd._kernels.jit import kernel
from rodd.decode.records import Reals, Records
from rodd.decode.result import MIN_CONFIDENCE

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
def check_short_runs(confidence: Reals, estimates: Records) -> None:
    """A few messages between two silences need one whose pulses agree in phase, as interference seldom does.

    Without it they lose confidence: a lone one all of it, and the others enough not to be reported.
    `confidence` is [neighbour, frame], and the ESTIMATEs are [frame, neighbour].
    """
    neighbors, frames = confidence.shape
    for k in range(neighbors):
        first = 0
        for stop in range(frames + 1):
            if stop < frames and confidence[k, stop] > 0.5:
                continue
            judged = agrees = False
            for frame in range(first, stop if stop - first < _LONG_RUN else first):
                if confidence[k, frame] >= MIN_CONFIDENCE:
                    agreement, pulses = estimates[frame, k].phase_agreement, estimates[frame, k].heard_pulses
                    judged, agrees = (
                        True,
                        agrees or agreement >= _AGREEMENT or agreement * pulses >= _AGREED_SCORE,
                    )
            for frame in range(first, stop if judged and not agrees else first):
                confidence[k, frame] *= 1 - 1 / (stop - first) ** 2
            first = stop + 1
