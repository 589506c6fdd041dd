"""A receiver in service: it outlasts changes of settings and breaks in the stream, and logs its warnings."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rodd.air.control import Mode, Plan, Sent
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe
from rodd.wiring.scheme import Scheme, Settings

_log = logging.getLogger("rodd")
_FIXED_IN_A_RECEIVER = ("sample_rate", "neighbors", "send_alone")
_WARNING_INTERVAL = 1 << 17  # samples
# These trade the pause after a break against the chance of sending before the radios are back in step.
_PROOF_SUPERFRAMES = 3  # heard from neighbours
_ECHO_SUPERFRAMES = 6  # in which a receiver notices that its echo has moved
_LOCK_SECONDS = 4.0  # in which it notices that its neighbours have gone


@dataclass
class _Doubt:
    """A break in the stream, after which the receiver's lock may be only a memory."""

    sent_until: float = math.inf  # the transmit index after which all was made since the break
    heard: set[int] = field(default_factory=set)  # superframes since then, by first frame


class Reception:
    """Used like the Receiver that it holds. Any thread may call `change` and `interrupt`.

    `annotate` adds what later stages know to the status, so that their warnings are logged too.
    """

    def __init__(
        self, settings: Settings, scheme: Scheme, annotate: Callable[[Status], Status] = lambda status: status
    ) -> None:
        self.settings, self._scheme, self._annotate = settings, scheme, annotate
        self.receiver = scheme.receiver(settings)
        self.position = 0  # samples received
        self._origin = 0  # the position at which this receiver began
        self._receiving = threading.Lock()
        self._doubt: _Doubt | None = None
        self._warnings: tuple[str, ...] = ()
        self.on_change: list[Callable[[], None]] = []  # called with the new `settings` in place

    def change(self, **changes: Any) -> None:
        """Take new values of Settings other than `address` and `profile`. A bad one changes nothing."""
        with self._receiving:
            settings = replace(self.settings, **changes)
            if any(getattr(settings, name) != getattr(self.settings, name) for name in _FIXED_IN_A_RECEIVER):
                self.receiver, self._origin = self._scheme.receiver(settings), self.position
            elif settings.carrier != self.settings.carrier:
                self.receiver.retune(settings.carrier)
                self.interrupt()
            self.settings = settings
            for watcher in self.on_change:
                watcher()

    def interrupt(self) -> None:
        """Samples may have been lost, or the radio has moved: send no data until the link shows again."""
        self._doubt = _Doubt()

    def note_sent(self, sent: Sent) -> None:
        with self._receiving:
            self.receiver.note_sent(sent)
            if doubt := self._doubt:
                doubt.sent_until = min(doubt.sent_until, sent.end)

    def receive(self, samples: ArrayLike) -> list[Superframe]:
        with self._receiving:
            superframes = self.receiver.receive(samples)
            if self._origin:
                superframes = [replace(one, start=one.start + self._origin) for one in superframes]
            before, self.position = self.position, self.position + np.size(samples)
            if (doubt := self._doubt) and self._is_settled(doubt, superframes) and doubt is self._doubt:
                self._doubt = None
        if self.position // _WARNING_INTERVAL > before // _WARNING_INTERVAL:
            self._log_new_warnings()
        return superframes

    @property
    def plan(self) -> Plan:
        plan = self.receiver.plan
        return without_data(plan) if self._doubt else plan

    @property
    def locked(self) -> bool:
        return self.receiver.locked and not self._holds_data

    def status(self) -> Status:
        status = self._annotate(self.receiver.status())
        if self._origin and status.echo_offset is not None:
            status = replace(status, echo_offset=status.echo_offset + self._origin)
        return replace(status, state="joining") if self._holds_data else status

    @property
    def _holds_data(self) -> bool:
        return self._doubt is not None and self.receiver.plan.mode == Mode.DATA

    def _is_settled(self, doubt: _Doubt, superframes: list[Superframe]) -> bool:
        if self.receiver.plan.mode != Mode.DATA or (echo_offset := self.status().echo_offset) is None:
            doubt.heard.clear()
            return False
        since = doubt.sent_until + echo_offset
        doubt.heard |= {one.first_frame for one in superframes if one.start >= since and one.vouched.any()}
        if self.settings.send_alone:
            patience = float(_ECHO_SUPERFRAMES * self.receiver.layout.samples)
        else:
            patience = _LOCK_SECONDS * self.settings.sample_rate
        return len(doubt.heard) >= _PROOF_SUPERFRAMES or self.position > since + patience

    def _log_new_warnings(self) -> None:
        warnings = self.status().warnings
        for warning in warnings:
            if warning not in self._warnings:
                _log.warning("%s", warning)
        self._warnings = warnings


def without_data(plan: Plan) -> Plan:
    """The same plan, but the queue waits."""
    return replace(plan, mode=min(plan.mode, Mode.BEACON))
