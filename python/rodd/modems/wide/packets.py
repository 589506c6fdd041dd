"""Packets in frames: a frame's data is a run of fragments, so a packet may span frames or share one."""

import zlib

from rodd.link.medium import MAX_DATA, crc_start
from rodd.modems.outflow import Outflow

FRAGMENT_HEADER = 5  # bytes: the packet's label (16 bits), its body's length (12), the place in that (12)
SEQUENCES = 1 << 15  # A label is a sequence number, to which version 0.2 adds this in a repeat.

_CRC_BYTES = 4
OVERHEAD = FRAGMENT_HEADER + _CRC_BYTES


def _crc(address: int, label: int, data: bytes, has_header: bool) -> bytes:
    content = (address << 16 | label).to_bytes(4, "big") + data
    return zlib.crc32(content, crc_start(has_header)).to_bytes(_CRC_BYTES, "big")


class Fragmenter:
    def __init__(self, address: int, outflow: Outflow) -> None:
        self._address, self._outflow = address, outflow
        self._taken = 0  # of the oldest packet under way

    @property
    def backlog(self) -> int:
        """Bytes of frame that the packets under way still need."""
        return sum(len(packet.data) + OVERHEAD for packet in self._outflow.under_way) - self._taken

    def gather(self, size: int, superframe: int) -> int:
        """Pull packets until they fill this many bytes; returns the backlog."""
        backlog = self.backlog
        while backlog + FRAGMENT_HEADER < size and (packet := self._outflow.pull(superframe)):
            backlog += len(packet.data) + OVERHEAD
        return backlog

    def take(self, size: int, time: float) -> bytes:
        """The data of the frame that starts at this time, padded with zeros."""
        data = bytearray()
        while self._outflow.under_way and len(data) + FRAGMENT_HEADER < size:
            packet = self._outflow.under_way[0]
            label = packet.sequence % SEQUENCES
            body = packet.data + _crc(self._address, label, packet.data, packet.has_header)
            data += (label << 24 | len(body) << 12 | self._taken).to_bytes(FRAGMENT_HEADER, "big")
            part = body[self._taken : self._taken + size - len(data)]
            data += part
            self._taken += len(part)
            if self._taken == len(body):
                self._outflow.finish(time)
                self._taken = 0
        return bytes(data.ljust(size, b"\0"))

    def abandon(self) -> None:
        self._outflow.abandon()
        self._taken = 0


class Reassembler:
    """One neighbour's packets, from those of its frames that decode."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._body = b""
        self._name = self._first_frame = 0

    def extend(self, frame: int, data: bytes) -> list[tuple[int, int, bytes, bool]]:
        """(first frame, label, data, whether it has a link header) of each packet that this frame ends."""
        packets, at = [], 0
        while at + FRAGMENT_HEADER < len(data):
            name, place = divmod(int.from_bytes(data[at : at + FRAGMENT_HEADER], "big"), 1 << 12)
            label, length = divmod(name, 1 << 12)
            if not (0 < length - _CRC_BYTES <= MAX_DATA and place < length):
                break
            part = data[at + FRAGMENT_HEADER :][: length - place]
            at += FRAGMENT_HEADER + len(part)
            if place == 0:
                self._body, self._name, self._first_frame = b"", name, frame
            if (name, place) != (self._name, len(self._body)):
                continue
            self._body += part
            payload, crc = self._body[:-_CRC_BYTES], self._body[-_CRC_BYTES:]
            for has_header in (False, True) if len(self._body) == length else ():
                if crc == _crc(self._address, label, payload, has_header):
                    packets.append((self._first_frame, label, payload, has_header))
        return packets
