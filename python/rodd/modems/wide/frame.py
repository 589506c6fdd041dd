"""One radio's cells in one superframe: pilots, a header at the start of its home lane, then data."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import COUNTER_MODULUS
from rodd.modems.wide import ofdm
from rodd.modems.wide.coding import qam
from rodd.modems.wide.coding.blocks import BlockCode
from rodd.modems.wide.control import HEADER_BITS, NO_MCS, Header, check
from rodd.modems.wide.keys import Use, random_bits, wide_key
from rodd.modems.wide.lanes import LANE_SLOTS, slots_of
from rodd.modems.wide.mcs import MCS_TABLE, BackOff

_SLOT_CELLS = len(ofdm.DATA)
_SHORT_HEADER, _LONG_HEADER = (BlockCode(HEADER_BITS, slots * _SLOT_CELLS, 2) for slots in (2, LANE_SLOTS))
_SLOW_RATES = 2  # These would outlast a short header in a fade.
_CHECK_BYTES = 2


def header_code(lanes: int, rate: int) -> BlockCode:
    return _LONG_HEADER if rate == NO_MCS or (rate < _SLOW_RATES and lanes > 1) else _SHORT_HEADER


def data_code(lanes: int, rate: int) -> BlockCode:
    cells = lanes * LANE_SLOTS * _SLOT_CELLS - header_code(lanes, rate).cells
    return BlockCode(cells * MCS_TABLE[rate].efficiency_x12 // 12, cells, MCS_TABLE[rate].bits_per_symbol)


def capacity(lanes: int, rate: int) -> int:
    """Bytes of data in a frame on this many lanes."""
    return data_code(lanes, rate).bits // 8 - _CHECK_BYTES


def back_off_of(rate: int) -> BackOff:
    return MCS_TABLE[0 if rate == NO_MCS else rate].back_off


@dataclass(frozen=True)
class Frame:
    """Whose it is and where. A frame's rows are its slots, in the order of `slots`."""

    address: int
    counter: int
    home: int

    def slots(self, header: Header | None) -> NDArray[np.int64]:
        return slots_of(header.lanes if header and header.rate != NO_MCS else 0, self.home, self.counter)

    def pilots(self, slots: NDArray[np.int64]) -> ofdm.Grid:
        return self._every_pilot[slots]

    def cells(self, header: Header, data: bytes) -> ofdm.Grid:
        """[row, subcarrier], of unit power. `data` fills the frame's capacity, or is empty with NO_RATE."""
        lanes, slots = header.lanes.bit_count(), self.slots(header)
        bits = header.to_bits(self.address, self.counter)
        points = [header_code(lanes, header.rate).encode(bits, self._key(Use.HEADER))]
        if header.rate != NO_MCS:
            code = data_code(lanes, header.rate)
            content = np.frombuffer(data + check(self.address, self.counter, data), np.uint8)
            points.append(code.encode(np.unpackbits(content, count=code.bits), self._key(Use.DATA)))
        grid = np.empty((len(slots), len(ofdm.SUBCARRIERS)), np.complex64)
        grid[:, ofdm.PILOTS] = self.pilots(slots)
        grid[:, ofdm.DATA] = np.concatenate(points).reshape(len(slots), -1)
        return grid

    def read_header(
        self, points: NDArray[np.complex64], snrs: NDArray[np.float32], last: Header | None = None
    ) -> Header | None:
        """From the equalised data cells, row by row, and their SNRs."""
        # The wrong code runs all its iterations, so start with the one that the last header had.
        was_long = last and header_code(last.lanes.bit_count(), last.rate) is _LONG_HEADER
        for code in (_LONG_HEADER, _SHORT_HEADER) if was_long else (_SHORT_HEADER, _LONG_HEADER):
            bits = code.decode(points[: code.cells], snrs[: code.cells], self._key(Use.HEADER))
            header = None if bits is None else Header.from_bits(bits, self.address, self.counter)
            if header and self._is_valid(header):
                return header
        return None

    def read_data(
        self, header: Header, points: NDArray[np.complex64], snrs: NDArray[np.float32]
    ) -> bytes | None:
        if header.rate == NO_MCS:
            return b""
        code = data_code(header.lanes.bit_count(), header.rate)
        bits = code.decode(points[-code.cells :], snrs[-code.cells :], self._key(Use.DATA))
        if bits is None:
            return None
        content = np.packbits(bits[: code.bits // 8 * 8]).tobytes()
        data = content[:-_CHECK_BYTES]
        return data if check(self.address, self.counter, data) == content[-_CHECK_BYTES:] else None

    @functools.cached_property
    def _every_pilot(self) -> ofdm.Grid:
        bits = random_bits(self._key(Use.PILOTS), 2 * ofdm.SLOTS * len(ofdm.PILOTS))
        return qam.modulate(bits.reshape(2, -1)).reshape(ofdm.SLOTS, -1)

    def _is_valid(self, header: Header) -> bool:
        known = all(rate < len(MCS_TABLE) or rate == NO_MCS for rate in (header.rate, header.wanted_rate))
        return (
            known
            and header.top_rate < len(MCS_TABLE)
            and header.share > 0
            and bool(header.lanes >> self.home & 1)
        )

    def _key(self, use: Use) -> int:
        return wide_key(use, self.address, self.counter % COUNTER_MODULUS)
