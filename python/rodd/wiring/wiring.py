"""A transmitter, a receiver, a modem and a link, joined into one radio."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.control import Sent
from rodd.air.transmitter import Transmitter
from rodd.link.link import LinkLayer
from rodd.modems.modem import Settings
from rodd.modems.outflow import Outflow
from rodd.modems.table import modem_for
from rodd.receive.receiver import OwnSignal
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe
from rodd.wiring.messages import messages_in
from rodd.wiring.reception import Reception

_MAX_REPORTS = 4096  # A radio that is only asked to transmit must not fill the memory.
_Item = TypeVar("_Item")


class Wiring:
    """With no `link` it carries bare messages.

        link -> modem -> transmitter -> transmit
                          sent v  ^ plan
             receive ->   reception   -> modem -> link -> packets

    To watch what passes, append a function to `on_sent`, which `transmit` calls before it returns the
    samples, or to `on_superframe` or `on_decoded`, which `receive` calls.
    """

    def __init__(
        self, settings: Settings, link: LinkLayer | None, own_signal: OwnSignal | None = None
    ) -> None:
        self._outflow = None if link is None else Outflow(link)
        self.modem = modem_for(settings, self._outflow)
        if link is not None:
            link.medium = self.modem
        self.reception = Reception(settings, self.modem, self._annotate, own_signal)
        self.transmitter = Transmitter(self.modem.content)
        self._reports: deque[Sent] = deque(maxlen=_MAX_REPORTS)
        self.decodes = True  # If not it only keeps its clock, which is all that a simulation may need of it.
        self.on_sent: list[Callable[[Sent], object]] = []
        self.on_superframe: list[Callable[[Superframe], object]] = []
        self.on_decoded: list[Callable[[Any], object]] = []

    @property
    def settings(self) -> Settings:
        return self.reception.settings

    @property
    def link(self) -> LinkLayer:
        assert self._outflow is not None
        return self._outflow.link

    @property
    def queued(self) -> int:
        if self._outflow is None:
            return len(self.modem.content.queue)
        return self.link.queued + len(self._outflow.under_way)

    @property
    def unsent(self) -> int:
        """Packets that may not have left the antenna yet."""
        return self.queued if self._outflow is None else self.link.queued + len(self._outflow)

    def take_over(self, earlier: Wiring) -> None:
        """Carry on the link of one that has stopped. What that may not have sent is sent again."""
        if self._outflow is not None and earlier._outflow is not None:
            earlier._outflow.close()
            self._outflow.link, earlier.link.medium = earlier.link, self.modem

    def transmit(self, count: int) -> NDArray[np.complex64]:
        self.transmitter.plan = plan = self.reception.plan
        if self._outflow is not None:
            self._outflow.confirm(plan.echoed_until)
        samples = self.transmitter.transmit(count)
        while self.transmitter.reports:
            self._reports.append(sent := self.transmitter.reports.popleft())
            _tell(self.on_sent, sent)
        return samples

    def receive(self, samples: ArrayLike) -> list[Any]:
        while self._reports:
            self.reception.note_sent(self._reports.popleft())
        before = self.reception.position
        items = [item for superframe in self.reception.receive(samples) for item in self.read(superframe)]
        if self._outflow is not None:
            items += self.link.advance((self.reception.position - before) / self.settings.sample_rate)
            # One that is found in a quiet superframe has no frames yet, but a receipt must name it.
            for track in self.reception.receiver.neighbors():
                if not self.link.knows(track.address):
                    self.link.receive([], [(track.address, track.snr_db)])
        return items

    def read(self, superframe: Superframe) -> list[Any]:
        """The messages or packets that one of the reception's superframes completes."""
        _tell(self.on_superframe, superframe)
        if not self.decodes:
            return []
        _tell(self.on_decoded, decoded := self.modem.decode(superframe))
        if self._outflow is None:
            return messages_in(decoded)
        fades = 10 * np.log10(np.abs(superframe.gains) ** 2 / (superframe.powers + 1e-30) + 0.01)
        fade_of = dict(zip(superframe.addresses.tolist(), fades.tolist(), strict=True))
        levels = zip(decoded.addresses.tolist(), decoded.snr_db.tolist(), strict=True)
        heard = [(address, snr_db + fade_of.get(address, 0)) for address, snr_db in levels]
        return self.link.receive(self.modem.unpack(decoded), heard)

    def status(self) -> Status:
        return replace(self.reception.status(), queued=self.queued)

    def _annotate(self, status: Status) -> Status:
        if self._outflow is None:
            return status
        rate = self.link.delivery_rate
        neighbors = tuple(replace(one, delivery_rate=rate(one.address)) for one in status.neighbors)
        warnings = (*status.warnings, *self.link.warnings())
        status = replace(status, neighbors=neighbors, warnings=warnings, unconfirmed=self.link.unconfirmed)
        return self.modem.annotate(status)


def _tell(watchers: list[Callable[[_Item], object]], item: _Item) -> None:
    for watcher in watchers:
        watcher(item)
