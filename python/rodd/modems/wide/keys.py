"""The wide format's version, and the hash streams that it seeds."""

import enum
import functools

import numpy as np
from numpy.typing import NDArray

from rodd.hashing import Purpose, draws, make_key

VERSION = 2  # Of the keys. Version 3 of the format only adds scattered frames, so it keeps them.


class Use(enum.IntEnum):
    SHIFTS = 1
    SLOTS = 2
    PILOTS = 3
    HEADER = 4
    DATA = 5
    PRIORITY = 6
    SCATTER = 7


@functools.lru_cache(maxsize=256)
def wide_key(use: Use, *fields: int) -> int:
    return make_key(Purpose.WIDE, VERSION, use, *fields)


@functools.lru_cache(maxsize=8)  # A frame that decodes is encoded again, to be subtracted.
def random_bits(key: int, count: int) -> NDArray[np.uint8]:
    """The stream's words, each lowest bit first."""
    words = draws(key, -(-count // 64)).astype("<u8")
    bits = np.unpackbits(words.view(np.uint8), count=count, bitorder="little")
    bits.flags.writeable = False
    return bits
