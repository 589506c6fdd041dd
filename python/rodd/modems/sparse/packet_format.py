"""One packet as a run of frames: a length header, then a Reed-Solomon-coded body (docs/air-format.md)."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.hashing import Purpose, draws, make_key
from rodd.link.medium import MAX_DATA, crc_start
from rodd.modems.sparse.reed_solomon import Bytes, repair, with_parity
from rodd.profile import Profile

DOUBTFUL = 0.6  # Confidence. To the outer code a wrong frame costs only twice an erased one.

_BODY_OVERHEAD = 5  # sequence number and CRC-32
# Each try costs a decoding, and one chance in 2**32 of a wrong packet.
_MORE_ERASURES = (0, 2, -2, 4, -4, 8, -8)


@dataclass(frozen=True)
class PacketFormat:
    bits: int  # in a frame
    header_bytes: int = 6
    block_bytes: int = 208  # With its parity, within the code's 255.
    least_parity: int = 6
    bytes_for_two_more: int = 12

    @functools.cached_property
    def header_words(self) -> NDArray[np.int64]:
        """The header of a payload of n bytes is word n - 1."""
        words = draws(make_key(Purpose.PACKET_HEADER), MAX_DATA)
        return (words >> np.uint64(64 - 8 * self.header_bytes)).astype(np.int64)

    @functools.cached_property
    def header_messages(self) -> NDArray[np.int64]:
        """[length - 1, frame], for the frames that hold only header."""
        shifts = 8 * self.header_bytes - self.bits * np.arange(1, 8 * self.header_bytes // self.bits + 1)
        return (self.header_words[:, None] >> shifts) % (1 << self.bits)

    @functools.cached_property
    def sizes(self) -> NDArray[np.int64]:
        """The frames of each payload length, less 1."""
        return np.array([self.frames_for(length) for length in range(1, MAX_DATA + 1)])

    def frames_for(self, length: int) -> int:
        blocks, parity = self._code_shape(length)
        return -(-8 * (self.header_bytes + length + _BODY_OVERHEAD + blocks * parity) // self.bits)

    def encode(
        self, address: int, sequence: int, payload: bytes, has_header: bool = False
    ) -> NDArray[np.int64]:
        """The messages of consecutive frames."""
        content = bytes([sequence % 256]) + payload
        body = np.frombuffer(content + _crc(address, content, has_header), np.uint8)
        blocks, parity = self._code_shape(len(payload))
        coded = np.empty(len(body) + blocks * parity, np.uint8)
        for block in range(blocks):
            coded[block::blocks] = with_parity(body[block::blocks].copy(), parity)
        header = int(self.header_words[len(payload) - 1]).to_bytes(self.header_bytes, "big")
        whitened = coded ^ _whitening(address)[: len(coded)]
        stream = np.unpackbits(np.concatenate([np.frombuffer(header, np.uint8), whitened]))
        stream = np.append(stream, np.zeros(-len(stream) % self.bits, np.uint8))
        return stream.reshape(-1, self.bits) @ (1 << np.arange(self.bits)[::-1])

    def decode(
        self, address: int, length: int, messages: NDArray[np.int64], confidence: NDArray[np.float64]
    ) -> tuple[int, bytes, bool] | None:
        """(sequence, payload, whether it has a link header) from one packet's frames, or None."""
        blocks, parity = self._code_shape(length)
        whitening = _whitening(address)[: length + _BODY_OVERHEAD + blocks * parity]
        coded, byte_confidence = _to_bytes(messages, confidence, self.bits, self.header_bytes, whitening)
        for reading in _readings(coded, byte_confidence, blocks, parity):
            body = reading[: length + _BODY_OVERHEAD].tobytes()
            for has_header in (False, True):
                if _crc(address, body[:-4], has_header) == body[-4:]:
                    return body[0], body[1:-4], has_header
        return None

    def _code_shape(self, length: int) -> tuple[int, int]:
        """(blocks, parity bytes in each) for a payload of this length."""
        body = length + _BODY_OVERHEAD
        blocks = -(-body // self.block_bytes)
        return blocks, self.least_parity + 2 * (-(-body // blocks) // self.bytes_for_two_more)


@functools.lru_cache(maxsize=32)
def packet_format(profile: Profile) -> PacketFormat:
    if profile.family == "crowd":
        # A short packet spends less on its header, and more on parity against the fades that it spans.
        return PacketFormat(profile.bits, 3, 180, 2, 6)
    return PacketFormat(profile.bits)


@functools.lru_cache(maxsize=256)
def _whitening(address: int) -> Bytes:
    # Without it, constant payloads would repeat the same collision frame after frame.
    return draws(make_key(Purpose.WHITENING, address), 2 * MAX_DATA).astype(np.uint8)


def _crc(address: int, content: bytes, has_header: bool) -> bytes:
    return zlib.crc32(address.to_bytes(2, "big") + content, crc_start(has_header)).to_bytes(4, "big")


@kernel
def _to_bytes(
    messages: NDArray[np.int64], confidence: NDArray[np.float64], bits: int, skipped: int, whitening: Bytes
) -> tuple[Bytes, NDArray[np.float64]]:
    """The bytes after the first `skipped`, and the confidence of the weakest frame in each."""
    coded, least = whitening.copy(), np.ones(len(whitening))
    for index in range(len(coded)):
        first, word = 8 * (skipped + index), 0
        for frame in range(first // bits, (first + 7) // bits + 1):
            word, least[index] = word << bits | messages[frame], min(least[index], confidence[frame])
        coded[index] ^= word >> (-(first + 8) % bits) & 0xFF
    return coded, least


def _readings(coded: Bytes, confidence: NDArray[np.float64], blocks: int, parity: int) -> Iterator[Bytes]:
    """What the bytes may be: as they came, then repaired with more or fewer of the doubtful ones erased."""
    yield coded
    counts = [int(np.count_nonzero(confidence[block::blocks] < DOUBTFUL)) for block in range(blocks)]
    if max(counts) > 3 * parity:
        return
    doubtful = [np.argsort(confidence[block::blocks], kind="stable") for block in range(blocks)]
    # An odd parity byte to spare corrects nothing, so each count is made even.
    plans = [
        tuple(min(max(count + count % 2 + more, 0), parity) for count in counts) for more in _MORE_ERASURES
    ]
    for plan in dict.fromkeys([*plans, (0,) * blocks]):
        reading = np.empty_like(coded)
        for block, erased in enumerate(plan):
            if not repair(mended := coded[block::blocks].copy(), parity, doubtful[block][:erased]):
                break
            reading[block::blocks] = mended
        else:
            yield reading
