"""Finding the packets in one neighbour's run of messages."""

import numpy as np
from numpy.typing import NDArray

from rodd.modems.sparse.headers import Place, announced_lengths, guess_places
from rodd.modems.sparse.packet_format import DOUBTFUL, PacketFormat

Found = tuple[int, int, bytes, bool]  # (first frame, sequence number, data, whether it has a link header)

_LONGEST_GAP = 2048  # frames
_FAILING = 10  # packets in a row
_EDGE_BITS = 104  # The most that a packet can lose at one end, its header included, and still be repaired.


class Deframer:
    """Any frame may start a packet, so a gap costs only what it touches.

    The outer code does not cover the header. When a fade or a burst takes that, the packet's place is
    guessed from the packets or silences on either side, and the CRC decides.
    """

    def __init__(self, address: int, form: PacketFormat) -> None:
        self._address, self._form = address, form
        self._edge, self._longest = -(-_EDGE_BITS // form.bits), int(form.sizes[-1])
        self._failures = self._last_length = 0
        self._restart(0)

    def _restart(self, frame: int) -> None:
        self._first = self._scanned = frame
        self._explained = frame  # Frames before this belong to a packet, or have been given up.
        self._messages: NDArray[np.int64] = np.zeros(0, np.int64)
        self._confidence: NDArray[np.float64] = np.zeros(0)
        self._announced: list[Place] = []  # by headers, and not yet read

    @property
    def is_failing(self) -> bool:
        return self._failures >= _FAILING

    def extend(self, frame: int, messages: NDArray[np.int64], confidence: NDArray[np.float64]) -> list[Found]:
        """Take in the frames from this one on; returns each packet that ends."""
        gap = frame - self._first - len(self._messages)
        if not 0 <= gap <= _LONGEST_GAP:
            self._restart(frame)
            gap = 0
        self._messages = np.concatenate([self._messages, np.zeros(gap, np.int64), messages])
        self._confidence = np.concatenate([self._confidence, np.zeros(gap), confidence])
        end = self._first + len(self._messages)

        packets = self._read_announced(end)
        for place in self._new_headers():
            packets += self._recover(place[0])
            self._announced.append(place)
            self._explained = self._end_of(place)
            packets += self._read_announced(end)
        if end - self._explained > self._edge and not self._known[-self._edge :].any():
            packets += self._recover(end)
            self._explained = max(self._explained, end - self._edge)

        self._explained = max(self._explained, end - self._longest - 2 * self._edge)
        dropped = min(self._scanned, self._explained, *(start for start, _ in self._announced)) - self._first
        self._messages, self._confidence = self._messages[dropped:], self._confidence[dropped:]
        self._first += dropped
        return packets

    @property
    def _known(self) -> NDArray[np.bool_]:
        return self._confidence >= DOUBTFUL

    def _new_headers(self) -> list[Place]:
        first, skip = self._scanned, self._scanned - self._first
        lengths = announced_lengths(self._form, self._messages[skip:], self._known[skip:])
        self._scanned += len(lengths)
        return [(first + at, int(lengths[at])) for at in np.flatnonzero(lengths).tolist()]

    def _read_announced(self, end: int) -> list[Found]:
        whole = [place for place in self._announced if self._end_of(place) <= end]
        self._announced = [place for place in self._announced if place not in whole]
        return [packet for place in whole if (packet := self._read_any([place]))]

    def _recover(self, stop: int) -> list[Found]:
        """The packets in the unexplained frames before this one."""
        packets: list[Found] = []
        while True:
            span = slice(self._explained - self._first, stop - self._first)
            frames = self._messages[span], self._known[span]
            guesses = guess_places(self._form, *frames, self._edge, self._last_length)
            packet = guesses and self._read_any([(self._explained + at, length) for at, length in guesses])
            if not packet:
                return packets
            packets.append(packet)
            self._explained = self._end_of((packet[0], len(packet[2])))

    def _read_any(self, places: list[Place]) -> Found | None:
        packet = next(filter(None, map(self._read, places)), None)
        self._failures = 0 if packet else self._failures + 1
        return packet

    def _end_of(self, place: Place) -> int:
        return place[0] + self._form.frames_for(place[1])

    def _read(self, place: Place) -> Found | None:
        span = slice(place[0] - self._first, self._end_of(place) - self._first)
        packet = self._form.decode(self._address, place[1], self._messages[span], self._confidence[span])
        if not packet:
            return None
        self._last_length = len(packet[1])
        return place[0], *packet


def warm_up_repairs() -> None:
    """Run the kernels that only a damaged packet needs."""
    form = PacketFormat(8)
    messages = np.pad(form.encode(1, 0, bytes(8)), (0, 20))
    confidence = np.sign(messages).astype(float)
    messages[:7] = confidence[:7] = 0
    Deframer(1, form).extend(0, messages, confidence)
