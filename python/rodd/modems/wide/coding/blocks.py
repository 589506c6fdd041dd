"""A message as constellation points: cut into LDPC blocks, scrambled, and spread over all its cells."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.modems.wide.coding import ldpc, qam
from rodd.modems.wide.keys import random_bits

_SENT_COLUMNS = ldpc.COLUMNS - ldpc.UNSENT_COLUMNS
_LEAST_MARGIN = 1.15  # Over Shannon's limit. No block decodes nearer to it.
_SAMPLING = 4


@dataclass(frozen=True)
class BlockCode:
    """At most `limit` bits in `cells` points of `bits_per_symbol` bits each."""

    limit: int
    cells: int
    bits_per_symbol: int

    @functools.cached_property
    def blocks(self) -> int:
        return -(-self.limit // (ldpc.MESSAGE_COLUMNS * ldpc.MAX_LIFT))

    @functools.cached_property
    def lift(self) -> int:
        return self.limit // (ldpc.MESSAGE_COLUMNS * self.blocks)

    @functools.cached_property
    def bits(self) -> int:
        return self.blocks * ldpc.MESSAGE_COLUMNS * self.lift

    def encode(self, message: NDArray[np.uint8], key: int) -> NDArray[np.complex64]:
        """`bits` bits to `cells` points. `key` names the scrambling."""
        words, share = ldpc.encode(message.reshape(self.blocks, -1)), self.cells // self.blocks
        bits = _spread(words, self._scrambling(key), share)
        points = np.zeros(self.cells, np.complex64)
        points[_places(self.cells)[: bits.shape[1]]] = qam.modulate(bits)
        return points

    def decode(
        self, points: NDArray[np.complex64], snrs: NDArray[np.float32], key: int
    ) -> NDArray[np.uint8] | None:
        """The message from equalised points and the SNR of each, or None as soon as a block fails."""
        carried = np.minimum(np.log2(1 + snrs[::_SAMPLING]), self.bits_per_symbol).sum() * _SAMPLING
        if carried < _LEAST_MARGIN * self.bits:  # A block that fails costs the most iterations.
            return None
        share, lift = self.cells // self.blocks, self.lift
        places = _places(self.cells)[: share * self.blocks]
        beliefs = qam.beliefs(points.take(places), snrs.take(places), self.bits_per_symbol)
        rows = -(-share * self.bits_per_symbol // lift) + ldpc.UNSENT_COLUMNS - ldpc.MESSAGE_COLUMNS
        messages = []
        for word in _collect(beliefs, self._scrambling(key), share, lift):
            if (message := ldpc.decode(word, min(rows, ldpc.ROWS))) is None:
                return None
            messages.append(message)
        return np.concatenate(messages)

    def _scrambling(self, key: int) -> NDArray[np.uint8]:
        count = self.cells // self.blocks * self.blocks * self.bits_per_symbol
        return random_bits(key, count).reshape(self.bits_per_symbol, -1)


@kernel
def _runs(depth: int, share: int, lift: int) -> list[tuple[int, int, int, int]]:
    """(row, first cell, first bit, count) of each run of a codeword's bits in its `share` of the cells.

    Its first bits, which are its message, go in the rows where the constellation is safest. A slow rate
    repeats it.
    """
    runs, done, sent = [], 0, _SENT_COLUMNS * lift
    while done < depth * share:
        count = min(share - done % share, sent - done % sent)
        runs.append((done // share, done % share, ldpc.UNSENT_COLUMNS * lift + done % sent, count))
        done += count
    return runs


@kernel
def _spread(words: NDArray[np.uint8], scrambling: NDArray[np.uint8], share: int) -> NDArray[np.uint8]:
    bits = scrambling.copy()
    for row, cell, bit, count in _runs(len(bits), share, words.shape[1] // ldpc.COLUMNS):
        for block in range(len(words)):
            source, target = words[block, bit:], bits[row, block * share + cell :]
            for index in range(count):
                target[index] ^= source[index]
    return bits


@kernel
def _collect(
    beliefs: NDArray[np.float32], scrambling: NDArray[np.uint8], share: int, lift: int
) -> NDArray[np.float32]:
    words = np.zeros((beliefs.shape[1] // share, ldpc.COLUMNS * lift), np.float32)
    for row, cell, bit, count in _runs(len(beliefs), share, lift):
        for block in range(len(words)):
            first = block * share + cell
            source, flips, target = beliefs[row, first:], scrambling[row, first:], words[block, bit:]
            for index in range(count):
                target[index] += -source[index] if flips[index] else source[index]
    return words


@functools.lru_cache(maxsize=64)
def _places(cells: int) -> NDArray[np.int64]:
    """Steps of the golden ratio: a lost slot or subcarrier takes an even share from every block."""
    stride = cells * 382 // 1000
    while math.gcd(stride, cells) != 1:
        stride += 1
    return np.arange(cells) * stride % cells
