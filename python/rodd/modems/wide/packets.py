"""Packets in frames: a frame's data is a run of fragments, so a packet may span frames or share one.

One fade would lose a packet that spans many, so that may be followed by a frame's worth of parity.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from rodd.link.medium import MAX_DATA, crc_start
from rodd.modems.outflow import Outflow

FRAGMENT_HEADER = 5  # bytes: the packet's label (16 bits), its body's length (12), the place in that (12)
SEQUENCES = 1 << 15  # A label is a sequence number, to which version 0.2 adds this in a repeat.

_CRC_BYTES = 4
OVERHEAD = FRAGMENT_HEADER + _CRC_BYTES
_PARITY = 3072  # added to the length of a packet's parity
_PROTECTED_SPAN = 6  # frames; a shorter packet would pay too much for its parity, and needs it less


def _crc(address: int, label: int, data: bytes, has_header: bool) -> bytes:
    content = (address << 16 | label).to_bytes(4, "big") + data
    return zlib.crc32(content, crc_start(has_header)).to_bytes(_CRC_BYTES, "big")


def _folded(data: bytes, period: int) -> NDArray[np.uint8]:
    """The XOR of the bytes that lie a `period` apart, starting with those that would come next."""
    rows = np.frombuffer(bytes(-len(data) % period) + data, np.uint8).reshape(-1, period)
    return np.asarray(np.bitwise_xor.reduce(rows))


class Fragmenter:
    def __init__(self, address: int, outflow: Outflow) -> None:
        self._address, self._outflow = address, outflow
        self._start_packet()

    def _start_packet(self) -> None:
        self._taken = self._longest = 0  # of the oldest packet's body, or of its parity
        self._parity = b""  # once its body has gone

    @property
    def backlog(self) -> int:
        """Bytes of frame that the packets under way still need, but for parity that has not begun."""
        sizes = [len(packet.data) + OVERHEAD for packet in self._outflow.under_way]
        if self._parity:
            sizes[0] = len(self._parity) + FRAGMENT_HEADER
        return sum(sizes) - self._taken

    def gather(self, size: int, superframe: int) -> int:
        """Pull packets until they fill this many bytes; returns the backlog."""
        backlog = self.backlog
        while backlog + FRAGMENT_HEADER < size and (packet := self._outflow.pull(superframe)):
            backlog += len(packet.data) + OVERHEAD
        return backlog

    def take(self, size: int, time: float, with_parity: bool = False) -> bytes:
        """The data of the frame that starts at this time, padded with zeros."""
        data = bytearray()
        while self._outflow.under_way and len(data) + FRAGMENT_HEADER < size:
            packet = self._outflow.under_way[0]
            label = packet.sequence % SEQUENCES
            body = self._parity or packet.data + _crc(self._address, label, packet.data, packet.has_header)
            length = len(body) + _PARITY * bool(self._parity)
            data += (label << 24 | length << 12 | self._taken).to_bytes(FRAGMENT_HEADER, "big")
            part = body[self._taken : self._taken + size - len(data)]
            data += part
            self._taken, self._longest = self._taken + len(part), max(self._longest, len(part))
            if self._taken < len(body):
                break
            if with_parity and len(body) >= _PROTECTED_SPAN * self._longest:
                self._taken, self._parity = 0, _folded(body, self._longest).tobytes()
            else:
                self._outflow.finish(time)
                self._start_packet()
        return bytes(data.ljust(size, b"\0"))

    def abandon(self) -> None:
        self._outflow.abandon()
        self._start_packet()


class Reassembler:
    """One neighbour's packets, from those of its frames that decode."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._label = self._length = self._first_frame = 0
        self._heard = bytearray()  # the body and then the parity, with zeros for what was lost
        self._gap = range(0)

    def extend(self, frame: int, data: bytes) -> list[tuple[int, int, bytes, bool]]:
        """(first frame, label, data, whether it has a link header) of each packet that this frame ends."""
        packets, at = [], 0
        while at + FRAGMENT_HEADER < len(data):
            name, place = divmod(int.from_bytes(data[at : at + FRAGMENT_HEADER], "big"), 1 << 12)
            label, length = divmod(name, 1 << 12)
            length -= _PARITY * (is_parity := length > _PARITY)
            if not (place < length and (is_parity or 0 < length - _CRC_BYTES <= MAX_DATA)):
                break
            part = data[at + FRAGMENT_HEADER :][: length - place]
            at += FRAGMENT_HEADER + len(part)
            if not is_parity and ((label, length) != (self._label, self._length) or place < len(self._heard)):
                self._label, self._length, self._first_frame = label, length, frame
                self._heard, self._gap = bytearray(), range(0)
            if label == self._label and self._length:
                self._add(place + self._length * is_parity, part)
                if place + len(part) == length:
                    packets += self._finish(length * is_parity)
        return packets

    def _add(self, place: int, part: bytes) -> None:
        self._gap = self._gap or range(len(self._heard), place)
        self._heard = self._heard[:place].ljust(place, b"\0") + part

    def _finish(self, parity_length: int) -> list[tuple[int, int, bytes, bool]]:
        if len(gap := self._gap) > parity_length:
            return []
        if gap:
            lost = np.roll(_folded(bytes(self._heard), parity_length), len(self._heard) - gap.start)
            self._heard[gap.start : gap.stop] = lost[: len(gap)].tobytes()
        body, self._length = bytes(self._heard[: self._length]), 0
        payload, crc = body[:-_CRC_BYTES], body[-_CRC_BYTES:]
        return [
            (self._first_frame, self._label, payload, has_header)
            for has_header in (False, True)
            if crc == _crc(self._address, self._label, payload, has_header)
        ]
