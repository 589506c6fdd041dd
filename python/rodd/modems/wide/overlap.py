"""The share of frames that overlap would cost at each MCS, if every neighbour used it.

Slow frames decode early, with others still over them, and that says little of how fast they could have gone.
So the sum is taken apart again on paper, in the best order. Each superframe draws new overlaps for every
neighbour, so counting is soon exact, unlike for fades.
"""

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.modems.wide import ofdm
from rodd.modems.wide.cancellation import Demodulated
from rodd.modems.wide.fading import Levels
from rodd.modems.wide.frame import SCATTERED_LOAD, back_off_of
from rodd.modems.wide.mcs import MCS_TABLE, headroom
from rodd.modems.wide.scattered import LOSS_STEPS, Tolerance

_WINDOW = 48  # superframes
_GRACE = np.float32(1.15)  # The MCS table is for 99% of frames at one try, and here a frame has several.
_ENOUGH = 8.0  # SNR beyond which a slot does not help a frame to go first


class Overlap:
    def __init__(self) -> None:
        self._lost = np.zeros((_WINDOW, len(MCS_TABLE)))
        self._frames = np.zeros(_WINDOW)
        self._count = 0

    @property
    def tolerance(self) -> Tolerance:
        lost = np.maximum.accumulate(self._lost.sum(axis=0))
        losses = np.append(lost - lost[0], lost[-1]) / max(self._frames.sum(), 1)
        rate = int(np.count_nonzero(losses[:-1] < LOSS_STEPS[0] / 2)) - 1
        return Tolerance(rate, int(np.argmin(np.abs(np.log(LOSS_STEPS / (losses[rate + 1] + 1e-9))))))

    def note(self, frames: list[tuple[Demodulated, Levels]]) -> None:
        """One superframe's scattered frames, each with the dB that it would have had to spare alone."""
        decoded = [(one, alone) for one, alone in frames if one.header]
        powers = np.zeros((len(decoded), ofdm.SLOTS), np.float32)
        for row, (one, _) in zip(powers, decoded, strict=True):
            row[one.slots] = one.snrs.mean(axis=1) * back_off_of(one.rate).power
        lost, is_stuck = np.zeros(len(MCS_TABLE)), np.zeros(len(MCS_TABLE), bool)
        for index, over in zip(*_best_order(powers), strict=True):
            one, alone = decoded[index]
            is_stuck |= headroom(one.snrs[:, ::4] * (_GRACE / over[one.slots, None]), SCATTERED_LOAD) < 0
            lost += is_stuck & (alone >= 0)
        # What is left of a sum that did not come apart cannot be measured, so failures count as they are.
        for one, _ in frames:
            lost[one.rate :] += one.header is None
        place, self._count = self._count % _WINDOW, self._count + 1
        self._lost[place], self._frames[place] = lost, len(frames)


@kernel
def _best_order(powers: NDArray[np.float32]) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    """The rows of `powers[frame, slot]`, whichever carries most first, and at each step what lies over it.

    Powers are over the noise.
    """
    order, others = np.arange(len(powers)), np.empty_like(powers)
    total = 1 + powers.astype(np.float64).sum(axis=0)
    for step in range(len(order)):
        most = 0.0
        for place in range(step, len(order)):
            carried = 1.0
            for slot, power in enumerate(powers[order[place]]):
                if power > 0:
                    carried *= 1 + min(power / max(total[slot] - power, 1), _ENOUGH)
            if carried > most:
                most, order[step], order[place] = carried, order[place], order[step]
        total -= powers[order[step]]
        others[step] = np.maximum(total, 1)
    return order, others
