"""One radio's cells in one superframe: pilots, a header, then data. Zero lanes mean a scattered frame."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.air.layout import COUNTER_MODULUS
from rodd.modems.wide import ofdm
from rodd.modems.wide.coding import qam
from rodd.modems.wide.coding.blocks import BlockCode
from rodd.modems.wide.control import HEADER_BITS, NO_MCS, Header, check, is_rate
from rodd.modems.wide.keys import Use, random_bits, wide_key
from rodd.modems.wide.lanes import LANE_SLOTS, slots_of
from rodd.modems.wide.mcs import MCS_TABLE, BackOff

SCATTERED_SLOTS, SCATTERED_HEADER_BYTES = 20, 4
SCATTERED_LOAD = 2 / 3  # Of an MCS's bits in a cell. The rest is parity, for the slots that others spoil.

_SLOT_CELLS = len(ofdm.DATA)
_SHORT_HEADER, _LONG_HEADER = (BlockCode(HEADER_BITS, slots * _SLOT_CELLS, 2) for slots in (2, LANE_SLOTS))
_SLOW_RATES = 2  # These would outlast a short header in a fade.
_CHECK_BYTES = 2


def header_code(lanes: int, rate: int) -> BlockCode:
    return _LONG_HEADER if rate == NO_MCS or (rate < _SLOW_RATES and lanes > 1) else _SHORT_HEADER


@functools.cache
def data_code(lanes: int, rate: int) -> BlockCode:
    if lanes:
        cells = loaded = lanes * LANE_SLOTS * _SLOT_CELLS - header_code(lanes, rate).cells
    else:
        cells = SCATTERED_SLOTS * _SLOT_CELLS
        loaded = round(cells * SCATTERED_LOAD)
    return BlockCode(loaded * MCS_TABLE[rate].efficiency_x12 // 12, cells, MCS_TABLE[rate].bits_per_symbol)


@functools.cache
def capacity(lanes: int, rate: int) -> int:
    """Bytes of data in a frame on this many lanes."""
    return data_code(lanes, rate).bits // 8 - _CHECK_BYTES - (0 if lanes else SCATTERED_HEADER_BYTES)


def back_off_of(rate: int) -> BackOff:
    return MCS_TABLE[0 if rate == NO_MCS else rate].back_off


@kernel
def _interleaved(pilots: ofdm.Grid, data: ofdm.Grid) -> ofdm.Grid:
    grid = np.empty((len(data), len(ofdm.SUBCARRIERS)), np.complex64)
    for row in range(len(data)):
        for index in range(len(ofdm.PILOTS)):
            grid[row, np.uint64(ofdm.PILOTS[index])] = pilots[row, index]
        for index in range(len(ofdm.DATA)):
            grid[row, np.uint64(ofdm.DATA[index])] = data[row, index]
    return grid


@dataclass(frozen=True)
class FrameOf:
    """What a frame of either kind takes from its sender and its superframe."""

    address: int
    counter: int

    def pilots(self, slots: NDArray[np.int64]) -> ofdm.Grid:
        return self._every_pilot[slots]

    def with_pilots(self, slots: NDArray[np.int64], points: NDArray[np.complex64]) -> ofdm.Grid:
        return _interleaved(self.pilots(slots), points.reshape(len(slots), -1))

    def encode(self, code: BlockCode, data: bytes) -> NDArray[np.complex64]:
        content = np.frombuffer(data + check(self.address, self.counter, data), np.uint8)
        return code.encode(np.unpackbits(content, count=code.bits), self.key(Use.DATA))

    def decode(
        self, code: BlockCode, points: NDArray[np.complex64], snrs: NDArray[np.float32]
    ) -> bytes | None:
        bits = code.decode(points[-code.cells :], snrs[-code.cells :], self.key(Use.DATA))
        if bits is None:
            return None
        content = np.packbits(bits[: code.bits // 8 * 8]).tobytes()
        data = content[:-_CHECK_BYTES]
        return data if check(self.address, self.counter, data) == content[-_CHECK_BYTES:] else None

    def key(self, use: Use) -> int:
        return wide_key(use, self.address, self.counter % COUNTER_MODULUS)

    @functools.cached_property
    def _every_pilot(self) -> ofdm.Grid:
        bits = random_bits(self.key(Use.PILOTS), 2 * ofdm.SLOTS * len(ofdm.PILOTS))
        return qam.modulate(bits.reshape(2, -1)).reshape(ofdm.SLOTS, -1)


@dataclass(frozen=True)
class Frame(FrameOf):
    """A frame on lanes, with its header at the start of the home lane. Its rows are its `slots`."""

    home: int

    def slots(self, header: Header | None) -> NDArray[np.int64]:
        return slots_of(header.lanes if header and header.rate != NO_MCS else 0, self.home, self.counter)

    def cells(self, header: Header, data: bytes) -> ofdm.Grid:
        """[row, subcarrier], of unit power. `data` fills the frame's capacity, or is empty with NO_MCS."""
        lanes, bits = header.lanes.bit_count(), header.to_bits(self.address, self.counter)
        points = [header_code(lanes, header.rate).encode(bits, self.key(Use.HEADER))]
        if header.rate != NO_MCS:
            points.append(self.encode(data_code(lanes, header.rate), data))
        return self.with_pilots(self.slots(header), np.concatenate(points))

    def read_header(
        self, points: NDArray[np.complex64], snrs: NDArray[np.float32], last: Header | None = None
    ) -> Header | None:
        """From the equalised data cells, row by row, and their SNRs."""
        # The wrong code runs all its iterations, so start with the one that the last header had.
        was_long = last and header_code(last.lanes.bit_count(), last.rate) is _LONG_HEADER
        for code in (_LONG_HEADER, _SHORT_HEADER) if was_long else (_SHORT_HEADER, _LONG_HEADER):
            bits = code.decode(points[: code.cells], snrs[: code.cells], self.key(Use.HEADER))
            header = None if bits is None else Header.from_bits(bits, self.address, self.counter)
            if header and self._is_valid(header):
                return header
        return None

    def read_data(
        self, header: Header, points: NDArray[np.complex64], snrs: NDArray[np.float32]
    ) -> bytes | None:
        if header.rate == NO_MCS:
            return b""
        return self.decode(data_code(header.lanes.bit_count(), header.rate), points, snrs)

    def _is_valid(self, header: Header) -> bool:
        return (
            is_rate(header.rate)
            and is_rate(header.wanted_rate)
            and header.top_rate < len(MCS_TABLE)
            and header.share > 0
            and bool(header.lanes >> self.home & 1)
        )
