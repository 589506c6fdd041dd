"""The share of its frames that a link would lose at each MCS.

Word of a fade takes up to half a second to reach the sender, so the loss is predicted from the link's spread
over the last seconds. Its power is taken to have Weibull's distribution, which is exact for Rayleigh fading,
and within 0.5 dB of Rice's down to the deepest percent.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd.modems.wide.control import NO_MCS
from rodd.modems.wide.mcs import MCS_TABLE

Levels = NDArray[np.float32]  # dB to spare, at each MCS

TARGET_LOSS = 0.015  # of frames; more gives a higher rate

_WINDOW = 256  # frames: a longer one sees rarer fades, and follows a change more slowly
_ASSUMED_SCALE = 1.8  # dB, as in gentle fading, until a full window has shown a link to be steadier
_RECENT = 3  # frames: an MCS that all of these would have lost is failing now, whatever the past says


class FadeStatistics:
    """`wanted` is the highest MCS that meets the target, or else 0; NO_MCS if even that mostly fails."""

    def __init__(self) -> None:
        self._history = np.zeros((len(MCS_TABLE), _WINDOW), np.float32)
        self._ranked = self._history.copy()  # the same, with each MCS's levels in order
        self._recent: deque[Levels] = deque(maxlen=_RECENT)
        self._count = self.wanted = 0
        self._spare: NDArray[np.floating] = 0.5 - np.arange(len(MCS_TABLE))  # dB, at the target
        self._scale: NDArray[np.floating] = np.full(len(MCS_TABLE), 1e-3)

    def note(self, headroom: Levels, lasting: Levels | None) -> None:
        """One frame's dB to spare; and the same without overlap that is about to be mended."""
        self._recent.append(headroom)
        if lasting is not None:
            _replace_oldest(self._history, self._ranked, self._count, lasting)
            self._count += 1
        recent = np.array(self._recent)
        levels = self._ranked if self._count else np.sort(recent.T).copy()
        count = min(self._count, _WINDOW) or len(recent)
        mean, self._scale, self._spare = _fit(levels, count, recent)
        is_hopeless = mean[0] < 0 and count > _WINDOW // 10
        self.wanted = NO_MCS if is_hopeless else max(int(np.count_nonzero(self._spare > 0)) - 1, 0)

    def losses_back(self, wanted: int) -> NDArray[np.floating]:
        """On the way back to a neighbour that wants this MCS: what each loses of what the slowest delivers.

        A link fades alike both ways, but its two ends may differ in power and noise.
        """
        offset = 0.0 if wanted == self.wanted else self._spare[wanted : wanted + 2].mean()
        hazards = TARGET_LOSS * np.exp(np.minimum((offset - self._spare) / self._scale, 80))
        return -np.expm1(hazards[0] - np.maximum.accumulate(hazards))


@loop_kernel
def _replace_oldest(history: Levels, ranked: Levels, count: int, levels: Levels) -> None:
    for rate in range(len(levels)):
        row, level, place = ranked[rate], levels[rate], min(count, _WINDOW - 1)
        while count >= _WINDOW and place and row[place] != history[rate, count % _WINDOW]:
            place -= 1
        while place and row[place - 1] > level:
            row[place], place = row[place - 1], place - 1
        while place + 1 < min(count, _WINDOW) and row[place + 1] < level:
            row[place], place = row[place + 1], place + 1
        row[place] = history[rate, count % _WINDOW] = level


@kernel
def _fit(ranked: Levels, count: int, recent: Levels) -> NDArray[np.float64]:
    """Each MCS's mean level, the scale of its fades, and its dB to spare at the target."""
    fit, spare = np.empty((3, len(ranked))), math.inf
    for rate in range(len(ranked)):
        total = moment = 0.0
        for rank in range(count):
            total, moment = total + ranked[rate, rank], moment + ranked[rate, rank] * (2 * rank + 1 - count)
        # From the second L-moment, which one freak frame moves far less than it would the variance.
        scale = moment / (count * max(count - 1, 1) * math.log(2))
        doubt = (1 - count / _WINDOW) ** 2 * max(_ASSUMED_SCALE**2 - scale**2, 0)
        mean, scale, best = total / count, math.sqrt(scale**2 + doubt) + 1e-3, recent[:, rate].max()
        spare = min(
            spare, mean + scale * (math.log(TARGET_LOSS) + np.euler_gamma), best if best < 0 else spare
        )
        fit[0, rate], fit[1, rate], fit[2, rate] = mean, scale, spare
    return fit
