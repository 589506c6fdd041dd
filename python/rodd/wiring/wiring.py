"""A transmitter, a receiver, a decoder and a payload, joined into one radio."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.control import Sent
from rodd.air.transmitter import Transmitter
from rodd.errors import InputError
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded, Superframe
from rodd.wiring.payloads import Item, Payload
from rodd.wiring.reception import Reception
from rodd.wiring.scheme import Scheme, Settings

_MAX_REPORTS = 4096  # A radio that is only asked to transmit must not fill the memory.


class Wiring(Generic[Item]):
    """`scheme` makes the parts, and `payload` says what the frames carry.

        send -> payload -> transmitter -> transmit
                            sent v  ^ plan
              receive ->    reception    -> decoder -> payload -> items

    To watch what passes, append a function to `on_sent`, which `transmit` calls before it returns the
    samples, or to `on_superframe` or `on_decoded`, which `receive` calls.
    """

    def __init__(
        self, settings: Settings, scheme: Scheme, payload: Callable[[Transmitter], Payload[Item]]
    ) -> None:
        self._scheme = scheme
        self.reception = Reception(settings, scheme, lambda status: self._payload.annotate(status))
        self.transmitter = scheme.transmitter(settings)
        self._decoder = scheme.decoder(settings)
        self._payload = payload(self.transmitter)
        self._reports: deque[Sent] = deque(maxlen=_MAX_REPORTS)
        self._sending = threading.Lock()
        self.decodes = True  # If not it only keeps its clock, which is all that a simulation may need of it.
        self.on_sent: list[Callable[[Sent], object]] = []
        self.on_superframe: list[Callable[[Superframe], object]] = []
        self.on_decoded: list[Callable[[Decoded], object]] = []

    @property
    def settings(self) -> Settings:
        return self.reception.settings

    @property
    def queued(self) -> int:
        return self.transmitter.queued

    def change_decoder(self, **changes: Any) -> None:
        """Take new values of the Settings that only the decoder uses, which leaves the link as it is."""
        self._decoder = self._scheme.decoder(replace(self.settings, **changes))
        self.reception.change(**changes)

    def send(self, data: object) -> None:
        if self.settings.address is None:
            raise InputError("a radio without an address only listens; give it one to send")
        with self._sending:
            self._payload.send(data)

    def transmit(self, count: int) -> NDArray[np.complex64]:
        self.transmitter.plan = self.reception.plan
        samples = self.transmitter.transmit(count)
        while self.transmitter.reports:
            self._reports.append(sent := self.transmitter.reports.popleft())
            _tell(self.on_sent, sent)
        return samples

    def receive(self, samples: ArrayLike) -> list[Item]:
        while self._reports:
            self.reception.note_sent(self._reports.popleft())
        items = []
        for superframe in self.reception.receive(samples):
            _tell(self.on_superframe, superframe)
            if not self.decodes:
                continue
            decoded = self._decoder.decode(superframe)
            _tell(self.on_decoded, decoded)
            items += self._payload.receive(decoded)
        return items

    def status(self) -> Status:
        return replace(self.reception.status(), queued=self.transmitter.queued)


def _tell(watchers: list[Callable[[Item], object]], item: Item) -> None:
    for watcher in watchers:
        watcher(item)
