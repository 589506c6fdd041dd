"""How many radios are sending at once, from the received slots and the beacons' gains alone.

Counting decoded codewords would fail just when it matters, since an overloaded decoder finds few. Received
power would show only the strongest neighbours. So this uses the slots' characteristic function. If neighbour
k, with gain g_k, sends for a share a of the time, and a codeword fills a share q of the slots, then

    mean of J0(w |slot|) = exp(-w^2 noise / 4) * product over k of (1 - a q (1 - J0(w |g_k|)))

Every neighbour much stronger than 1/w counts alike there. Solving for a gives their mean activity, and the
weaker ones are taken to be as busy.
"""

from __future__ import annotations

import math
import statistics

import numpy as np
from scipy.special import j0

from rodd.air.pulse import SLOT_GAIN_DB
from rodd.profile import Profile
from rodd.receive.superframe import Superframe

# So many pulses of the counted neighbours would share a slot if all sent. More counts more neighbours, until
# the mean is too near 0 to measure.
_PULSES_A_SLOT = 2.0
_FIRST_ZERO = 2.4  # of J0
_MOST_NOISE = 0.5  # w^2 noise / 4; with more, an error in the noise would pass for senders

# What the decoder takes from each slot in which the radio listens, and the codewords' worth that it spends on
# following each neighbour, sending or not. They are fitted to `crowd` among 96 and 128 radios at 10-40 dB, a
# little under the load at which the most arrives. A higher load would cost the weak links first.
_BITS_A_SLOT, _COST_OF_A_NEIGHBOR = 7.0, 0.31
_LEAST_LEFT = 1 / 3  # of the capacity, however many neighbours there are


def capacity(profile: Profile, neighbors: int) -> float:
    """How many of these neighbours the decoder can take at once."""
    alone = _BITS_A_SLOT * profile.slots * (1 - profile.duty) / profile.bits
    return max(alone - _COST_OF_A_NEIGHBOR * neighbors, _LEAST_LEFT * alone)


def busy_neighbors(superframe: Superframe, duty: float) -> float | None:
    """The mean number that were sending in a frame, or None if nothing could be heard."""
    gains = np.sort(np.abs(superframe.gains))[::-1]
    # The count's error grows with the neighbours, so a frame for each is enough.
    frames = slice(None, None, max(len(superframe.values) // max(len(gains), 1), 1))
    slots = np.abs(superframe.values[frames][~superframe.erased[frames]])
    if not (len(slots) and len(gains) and gains[0]):
        return None
    noise = statistics.median((superframe.powers / 10 ** ((superframe.snr_db + SLOT_GAIN_DB) / 10)).tolist())
    weakest = max(gains[min(round(_PULSES_A_SLOT / duty), len(gains)) - 1], gains[0] * 1e-4)
    w = min(_FIRST_ZERO / weakest, math.sqrt(4 * _MOST_NOISE / (noise + 1e-30)))
    measured = -math.log(max(float(np.mean(j0(w * slots))), 1e-3)) - w * w * noise / 4
    if_all_sent = -float(np.sum(np.log(1 - duty * (1 - j0(w * gains)))))
    return len(gains) * min(max(measured / (if_all_sent + 1e-9), 0.0), 1.0)
