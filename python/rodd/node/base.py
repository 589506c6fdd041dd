"""What `FrameNode` and `Node` share: all but what their frames carry.

content -> transmitter -> transmit
              sent v  ^ plan
 receive ->   reception   -> modem -> messages or packets
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.content import Content
from rodd.air.control import Plan, Sent
from rodd.air.transmitter import FrameStart, Transmitter
from rodd.modems.table import modem_for
from rodd.node.duty_cycle import DutyCycle
from rodd.node.reception import Reception
from rodd.node.report import SuperframeReport
from rodd.profile import Profile
from rodd.receive.receiver import OwnSignal
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe
from rodd.settings import Settings

Item = TypeVar("Item")

_MAX_REPORTS = 4096  # A radio that is only asked to transmit must not fill the memory.


class BaseNode(ABC, Generic[Item]):
    _own_signal: OwnSignal | None = None  # for a listener to another node's recording

    def __init__(
        self,
        address: int | None,
        neighbors: Iterable[int] | None = None,
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        profile: Profile | str = "bench",
        **options: Any,
    ) -> None:
        """Set up a radio that has yet to find its network.

        Args:
            address, neighbors, sample_rate, carrier, profile: As in `Settings`.
            options: Any other of the `Settings`, such as `send_alone=True` or `hops=3`.

        Raises:
            InputError: An argument is not usable; the message names it.
        """
        settings = Settings(address, neighbors, sample_rate, carrier, Profile.parse(profile), **options)
        self.address, self.profile, self.access = settings.address, settings.profile, settings.access
        self._sent_watchers: list[Callable[[Sent], object]] = []
        self._superframe_watchers: list[Callable[[SuperframeReport], object]] = []
        self._duty_cycle = DutyCycle()
        self._set_up(settings, 0.0)
        self._make_queue()
        self._transmitter = Transmitter(self._make_content())

    @property
    def settings(self) -> Settings:
        """Its arguments, with any that `change` has changed."""
        return self._reception.settings

    @property
    def sample_rate(self) -> float:
        """In samples a second."""
        return float(self.settings.sample_rate)

    @property
    def carrier(self) -> float:
        """In Hz."""
        return float(self.settings.carrier)

    @property
    def locked(self) -> bool:
        """In step with a neighbour and, unless it only listens, sending its queue."""
        return self._reception.receiver.locked

    @property
    @abstractmethod
    def queued(self) -> int:
        """How many packets, or a `FrameNode`'s messages, are waiting to be sent."""

    @property
    def echo_offset(self) -> float | None:
        """How many samples after it is made a sample is received, or None until the own echo is found."""
        return self._reception.echo_offset

    @property
    def frame_starts(self) -> list[FrameStart]:
        """(sample, frame number, message or -1) of each frame that begins in what `transmit` last made."""
        return self._transmitter.frame_starts

    def transmit(self, count: int) -> NDArray[np.complex64]:
        """Make the next samples for the radio. A node that is never asked for any only listens.

        Args:
            count: How many. Each must leave the antenna within about 0.4 s.

        Returns:
            The samples, with full scale 1.0.
        """
        transmitter = self._transmitter
        transmitter.plan = self._plan()
        samples = transmitter.transmit(count)
        self._duty_cycle.add(samples, self.settings.sample_rate)
        while transmitter.reports:
            self._unheard.append(sent := transmitter.reports.popleft())
            for watcher in self._sent_watchers:
                watcher(sent)
        return samples

    def receive(self, samples: ArrayLike) -> list[Item]:
        """Take in the radio's next samples.

        Args:
            samples: Any number of them, complex, with full scale 1.0.

        Returns:
            What they complete: each `Message` for a `FrameNode`, each `Packet` for a `Node`. Those of one
            source come in the order in which it sent them, unless they were relayed or had to be sent again.
        """
        reception, items = self._reception, []
        while self._unheard:
            reception.note_sent(self._unheard.popleft())
        superframes = reception.receive(samples)
        for superframe in superframes:
            self._measure(superframe)
            if not reception.settings.decode:
                continue
            report = SuperframeReport(superframe, self._modem.decode(superframe), self._modem, reception)
            for watcher in self._superframe_watchers:
                watcher(report)
            items += self._read(report)
        return items

    def status(self) -> Status:
        """The node's `state`, `neighbors`, `warnings`, own echo, and how much is `queued`."""
        return replace(self._reception.status(), duty_cycle=self._duty_cycle.value)

    def on_superframe(self, function: Callable[[SuperframeReport], object]) -> None:
        """See what the receiver saw, and what the decoder made of it.

        Args:
            function: `receive` calls it with a `SuperframeReport` for each superframe. Neighbours at very
                different distances are filtered apart, and then each group has a report of its own.
        """
        self._superframe_watchers.append(function)

    def on_sent(self, function: Callable[[Sent], object]) -> None:
        """See what the transmitter sends.

        Args:
            function: `transmit` calls it once all of a superframe is decided, with a record that has the
                `symbols` of its slots, and the `messages` of its frames, with -1 for none. A probe for the
                own echo has no messages.
        """
        self._sent_watchers.append(function)

    def change(self, **settings: Any) -> None:
        """Follow a radio that was retuned, or decode otherwise. Any thread may call it. The queue is kept.

        Args:
            settings: New values of `carrier`, `sample_rate`, `neighbors`, `send_alone`, `algorithm`,
                `decode` or `log_warnings`.

        Raises:
            InputError: One is not usable, and nothing was changed.
        """
        self._reception.change(**settings)

    def interrupt(self) -> None:
        """Say that samples may have been lost. The queue then waits until a neighbour is heard again."""
        self._reception.interrupt()

    def restart(self) -> None:
        """Find the network afresh, as after a radio was unplugged. The queue is kept.

        Call it while no other thread is in `transmit` or `receive`.
        """
        self._transmitter.content.close()
        self._set_up(self.settings, self._reception.time)
        self._transmitter = Transmitter(self._make_content())

    def _set_up(self, settings: Settings, time: float) -> None:
        self._modem = modem_for(settings)
        self._reception = Reception(settings, self._modem, self._annotate, self._own_signal, time)
        self._unheard: deque[Sent] = deque(maxlen=_MAX_REPORTS)  # The receiver has yet to be told of these.

    def _plan(self) -> Plan:
        """What the transmitter is to follow."""
        return self._reception.plan

    def _measure(self, superframe: Superframe) -> None:
        """It is called for each superframe, whether or not that is decoded."""

    @abstractmethod
    def _make_queue(self) -> None:
        """Make what holds the user's data, which outlasts a restart."""

    @abstractmethod
    def _make_content(self) -> Content:
        """What the transmitter takes that data through."""

    @abstractmethod
    def _read(self, report: SuperframeReport) -> list[Item]:
        """What this superframe completes."""

    @abstractmethod
    def _annotate(self, status: Status) -> Status:
        """The receiver's status, with what the later stages know."""
