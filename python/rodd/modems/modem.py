"""The interface that every waveform has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from rodd.air.content import Content
from rodd.air.queue import MessageQueue
from rodd.link.medium import AirLoad, Incoming, Medium
from rodd.modems.outflow import Outflow
from rodd.profile import Profile
from rodd.receive.observation import Observation
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded, Superframe
from rodd.settings import Settings

Cut = TypeVar("Cut", bound=Superframe)
Read = TypeVar("Read", bound=Decoded)

BARE_ON_WIDE = (
    "the wide profile carries packets, not bare messages: use Node or transceiver, or another profile"
)


class Modem(ABC, Generic[Cut, Read]):
    """It knows no link. Its node hands it the packets to send, and passes on what it reports.

    outflow -> content -> transmitter        receiver -> cut -> decode -> unpack -> packets
    """

    profile: Profile  # the one that the sync bursts and beacons follow
    medium: Medium  # as of the latest superframe
    is_ready = True  # If not, it needs more beacons on the air before data would be of any use.

    @abstractmethod
    def packet_content(self, outflow: Outflow) -> Content:
        """What makes a transmitter send these packets."""

    @abstractmethod
    def message_content(self, queue: MessageQueue) -> Content:
        """The same for bare messages, or InputError if it cannot carry them."""

    @abstractmethod
    def change(self, settings: Settings) -> None:
        """Follow a new sample rate or algorithm, or raise InputError and change nothing."""

    @abstractmethod
    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[Any]:
        """[frame, slot]: what that radio sends for these messages, in a superframe."""

    @abstractmethod
    def cut(self, observation: Observation) -> list[Cut]:
        """Take what `decode` needs out of the samples, which will not last."""

    def load(self, superframe: Cut) -> AirLoad | None:
        """How full the air was, or None if that says nothing of how much this radio should send."""
        return None

    @abstractmethod
    def decode(self, superframe: Cut) -> Read: ...

    @abstractmethod
    def unpack(self, decoded: Read) -> list[Incoming]:
        """The packets that this superframe completes."""

    @abstractmethod
    def annotate(self, status: Status) -> Status:
        """The receiver's status, with what only the modem knows."""
