"""What the link takes from its user, and gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

from rodd.errors import InputError, real_number

MAX_PAYLOAD = 2048
LIFETIMES = 0.001, 86_400.0  # seconds


@dataclass(frozen=True)
class Packet:
    """What a `Node` received, with its CRC checked.

    Attributes:
        source: The address of the radio that wrote it.
        payload: The bytes that it sent.
        snr_db: A full-scale signal from `via` over the noise in one sample.
        frequency_offset: Of that radio's carrier from this radio's tuning, in Hz.
        frame: The number of the packet's first frame, which is the same across the network.
        via: The neighbour that it was heard from, which is `source` unless it was relayed.
        hops: How many links it crossed.
    """

    source: int
    payload: bytes
    snr_db: float
    frequency_offset: float
    frame: int
    via: int = 0
    hops: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "via", self.via or self.source)


@dataclass(frozen=True)
class Receipt:
    """What became of a packet that was sent with `confirm` or a `lifetime`.

    Without `confirm` it names no neighbours.

    Attributes:
        ticket: What `send` returned.
        delivered: The neighbours that handed it to their users.
        missed: The neighbours that never said so. One that this radio has ceased to hear may still have it.
        payload: What was sent.
        expired: Its lifetime ended before it could leave.
    """

    ticket: int
    delivered: tuple[int, ...]
    missed: tuple[int, ...]
    payload: bytes = field(default=b"", compare=False, repr=False)
    expired: bool = False


def check_lifetime(lifetime: float) -> float:
    return real_number("lifetime", lifetime, *LIFETIMES)


def check_payload(payload: object) -> bytes:
    if not isinstance(payload, bytes | bytearray | memoryview):
        raise InputError(f"a payload must be bytes, not {type(payload).__name__}")
    data = bytes(payload)
    if not 1 <= len(data) <= MAX_PAYLOAD:
        raise InputError(f"a payload must be 1 to {MAX_PAYLOAD} bytes, not {len(data)}")
    return data
