"""A mask is a set of lanes, held as bits. Each superframe deals its slots anew among the lanes."""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import COUNTER_MODULUS
from rodd.hashing import draw, draws
from rodd.modems.wide.keys import Use, wide_key
from rodd.modems.wide.ofdm import SLOTS

LANES = 24
ALL_LANES = (1 << LANES) - 1
LANE_SLOTS = SLOTS // LANES

_ROUNDS = [0, 3, 1, 4, 2]  # A short header takes the first two, and one burst must not reach both.


def lanes_in(mask: int) -> list[int]:
    return [lane for lane in range(LANES) if mask >> lane & 1]


def slots_of(mask: int, home: int, counter: int) -> NDArray[np.int64]:
    """The slots of a mask, lane by lane and the home lane's first."""
    return _deal(counter % COUNTER_MODULUS)[[home, *lanes_in(mask & ~(1 << home))]].ravel()


@functools.lru_cache(maxsize=1024)
def priorities(address: int) -> tuple[int, ...]:
    """Of two radios that claim a lane, the one whose home it is keeps it, or else the higher priority."""
    key = wide_key(Use.PRIORITY, address)
    return tuple(draw(key, lane) for lane in range(LANES))


@functools.lru_cache(maxsize=32)
def _deal(counter: int) -> NDArray[np.int64]:
    """[lane, round]: every lane has one slot in each fifth of the superframe."""
    order = draws(wide_key(Use.SLOTS, counter), SLOTS).reshape(LANE_SLOTS, LANES).argsort(axis=1)
    return (order.T + LANES * np.arange(LANE_SLOTS))[:, _ROUNDS]
