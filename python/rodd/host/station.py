"""What chat, KISS and UDP need of a node."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

from rodd.errors import QueueFullError
from rodd.link.link import LinkLayer
from rodd.receive.status import Status

# Bytes a second read from any one source. Far above the air's rate, yet a flood of junk leaves the radio's
# threads their share of the interpreter.
MAX_INPUT_RATE = 250_000
UPDATE_LIFETIME = 1.0  # seconds, as in Node.publish
_RETRY_SECONDS = 0.02


class Station(Protocol):
    """It is called from one thread, and should never wait."""

    @property
    def address(self) -> int | None:
        """None for a radio that only listens."""

    def send(self, payload: bytes, flow: Hashable, /) -> None:
        """Queue a packet, or raise QueueFullError and queue nothing. Other RoddErrors refuse it for good."""

    def wait_of(self, flow: Hashable, /) -> float:
        """The seconds of air that this flow's packets still need."""

    def status(self) -> Status: ...


@dataclass
class LinkStation:
    """With `publish`, each flow is a topic. `lifetime` overrules every other."""

    link: LinkLayer
    status: Callable[[], Status]
    confirm: bool = False
    publish: bool = False
    lifetime: float | None = None

    @property
    def address(self) -> int | None:
        return self.link.address

    def send(self, payload: bytes, flow: Hashable) -> None:
        if self.publish:
            self.send_update(payload, flow)
        else:
            self.send_in_order(payload, flow)

    def send_in_order(self, payload: bytes, flow: Hashable, lifetime: float | None = None) -> None:
        self.link.send(payload, flow, self.confirm, self.lifetime or lifetime)

    def send_update(self, payload: bytes, topic: Hashable, flow: Hashable = None) -> None:
        self.link.publish(payload, topic, self.lifetime or UPDATE_LIFETIME, flow)

    def wait_of(self, flow: Hashable) -> float:
        return self.link.wait_of(flow)


def name_of(station: Station) -> str:
    return "listener" if station.address is None else f"radio {station.address}"


class Feeder:
    """Holds a source back while its flow is full."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.used = False
        self.waiting = 0

    async def send(self, payload: bytes, flow: Hashable) -> None:
        self.used, self.waiting = True, self.waiting + 1
        try:
            while not self._offer(payload, flow):
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self.waiting -= 1

    async def drain(self, flow: Hashable, seconds: float) -> None:
        """Wait until the flow holds no more than this much air."""
        while self._station.wait_of(flow) > seconds:
            await asyncio.sleep(_RETRY_SECONDS)

    def _offer(self, payload: bytes, flow: Hashable) -> bool:
        try:
            self._station.send(payload, flow)
        except QueueFullError:
            return False
        return True
