"""Packets in frames: a frame's data is a run of fragments, so a packet may span frames or share one."""

import threading
import zlib
from collections import deque

from rodd.errors import QueueFullError
from rodd.link.delivery import DeliveryRate

# In bytes: sequence number (16 bits), the body's length (12), the fragment's place in it (12).
FRAGMENT_HEADER = 5
SEQUENCES = 1 << 16
MAX_QUEUED_BYTES = 1 << 20
MAX_REPEATED = 1024  # packets; so a listener must remember as many

_CRC_BYTES = 4
_LONGEST_BODY = 2048 + _CRC_BYTES


def _crc(address: int, sequence: int, payload: bytes) -> bytes:
    return zlib.crc32((address << 16 | sequence).to_bytes(4, "big") + payload).to_bytes(_CRC_BYTES, "big")


def _size(payload: bytes) -> int:
    return FRAGMENT_HEADER + len(payload) + _CRC_BYTES


class PacketQueue:
    """Keeps what it has given out until that is confirmed. One thread may put while another takes."""

    def __init__(self, address: int) -> None:
        self._address = address
        self._lock = threading.Lock()
        self._payloads: deque[bytes] = deque()
        self._unconfirmed: deque[tuple[float, bytes]] = deque(maxlen=MAX_REPEATED)  # with when each ended
        self._taken = self._bytes = 0
        self.sequence = 0  # of the packet at the front

    def __len__(self) -> int:
        """Packets not yet wholly sent."""
        return len(self._payloads)

    @property
    def backlog(self) -> int:
        """Bytes of frame that it would take to send them."""
        return self._bytes - self._taken

    def put(self, payload: bytes) -> None:
        with self._lock:
            if self._bytes + _size(payload) > MAX_QUEUED_BYTES:
                raise QueueFullError(f"the transmit queue is full ({self._bytes} bytes are waiting)")
            self._payloads.append(payload)
            self._bytes += _size(payload)

    def take(self, size: int, time: float = 0.0) -> bytes:
        """The data of the frame that starts at this time, padded with zeros."""
        data = bytearray()
        with self._lock:
            while self._payloads and len(data) + FRAGMENT_HEADER < size:
                payload = self._payloads[0]
                body = payload + _crc(self._address, self.sequence, payload)
                data += (self.sequence << 24 | len(body) << 12 | self._taken).to_bytes(FRAGMENT_HEADER, "big")
                part = body[self._taken : self._taken + size - len(data)]
                data += part
                self._taken += len(part)
                if self._taken == len(body):
                    self._unconfirmed.append((time, self._payloads.popleft()))
                    self._bytes -= _size(payload)
                    self._taken, self.sequence = 0, (self.sequence + 1) % SEQUENCES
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
        """Put the unconfirmed packets back at the front, under the numbers that they had."""
        with self._lock:
            while self._unconfirmed:
                self._payloads.appendleft(payload := self._unconfirmed.pop()[1])
                self._bytes += _size(payload)
                self._taken, self.sequence = 0, (self.sequence - 1) % SEQUENCES


class Reassembler:
    """One neighbour's packets, from those of its frames that decode: each once, and in order."""

    def __init__(self, address: int) -> None:
        self._address = address
        self.delivery = DeliveryRate(SEQUENCES)
        self._body = b""
        self._name = self._first_frame = 0
        self._newest = 0  # the sequence number of the last packet passed on
        self._crcs: deque[bytes | None] = deque(maxlen=MAX_REPEATED)  # of that and those before; None if lost

    def extend(self, frame: int, data: bytes) -> list[tuple[int, int, bytes]]:
        """(first frame, sequence number, payload) of each packet that this frame's data completes."""
        packets, at = [], 0
        while at + FRAGMENT_HEADER < len(data):
            name, place = divmod(int.from_bytes(data[at : at + FRAGMENT_HEADER], "big"), 1 << 12)
            sequence, length = divmod(name, 1 << 12)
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
            whole = len(self._body) == length and crc == _crc(self._address, sequence, payload)
            if whole and self._admit(sequence, crc):
                packets.append((self._first_frame, sequence, payload))
        return packets

    def _admit(self, sequence: int, crc: bytes) -> bool:
        """Note a packet, unless it is a repeat of one that has been passed on or overtaken."""
        age = (self._newest - sequence) % SEQUENCES
        if age < len(self._crcs) and self._crcs[age] in (crc, None):
            return False
        skipped = (sequence - self._newest - 1) % SEQUENCES
        if self._crcs and skipped < MAX_REPEATED:
            self._crcs.extendleft([None] * skipped)
        else:  # Its sender has started afresh.
            self._crcs.clear()
            self.delivery.restart()
        self.delivery.count(sequence)
        self._crcs.appendleft(crc)
        self._newest = sequence
        return True
