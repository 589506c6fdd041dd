"""What radios tell each other: a short message that all can decode at once, and the header it points to."""

from __future__ import annotations

import binascii
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import COUNTER_MODULUS
from rodd.modems.wide.lanes import LANES
from rodd.modems.wide.mcs import MCS_TABLE

NO_MCS = 15  # In a header, there is no data; in a report, no rate gets through.
HEADER_BITS = 100

_WIDTHS = (LANES, LANES, 4, 4, 5, 1, 16, 4)
_FIELD_BITS = HEADER_BITS - 16


@dataclass(frozen=True)
class Control:
    """Sent in the superframe's one narrow frame."""

    home: int | None  # the lane that holds the header, or None if the frame is scattered
    busy: bool = False  # it has more to send than the lanes of an idle radio carry
    rate: int = NO_MCS  # of a scattered frame, or NO_MCS if it sends none

    @property
    def message(self) -> int:
        return 2 * LANES + self.rate if self.home is None else self.home + LANES * self.busy

    @classmethod
    def parse(cls, message: int) -> Control | None:
        if 0 <= message < 2 * LANES:
            return cls(message % LANES, message >= LANES)
        return cls(None, rate=rate) if is_rate(rate := message - 2 * LANES) else None


@dataclass(frozen=True)
class Header:
    lanes: int  # the sender's mask; none if it scatters
    heard: int = 0  # other lanes that its neighbours claim
    barred: int = 0  # those of `heard` to which another radio has a higher priority than `about`
    rate: int = NO_MCS  # of this frame
    top_rate: int = 0  # that it would use if it were busy
    share: int = LANES  # the most lanes that it or a neighbour should hold
    starved: bool = False  # it is short of lanes, and finds none free
    about: int = 0  # the neighbour that it reports on, or 0
    wanted_rate: int = NO_MCS  # the highest at which it expects to decode that neighbour

    def to_bits(self, address: int, counter: int) -> NDArray[np.uint8]:
        lanes, heard, barred, *rest = vars(self).values()
        heard &= ~lanes
        word = 0
        for value, width in zip((lanes | barred & heard, heard, *rest), _WIDTHS, strict=True):
            word = word << width | value
        content = (word << _FIELD_BITS - sum(_WIDTHS) + 4).to_bytes(11, "big")
        return np.concatenate([_bits(content)[:_FIELD_BITS], _bits(check(address, counter, content))])

    @classmethod
    def from_bits(cls, bits: NDArray[np.uint8], address: int, counter: int) -> Header | None:
        content = np.packbits(bits[:_FIELD_BITS]).tobytes()
        if check(address, counter, content) != np.packbits(bits[_FIELD_BITS:]).tobytes():
            return None
        word, left, values = int.from_bytes(content, "big"), 8 * len(content), []
        for width in _WIDTHS:
            left -= width
            values.append(word >> left & (1 << width) - 1)
        marked, heard, rate, top_rate, share, starved, about, wanted = values
        return cls(
            marked & ~heard, heard, marked & heard, rate, top_rate, share, bool(starved), about, wanted
        )


def is_rate(rate: int) -> bool:
    return 0 <= rate < len(MCS_TABLE) or rate == NO_MCS


def check(address: int, counter: int, content: bytes) -> bytes:
    """The CRC-16 of a header or of a frame's data."""
    context = address.to_bytes(2, "big") + (counter % COUNTER_MODULUS).to_bytes(3, "big")
    return binascii.crc_hqx(context + content, 0xFFFF).to_bytes(2, "big")


def _bits(content: bytes) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(content, np.uint8))
