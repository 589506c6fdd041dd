"""Packets over the air's frames: sending them, and finding them in each neighbour's run of messages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rodd.link.deframer import Deframer
from rodd.link.packet_format import check_payload, packet_format
from rodd.profile import Profile
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded

_MAX_SOURCES = 256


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


class PacketSender:
    """Numbers and encodes payloads, and hands their messages to `enqueue`."""

    def __init__(self, address: int, profile: Profile, enqueue: Callable[[NDArray[np.int64]], None]) -> None:
        self._address, self._form, self._enqueue = address, packet_format(profile), enqueue
        self._sequence = 0

    def send(self, payload: bytes) -> None:
        self._enqueue(self._form.encode(self._address, self._sequence, check_payload(payload)))
        self._sequence += 1


class PacketReceiver:
    def __init__(self, profile: Profile) -> None:
        self._form = packet_format(profile)
        self._sources: dict[int, Deframer] = {}

    def receive(self, decoded: Decoded) -> list[Packet]:
        packets = []
        for index, address in enumerate(decoded.addresses.tolist()):
            # Kept in order of last use, so that the longest unheard is the one to go.
            known = self._sources.pop(address, None)
            source = self._sources[address] = known or Deframer(address, self._form)
            quality = float(decoded.snr_db[index]), float(decoded.frequency_offsets[index])
            for frame, payload in source.extend(
                decoded.first_frame, decoded.messages[index], decoded.confidence[index]
            ):
                packets.append(Packet(address, payload, *quality, frame))
        while len(self._sources) > _MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        return packets

    def annotate(self, status: Status) -> Status:
        """The same status, with each neighbour's delivery rate, and a warning for any that has none."""
        neighbors = tuple(
            replace(neighbor, delivery_rate=source.delivery.value)
            if (source := self._sources.get(neighbor.address))
            else neighbor
            for neighbor in status.neighbors
        )
        warnings = tuple(
            f"packets from radio {neighbor.address} are heard but do not survive: the link fades too fast, "
            "or is too weak or too often jammed"
            for neighbor in neighbors
            if (source := self._sources.get(neighbor.address))
            and source.is_failing
            and not neighbor.masked_by
        )
        return replace(status, neighbors=neighbors, warnings=status.warnings + warnings)
