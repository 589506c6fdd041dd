"""Packets in frames: a frame's data is a run of fragments, so a packet may span frames or share one."""

import threading
import zlib
from collections import deque

from rodd.errors import QueueFullError

FRAGMENT_HEADER = 5  # bytes: the packet's label (16 bits), its body's length (12), the place in that (12)
SEQUENCES = 1 << 15  # A label is a sequence number, plus this if the packet has been sent before.
MAX_QUEUED_BYTES = 1 << 20
MAX_REPEATED = 1024  # packets

_CRC_BYTES = 4
_LONGEST_BODY = 2048 + _CRC_BYTES


def _crc(address: int, label: int, payload: bytes) -> bytes:
    return zlib.crc32((address << 16 | label).to_bytes(4, "big") + payload).to_bytes(_CRC_BYTES, "big")


def _size(payload: bytes) -> int:
    return FRAGMENT_HEADER + len(payload) + _CRC_BYTES


class PacketQueue:
    """Keeps what it has given out until that is confirmed. One thread may put while another takes."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._lock = threading.Lock()
        self._packets: deque[tuple[int, bytes]] = deque()  # (label, payload)
        self._unconfirmed: deque[tuple[float, int, bytes]] = deque(maxlen=MAX_REPEATED)  # with a time first
        self._sequence = self._taken = self._bytes = 0

    def __len__(self) -> int:
        """Packets not yet wholly sent."""
        return len(self._packets)

    @property
    def backlog(self) -> int:
        """Bytes of frame that it would take to send them."""
        return self._bytes - self._taken

    def put(self, payload: bytes) -> None:
        with self._lock:
            if self._bytes + _size(payload) > MAX_QUEUED_BYTES:
                raise QueueFullError(f"the transmit queue is full ({self._bytes} bytes are waiting)")
            self._packets.append((self._sequence, payload))
            self._sequence = (self._sequence + 1) % SEQUENCES
            self._bytes += _size(payload)

    def take(self, size: int, time: float = 0.0) -> bytes:
        """The data of the frame that starts at this time, padded with zeros."""
        data = bytearray()
        with self._lock:
            while self._packets and len(data) + FRAGMENT_HEADER < size:
                label, payload = self._packets[0]
                body = payload + _crc(self._address, label, payload)
                data += (label << 24 | len(body) << 12 | self._taken).to_bytes(FRAGMENT_HEADER, "big")
                part = body[self._taken : self._taken + size - len(data)]
                data += part
                self._taken += len(part)
                if self._taken == len(body):
                    self._unconfirmed.append((time, *self._packets.popleft()))
                    self._bytes -= _size(payload)
                    self._taken = 0
        return bytes(data.ljust(size, b"\0"))

    def rewind(self) -> None:
        """Start the packet under way again: half of one is no use to anyone."""
        with self._lock:
            self._taken = 0

    def confirm(self, time: float) -> None:
        """The frames that started before this time went out in step."""
        with self._lock:
            while self._unconfirmed and self._unconfirmed[0][0] < time:
                self._unconfirmed.popleft()

    def repeat(self) -> None:
        """Put the unconfirmed packets back at the front."""
        with self._lock:
            while self._unconfirmed:
                _, label, payload = self._unconfirmed.pop()
                self._packets.appendleft((label | SEQUENCES, payload))
                self._bytes += _size(payload)
                self._taken = 0


class Reassembler:
    """One neighbour's packets, from those of its frames that decode: each once, and in order."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._body = b""
        self._name = self._first_frame = 0
        self._newest: int | None = None  # the sequence number of the last packet passed on

    def extend(self, frame: int, data: bytes) -> list[tuple[int, int, bytes]]:
        """(first frame, sequence number, payload) of each packet that this frame's data completes."""
        packets, at = [], 0
        while at + FRAGMENT_HEADER < len(data):
            name, place = divmod(int.from_bytes(data[at : at + FRAGMENT_HEADER], "big"), 1 << 12)
            label, length = divmod(name, 1 << 12)
            if not (_CRC_BYTES < length <= _LONGEST_BODY and place < length):
                break
            part = data[at + FRAGMENT_HEADER :][: length - place]
            at += FRAGMENT_HEADER + len(part)
            if place == 0:
                self._body, self._name, self._first_frame = b"", name, frame
            if (name, place) != (self._name, len(self._body)):
                continue
            self._body += part
            payload, crc = self._body[:-_CRC_BYTES], self._body[-_CRC_BYTES:]
            whole = len(self._body) == length and crc == _crc(self._address, label, payload)
            if whole and not self._is_stale(label):
                self._newest = label % SEQUENCES
                packets.append((self._first_frame, self._newest, payload))
        return packets

    def _is_stale(self, label: int) -> bool:
        """Whether it is a repeat of a packet that has been passed on, or overtaken."""
        if label < SEQUENCES or self._newest is None:
            return False
        return (self._newest - label) % SEQUENCES < MAX_REPEATED
