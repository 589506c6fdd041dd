"""What the link takes from its user, and gives back."""

from __future__ import annotations

from dataclasses import dataclass

from rodd.errors import InputError

MAX_PAYLOAD = 2048


@dataclass(frozen=True)
class Packet:
    """What a `Node` received from one neighbour, with its CRC checked.

    Attributes:
        source: The sender's address.
        payload: The bytes that it sent.
        snr_db: A full-scale signal from `source` over the noise in one sample.
        frequency_offset: Of its carrier from this radio's tuning, in Hz.
        frame: The number of the packet's first frame, which is the same across the network.
    """

    source: int
    payload: bytes
    snr_db: float
    frequency_offset: float
    frame: int


def check_payload(payload: object) -> bytes:
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
    data = bytes(payload)
    if not 1 <= len(data) <= MAX_PAYLOAD:
        raise InputError(f"a payload must be 1 to {MAX_PAYLOAD} bytes, not {len(data)}")
    return data
