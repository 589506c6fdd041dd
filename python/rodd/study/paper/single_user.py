"""The single-user bound: a genie removes all other neighbours and tells the receiver the gain.

The noise and the non-neighbours stay. The receiver tries every codeword and takes the nearest.
"""

from __future__ import annotations

import weakref

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import loop_kernel
from rodd.codebook import Codebook, table_of
from rodd.study.paper.frames import Draw

_PULSES: weakref.WeakKeyDictionary[Codebook, NDArray[np.uint16]] = weakref.WeakKeyDictionary()


def decode_alone(reception: Draw) -> NDArray[np.int64]:
    """Each neighbour's message, decoded as if it were the only neighbour."""
    gains = reception.gains[:, None]
    signals = gains * reception.words
    alone = reception.received - signals.sum(axis=0) + signals
    # How much a pulse adds to the squared distance, by neighbour and entry. Padding adds nothing.
    match = 2 * (alone * gains.conj()).real
    costs = np.zeros((len(gains), len(reception.erased) + 1, 2))
    costs[:, :-1, 0], costs[:, :-1, 1] = abs(gains) ** 2 - match, abs(gains) ** 2 + match
    costs[:, np.flatnonzero(reception.erased)] = 0
    pairs = zip(reception.books, costs, strict=True)
    return np.array([_nearest(_all_pulses(book), cost.ravel()) for book, cost in pairs])


def _all_pulses(book: Codebook) -> NDArray[np.uint16]:
    if book not in _PULSES:
        _PULSES[book] = np.ascontiguousarray(table_of(book).pulses(np.arange(book.profile.messages)))
    return _PULSES[book]


@loop_kernel
def _nearest(pulses: NDArray[np.uint16], costs: NDArray[np.float64]) -> int:
    best, least = 0, 1e300
    for message in range(len(pulses)):
        distance = 0.0
        for pulse in range(pulses.shape[1]):
            distance += costs[pulses[message, pulse]]
        if distance < least:
            best, least = message, distance
    return best
