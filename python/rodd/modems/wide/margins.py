"""The highest rate that a link will still carry when word of it has got back to its sender.

That takes up to half a second, in which a fade can come and go, so the rate follows the link's spread over
the last seconds and not its present level.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rodd.jit import kernel
from rodd.modems.wide.control import NO_MCS
from rodd.modems.wide.mcs import MCS_TABLE

Levels = NDArray[np.float32]  # dB to spare

_WINDOW = 256  # superframes: 11 s
_DEVIATIONS = 2.9  # Trades rate against loss in gentle fading.
# Until a link has shown otherwise it is taken to fade, by this many dB and on this many superframes' word.
_ASSUMED_SPREAD, _ASSUMED_FOR = 2.3, 96
_OUTLIER = 12.0  # dB under the median. What falls further is counted as an outage, and not as spread.
_OUTAGES = 1  # in the window; one may be a radio starting up, but more are a pattern
_LEAST_MARGIN = 2.0  # dB, under the best of the last few frames
_RECENT = 3
_SETTLED = 24  # frames before a link is given up


class Margins:
    def __init__(self) -> None:
        self._history = self._recent = np.zeros((0, len(MCS_TABLE)), np.float32)
        self._answerable = 0  # the newest frames, whose outages count
        self.rate = 0

    @property
    def settled(self) -> bool:
        return len(self._history) >= _SETTLED

    def forget_outages(self) -> None:
        """The outages so far had a cause that is passing, such as a newcomer on the wrong lanes."""
        self._answerable = 0

    def note(self, headroom: Levels, lasting: Levels | None) -> None:
        """One frame's dB to spare at each rate; and the same without overlap that is about to be mended."""
        self._recent = np.vstack([self._recent[1 - _RECENT :], headroom])
        if lasting is not None:
            self._history = np.vstack([self._history[1 - _WINDOW :], lasting])
            self._answerable += 1
        history = self._history if len(self._history) else self._recent
        medians = np.partition(history, len(history) // 2, axis=0)[len(history) // 2]
        works = medians[0] > 0 or not self.settled
        self.rate = _safest(history, medians, self._answerable, self._recent.max(axis=0)) if works else NO_MCS


@kernel
def _safest(history: Levels, medians: Levels, answerable: int, best_recent: Levels) -> int:
    """The highest rate that passes every rule, or else 0. `history` is [frame, rate]."""
    count = len(history)
    doubt = _ASSUMED_FOR * (1 - count / _WINDOW)
    for rate in range(len(medians) - 1, 0, -1):
        total = squares = 0.0
        outages, was_failing = 0, True
        for frame in range(count):
            usual = max(history[frame, rate], medians[rate] - _OUTLIER)
            total, squares = total + usual, squares + usual**2
            if frame >= count - answerable:
                # What no rate survives is no reason to slow down.
                failing = history[frame, rate] < 0 <= history[frame, 0]
                outages, was_failing = outages + (failing and not was_failing), failing
        variance = (squares - total**2 / count + doubt * _ASSUMED_SPREAD**2) / (count + doubt)
        safe = total / count > _DEVIATIONS * math.sqrt(max(variance, 0.0))
        if safe and outages <= _OUTAGES and best_recent[rate] > _LEAST_MARGIN:
            return rate
    return 0
