"""The interface that every waveform has, and the settings that it is made from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rodd.air.content import Content
from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.link.medium import Incoming
from rodd.modems.outflow import Outflow
from rodd.profile import Profile
from rodd.receive.observation import Observation
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded, Superframe

Cut = TypeVar("Cut", bound=Superframe)
Read = TypeVar("Read", bound=Decoded)

BARE_ON_WIDE = (
    "the wide profile carries packets, not bare messages: use Node or transceiver, or another profile"
)


@dataclass(frozen=True)
class Settings:
    """A node's arguments. Each is checked by the part that uses it."""

    address: int | None
    neighbors: Iterable[int] | None
    sample_rate: float
    carrier: float
    profile: Profile
    send_alone: bool = False
    algorithm: Algorithm = "bp"
    codebook: CodebookMaker | None = None
    access: str = "rodd"
    min_rate: float = 0.0
    listeners: Iterable[int] | None = None

    def __post_init__(self) -> None:
        for name in ("neighbors", "listeners"):
            if isinstance(value := getattr(self, name), Iterable):  # They are read more than once.
                object.__setattr__(self, name, tuple(value))


class Modem(ABC, Generic[Cut, Read]):
    """It is also the link's `Medium`. With no `outflow` it carries bare messages, if it can.

    outflow -> content -> transmitter        receiver -> cut -> decode -> unpack -> link
    """

    content: Content  # Its profile is the one that the sync bursts and beacons follow.
    sequences: int
    queue_limit: int
    unit: str
    sensitivity_db: float
    is_ready = True  # If not, it needs more beacons on the air before data would be of any use.

    @abstractmethod
    def __init__(self, settings: Settings, outflow: Outflow | None) -> None: ...

    @abstractmethod
    def change(self, settings: Settings) -> None:
        """Follow a new sample rate or algorithm, or raise InputError and change nothing."""

    @abstractmethod
    def cost(self, size: int) -> int:
        """Of a packet of this many bytes, in `unit`."""

    @abstractmethod
    def pace(self) -> float:
        """How much it sends in a second, in `unit`."""

    @abstractmethod
    def cut(self, observation: Observation) -> list[Cut]:
        """Take what `decode` needs out of the samples, which will not last."""

    @abstractmethod
    def decode(self, superframe: Cut) -> Read: ...

    @abstractmethod
    def unpack(self, decoded: Read) -> list[Incoming]:
        """The packets that this superframe completes."""

    @abstractmethod
    def annotate(self, status: Status) -> Status:
        """The receiver's status, with what only the modem knows."""
