"""What the front end needs of a radio, and how its senders take turns."""

import asyncio
from typing import Protocol

from rodd.errors import QueueFullError
from rodd.receive.status import Status

# Bytes a second read from any one source. Far above the air's rate, yet a flood of junk leaves the radio's
# threads their share of the interpreter.
MAX_INPUT_RATE = 250_000
_RETRY_SECONDS = 0.02


class Station(Protocol):
    """A rodd.Node fits. The front end calls both methods from one thread of its own; neither should wait."""

    @property
    def address(self) -> int | None:
        """None for a radio that only listens."""

    def send(self, payload: bytes, /) -> None:
        """Queue a packet, or raise QueueFullError and queue nothing. Other RoddErrors refuse it for good."""

    def status(self) -> Status: ...


def name_of(radio: Station) -> str:
    return "listener" if radio.address is None else f"radio {radio.address}"


class Sender:
    """Waits for room in a radio's queue, in order of arrival, or short packets would starve long ones."""

    def __init__(self, radio: Station) -> None:
        self._radio = radio
        self._turn = asyncio.Lock()
        self.used = False
        self.waiting = 0

    async def send(self, payload: bytes) -> None:
        self.waiting += 1
        try:
            async with self._turn:
                while not self._offer(payload):
                    await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self.waiting -= 1

    def _offer(self, payload: bytes) -> bool:
        self.used = True
        try:
            self._radio.send(payload)
        except QueueFullError:
            return False
        return True
