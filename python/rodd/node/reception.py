"""A receiver in service: it outlasts changes of settings, and logs its warnings."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rodd.air.control import Plan, Sent
from rodd.errors import InputError
from rodd.modems.modem import Modem
from rodd.receive.receiver import OwnSignal, Receiver
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe
from rodd.settings import Settings

_log = logging.getLogger("rodd")
_FIXED_IN_A_RECEIVER = ("sample_rate", "neighbors", "send_alone")
_CHANGEABLE = (*_FIXED_IN_A_RECEIVER, "carrier", "algorithm", "decode", "log_warnings")
_WARNING_INTERVAL = 1 << 17  # samples


class Reception:
    """Used like the Receiver that it holds. Any thread may call `change` and `interrupt`.

    `annotate` adds what later stages know to the status, so that their warnings are logged too.
    """

    def __init__(
        self,
        settings: Settings,
        modem: Modem[Any, Any],
        annotate: Callable[[Status], Status] = lambda status: status,
        own_signal: OwnSignal | None = None,
        time: float = 0.0,
    ) -> None:
        self.settings, self._modem, self._annotate, self._own_signal = settings, modem, annotate, own_signal
        self.receiver = self._make_receiver(settings)
        self.position = 0  # samples received
        self._time_at = time, 0  # the time at this position, since when the sample rate has not changed
        self._origin = 0  # the position at which this receiver began
        self._receiving = threading.Lock()
        self._warnings: tuple[str, ...] = ()

    def change(self, **changes: Any) -> None:
        """Take new values of some Settings. A bad one changes nothing."""
        if fixed := sorted(changes.keys() - set(_CHANGEABLE)):
            raise InputError(f"{fixed[0]} cannot be changed; these can: {', '.join(_CHANGEABLE)}")
        with self._receiving:
            settings = replace(self.settings, **changes)
            if any(getattr(settings, name) != getattr(self.settings, name) for name in _FIXED_IN_A_RECEIVER):
                self.receiver, self._origin = self._make_receiver(settings), self.position
            elif settings.carrier != self.settings.carrier:
                self.receiver.retune(settings.carrier)
                self.receiver.interrupt()
            self._modem.change(settings)
            self._time_at, self.settings = (self.time, self.position), settings

    def interrupt(self) -> None:
        with self._receiving:
            self.receiver.interrupt()

    def note_sent(self, sent: Sent) -> None:
        with self._receiving:
            self.receiver.note_sent(sent)

    def receive(self, samples: ArrayLike) -> list[Superframe]:
        with self._receiving:
            self.receiver.hold_data(not self._modem.is_ready)
            superframes = [part for one in self.receiver.observe(samples) for part in self._modem.cut(one)]
            if self._origin:
                superframes = [replace(one, start=one.start + self._origin) for one in superframes]
            before, self.position = self.position, self.position + np.size(samples)
        if self.settings.log_warnings and self.position // _WARNING_INTERVAL > before // _WARNING_INTERVAL:
            self._log_new_warnings()
        return superframes

    @property
    def plan(self) -> Plan:
        return self.receiver.plan

    @property
    def time(self) -> float:
        """Seconds of samples received."""
        time, position = self._time_at
        return time + (self.position - position) / self.settings.sample_rate

    @property
    def echo_offset(self) -> float | None:
        offset = self.receiver.echo_offset
        return None if offset is None else offset + self._origin

    def status(self) -> Status:
        status, address, time = self.receiver.status(), self.settings.address, round(self.time, 9)
        began = time - (self.position - self._origin) / self.settings.sample_rate  # the receiver's own time 0
        # Another thread may be in `receive`, with beacons that `time` does not count yet.
        heard_at = {track.address: min(began + track.last_heard, time) for track in self.receiver.neighbors()}
        neighbors = tuple(replace(one, last_heard=heard_at.get(one.address)) for one in status.neighbors)
        status = replace(
            status, neighbors=neighbors, address=address, time=time, echo_offset=self.echo_offset
        )
        return self._annotate(status)

    def _make_receiver(self, settings: Settings) -> Receiver:
        return Receiver(
            settings.address, self._modem.profile, settings.sample_rate, settings.carrier,
            settings.neighbors, send_alone=settings.send_alone, own_signal=self._own_signal,
        )  # fmt: skip

    def _log_new_warnings(self) -> None:
        warnings = self.status().warnings
        for warning in warnings:
            if warning not in self._warnings:
                _log.warning("%s", warning)
        self._warnings = warnings
