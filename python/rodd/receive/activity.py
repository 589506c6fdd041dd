"""Whether a neighbour sent anything at all in a frame, judged with the frames around it."""

import numpy as np
from numpy.typing import NDArray

from rodd.codebook import Codebook, table_of
from rodd.jit import kernel
from rodd.receive.superframe import Decoded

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


def check_short_runs(
    decoded: Decoded,
    books: list[Codebook],
    residuals: NDArray[np.complex128],
    removed: NDArray[np.complex128],
    erased: NDArray[np.bool_],
) -> None:
    """A few messages between two silences need one whose pulses agree in phase, as interference seldom does.

    Without it they lose confidence: a lone one all of it, and the others enough not to be reported.
    `removed[neighbour, frame]` is the gain at which each message was taken out of `residuals[frame]`.
    """
    edges = np.diff(decoded.confidence > 0.5, prepend=False, append=False).nonzero()
    for k, (first, stop) in zip(edges[0][::2].tolist(), edges[1].reshape(-1, 2).tolist(), strict=True):
        # Only a sure message has been taken out of the residual whole, so only it can be judged there.
        sure = first + decoded.reported[k, first:stop].nonzero()[0] if stop - first < _LONG_RUN else []
        if len(sure) and not any(
            _agrees(books[k], decoded.messages[k, frame], removed[k, frame], residuals[frame], erased[frame])
            for frame in sure
        ):
            decoded.confidence[k, first:stop] *= 1 - (stop - first) ** -2


def _agrees(
    book: Codebook, message: int, gain: complex, residual: NDArray[np.complex128], erased: NDArray[np.bool_]
) -> bool:
    word = table_of(book).codewords(np.array([message]))[0] * ~erased
    pulses = (residual * word)[word != 0] + gain
    score = abs(np.exp(1j * np.angle(pulses)).sum()) ** 2 / max(len(pulses), 1)
    return bool(score >= min(_AGREEMENT * len(pulses), _AGREED_SCORE))
