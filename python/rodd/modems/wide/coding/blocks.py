"""A message as constellation points: cut into LDPC blocks, scrambled, and spread over all its cells."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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

    @property
    def blocks(self) -> int:
        return -(-self.limit // (ldpc.MESSAGE_COLUMNS * ldpc.MAX_LIFT))

    @property
    def lift(self) -> int:
        return self.limit // (ldpc.MESSAGE_COLUMNS * self.blocks)

    @property
    def bits(self) -> int:
        return self.blocks * ldpc.MESSAGE_COLUMNS * self.lift

    def encode(self, message: NDArray[np.uint8], key: int) -> NDArray[np.complex64]:
        """`bits` bits to `cells` points. `key` names the scrambling."""
        share = self.cells // self.blocks
        words = ldpc.encode(message.reshape(self.blocks, -1))[:, ldpc.UNSENT_COLUMNS * self.lift :]
        repeated = np.tile(words, -(-share * self.bits_per_symbol // words.shape[1]))[
            :, : share * self.bits_per_symbol
        ]
        # A block's first bits, which are its message, go where the constellation is safest.
        bits = (
            repeated.reshape(self.blocks, self.bits_per_symbol, share)
            .swapaxes(0, 1)
            .reshape(self.bits_per_symbol, -1)
        )
        points = np.zeros(self.cells, np.complex64)
        points[_places(self.cells)[: bits.shape[1]]] = qam.modulate(
            bits ^ random_bits(key, bits.size).reshape(bits.shape)
        )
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
        beliefs *= 1 - 2 * random_bits(key, beliefs.size).view(np.int8).reshape(beliefs.shape)
        rows = -(-share * self.bits_per_symbol // lift) + ldpc.UNSENT_COLUMNS - ldpc.MESSAGE_COLUMNS
        messages = []
        for block in beliefs.reshape(self.bits_per_symbol, self.blocks, share).swapaxes(0, 1):
            word, heard = np.zeros(ldpc.COLUMNS * lift, np.float32), block.ravel()
            for first in range(0, len(heard), _SENT_COLUMNS * lift):
                repeat = heard[first : first + _SENT_COLUMNS * lift]
                word[ldpc.UNSENT_COLUMNS * lift :][: len(repeat)] += repeat
            if (message := ldpc.decode(word, min(rows, ldpc.ROWS))) is None:
                return None
            messages.append(message)
        return np.concatenate(messages)


@functools.lru_cache(maxsize=64)
def _places(cells: int) -> NDArray[np.int64]:
    """Steps of the golden ratio: a lost slot or subcarrier takes an even share from every block."""
    stride = cells * 382 // 1000
    while math.gcd(stride, cells) != 1:
        stride += 1
    return np.arange(cells) * stride % cells
