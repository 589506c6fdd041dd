"""What the link and a modem say to each other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rodd.link.packets import MAX_PAYLOAD

MAX_DATA = MAX_PAYLOAD + 96  # with a header and a seal


@dataclass(frozen=True)
class Outgoing:
    """A packet that a modem has pulled."""

    sequence: int  # counts them; a modem sends its low bits
    data: bytes
    has_header: bool  # A modem says so by the starting value of its CRC, which older radios do not know.
    superframe: int = 0  # in which it starts
    item: object = None  # the link's own business


@dataclass(frozen=True)
class Incoming:
    """A packet that passed a modem's CRC."""

    via: int
    sequence: int
    data: bytes
    has_header: bool
    superframe: int  # in which it started; the number is the same across the network
    frame: int
    snr_db: float
    frequency_offset: float
    is_repeat: bool = False  # as version 0.2 marks one, with its first sequence number and no header


@dataclass(frozen=True)
class Medium:
    """What the link is told of a modem."""

    sequences: int  # how many numbers it can tell apart
    queue_limit: int  # the most that one sender may have waiting, in `unit`
    unit: str
    sensitivity_db: float  # about the SNR under which it loses most packets
    cost: Callable[[int], int]  # of a packet of this many bytes, in `unit`
    pace: float  # how much it sends in a second, in `unit`


@dataclass(frozen=True)
class AirLoad:
    """How full the air is around a radio. The unit is one radio that sends without a pause."""

    senders: float  # how many neighbours were sending at once
    capacity: float  # how many the decoder can take
    neighbors: int  # how many there are


class PacketSource(Protocol):
    """What a modem is handed of the link."""

    @property
    def backlog(self) -> int:
        """What is waiting, in the medium's unit."""

    @property
    def repairs(self) -> bool:
        """Whether what is lost is being repeated, so that the modem may risk more."""

    def pull(self, superframe: int) -> Outgoing | None:
        """The next packet, for a modem that has room. It must `settle` each one, once."""

    def settle(self, packets: list[Outgoing], in_step: bool) -> None:
        """These, in the order in which they were pulled, left in step or may not have."""


def air_time(medium: Medium, size: int) -> float:
    return medium.cost(size) / medium.pace


def crc_start(has_header: bool) -> int:
    """For zlib.crc32. It also stands for the header's version."""
    return 0x4C4E4B31 if has_header else 0
