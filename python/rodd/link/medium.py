"""What the link and a modem say to each other."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(eq=False)
class Outgoing:
    """A packet that a modem has pulled."""

    sequence: int  # counts them; a modem sends its low bits
    data: bytes
    is_repeat: bool = False


@dataclass(frozen=True)
class Incoming:
    """A packet that passed a modem's CRC."""

    via: int
    sequence: int
    data: bytes
    frame: int
    snr_db: float
    frequency_offset: float
    is_repeat: bool = False


class Medium(Protocol):
    """What the link must know of a modem."""

    sequences: int  # how many numbers it can tell apart
    queue_limit: int  # the most that may wait, in `unit`
    unit: str

    def cost(self, size: int) -> int:
        """Of a packet of this many bytes, in `unit`."""
