"""The node that carries packets: it passes them between the link and the modem."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.content import Content
from rodd.air.control import Mode, Plan
from rodd.link.link import LinkLayer
from rodd.link.packets import Packet, Receipt
from rodd.modems.outflow import Outflow
from rodd.node.base import BaseNode
from rodd.node.report import SuperframeReport
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe

# Seconds of beacons after which a radio that hears nobody sends its call sign. Listeners need that long.
_LONE_BEACONS = 1.0


class Node(BaseNode[Packet]):
    """A radio that broadcasts bytes, under an error-correcting code and a CRC.

    Its arguments and its rules for threads are those of `FrameNode`.

    Examples:
        >>> import rodd
        >>> node = rodd.Node(1)
        >>> node.send(b"hello")
        >>> node.transmit(1000).shape, node.locked, node.status().queued
        ((1000,), False, 1)
    """

    _beacons_since, _has_sent_data = math.inf, False

    @property
    def link(self) -> LinkLayer:
        """Its link layer, on which IP, KISS and chat share the air. That class may change."""
        return self._link

    @property
    def queued(self) -> int:
        """How many packets are waiting to be sent."""
        return self._link.queued + len(self._outflow.under_way)

    @property
    def unsent(self) -> int:
        """How many packets are waiting, or may still be in the radio's buffers."""
        return self._link.queued + len(self._outflow)

    @property
    def identifying(self) -> bool:
        """Whether its call sign is due, or has yet to leave the antenna. It is False while it is silent."""
        return self._link.identifying and self._reception.plan.mode >= Mode.BEACON

    def send(self, payload: bytes, confirm: bool = False, lifetime: float | None = None) -> int | None:
        """Queue a packet for all neighbours. It waits until the node is locked, and nothing replaces it.

        Args:
            payload: 1 to 2,048 bytes.
            confirm: Repeat it until every neighbour has it or is given up.
            lifetime: It leaves within this many seconds or never, and is not repeated after them.

        Returns:
            With `confirm` or `lifetime`, the ticket that its `Receipt` will bear.

        Raises:
            InputError: It is empty or too long, or the node has no address.
            QueueFullError: 32,768 frames, a minute of `bench`, would be waiting; on `wide`, a megabyte.
                Nothing was queued.
        """
        return self._link.send(payload, confirm=confirm, lifetime=lifetime)

    def publish(self, payload: bytes, topic: Hashable = 0, lifetime: float = 1.0) -> bool:
        """Queue the newest value of something, such as a position. It goes as often as the air allows.

        Args:
            payload: 1 to 2,048 bytes. Receivers get it as any other packet, without the topic.
            topic: Any name for what it is the value of. It replaces the value of that topic that is waiting.
            lifetime: The seconds that it may wait, here and in relays together, before it is dropped.

        Returns:
            Whether it replaced a value that had not left.

        Raises:
            InputError: It is empty or too long, or the node has no address.
            QueueFullError: The values of 511 other topics are waiting, or as much as fills `send`'s queue.

        Examples:
            >>> import rodd
            >>> node = rodd.Node(1)
            >>> node.publish(b"here", topic="position"), node.publish(b"there", topic="position")
            (False, True)
            >>> node.status().queued, node.status().replaced
            (1, 1)
        """
        return self._link.publish(payload, topic, lifetime)

    def identify(self) -> None:
        """Send the call sign now, if it has one. Do so before stopping, and run on while `identifying`."""
        self._link.identify()

    def receipts(self) -> list[Receipt]:
        """Those that have been issued since the last call. Each ticket gets exactly one."""
        return self._link.receipts()

    def on_queued(self, function: Callable[[bytes], object]) -> None:
        """See what is given to this node to send.

        Args:
            function: It is called with each payload, on the thread that queued it.
        """
        self._link.on_queued.append(function)

    def transmit(self, count: int) -> NDArray[np.complex64]:
        self._outflow.confirm(self._reception.plan.echoed_until)
        return super().transmit(count)

    def receive(self, samples: ArrayLike) -> list[Packet]:
        before, link = self._reception.time, self._link
        packets = super().receive(samples)
        packets += link.advance(self._reception.time - before, self._modem.medium)
        # One that is found in a quiet superframe has no frames yet, but a receipt must name it.
        for track in self._reception.receiver.neighbors():
            if not link.knows(track.address):
                link.receive([], [(track.address, track.snr_db)])
        return packets

    def interrupt(self) -> None:
        super().interrupt()
        self._link.lose_time()

    def restart(self) -> None:
        super().restart()
        self._link.lose_time()

    def _plan(self) -> Plan:
        """A radio that sends only beacons must still say who it is."""
        plan, now, link = self._reception.plan, self._reception.time, self._link
        self._beacons_since = min(self._beacons_since, now) if plan.mode == Mode.BEACON else math.inf
        if plan.mode == Mode.DATA and not self._has_sent_data:
            self._has_sent_data = True
            link.identify()  # Its first neighbours may not have been there for a call sign sent alone.
        link.only_identifies = link.identifying and now > self._beacons_since + _LONE_BEACONS
        return replace(plan, mode=Mode.DATA) if link.only_identifies else plan

    def _measure(self, superframe: Superframe) -> None:
        if load := self._modem.load(superframe):
            self._link.measure(load)

    def _make_queue(self) -> None:
        self._link = LinkLayer(self.address, self.settings, self._modem.medium)

    def _make_content(self) -> Content:
        self._outflow = Outflow(self._link)
        return self._modem.packet_content(self._outflow)

    def _read(self, report: SuperframeReport) -> list[Packet]:
        return self._link.receive(self._modem.unpack(report.decoded), _levels(report))

    def _annotate(self, status: Status) -> Status:
        link = self._link
        status = replace(
            status,
            neighbors=tuple(
                replace(
                    one, delivery_rate=link.delivery_rate(one.address), hears_us=link.hears_us(one.address)
                )
                for one in status.neighbors
            ),
            warnings=(*status.warnings, *link.warnings()),
            queued=self.queued,
            unconfirmed=link.unconfirmed,
            replaced=link.replaced,
            expired=link.expired,
            allowed_rate=link.allowed_rate,
            load=link.load,
        )
        return self._modem.annotate(status)


def _levels(report: SuperframeReport) -> list[tuple[int, float]]:
    """Each neighbour's address, and its SNR in this superframe's fade."""
    superframe = report.superframe
    fades = 10 * np.log10(np.abs(superframe.gains) ** 2 / (superframe.powers + 1e-30) + 0.01)
    fade_of = dict(zip(superframe.addresses.tolist(), fades.tolist(), strict=True))
    means = zip(report.addresses.tolist(), report.snr_db.tolist(), strict=True)
    return [(address, snr_db + fade_of.get(address, 0)) for address, snr_db in means]
