"""The code of a burst: one message as a row of full-scale pulses, which differ only in phase."""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd.hashing import Purpose, draws, make_key

LONGEST_WORD = 64  # A longer burst goes round its word again.

_VISITS = 64
_WORK = 1 << 17  # Candidates in a visit, times messages.
_FEWEST_CANDIDATES = 4
_SAME_COST = 1 + 1e-9  # So that rounding cannot choose between equals.


def shortest_burst(bits: int) -> int:
    """One pulse goes to the unknown gain, and past 16 phases a pulse, phase noise decides."""
    return 1 - (-bits // 4)


@functools.lru_cache(maxsize=32)
def multipliers(bits: int, length: int) -> NDArray[np.int64]:
    """Pulse j of message m has a phase of m x multiplier[j] / 2**bits cycles.

    They are chosen one at a time to keep the words apart whatever the gain, so a burst needs no preamble.
    """
    count, key = 1 << bits, make_key(Purpose.ACCESS, 0, bits, length)
    tries = max(min(_WORK // count, 2 * count), _FEWEST_CANDIDATES)
    drawn = (draws(key, _VISITS * tries) % np.uint64(count)).astype(np.int64).reshape(_VISITS, tries)
    circle, differences = _circle(bits), np.arange(1, count)
    chosen = np.zeros(length, np.int64)
    correlations = np.full(count - 1, complex(length))
    for visit, candidates in enumerate(drawn):
        pulse = 1 + visit % (length - 1)
        candidates[0] = chosen[pulse]
        correlations -= circle[chosen[pulse] * differences % count]
        sizes = np.abs(correlations + circle[candidates[:, None] * differences % count])
        costs = ((length - sizes + 1e-3) ** -8).sum(
            axis=1
        )  # Like a union bound: the nearest words count most.
        chosen[pulse] = candidates[np.argmax(costs <= costs.min() * _SAME_COST)]
        correlations += circle[chosen[pulse] * differences % count]
    return chosen


@functools.lru_cache(maxsize=8)
def code_table(bits: int, length: int) -> NDArray[np.float32]:
    """[real or imaginary, pulse, message], for the first LONGEST_WORD pulses of a burst."""
    count = 1 << bits
    words = _circle(bits)[multipliers(bits, min(length, LONGEST_WORD))[:, None] * np.arange(count) % count]
    return np.stack([words.real, words.imag]).astype(np.float32)


def _circle(bits: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * np.arange(1 << bits) / (1 << bits))
