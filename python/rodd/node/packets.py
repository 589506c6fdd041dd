"""The node that carries packets: it passes them between the link and the modem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.content import Content
from rodd.link.link import LinkLayer
from rodd.link.packets import Packet, Receipt
from rodd.modems.outflow import Outflow
from rodd.node.base import BaseNode
from rodd.node.report import SuperframeReport
from rodd.receive.status import Status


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

    def send(self, payload: bytes, confirm: bool = False) -> int | None:
        """Queue a packet for all neighbours. It waits until the node is locked.

        Args:
            payload: 1 to 2,048 bytes.
            confirm: Repeat it until every neighbour has it or is given up, and then issue a `Receipt`.

        Returns:
            With `confirm`, the ticket that its receipt will bear.

        Raises:
            InputError: It is empty or too long, or the node has no address.
            QueueFullError: 32,768 frames, a minute of `bench`, would be waiting; on `wide`, a megabyte.
                Nothing was queued.
        """
        return self._link.send(payload, confirm=confirm)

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
                replace(one, delivery_rate=link.delivery_rate(one.address)) for one in status.neighbors
            ),
            warnings=(*status.warnings, *link.warnings()),
            queued=self.queued,
            unconfirmed=link.unconfirmed,
        )
        return self._modem.annotate(status)


def _levels(report: SuperframeReport) -> list[tuple[int, float]]:
    """Each neighbour's address, and its SNR in this superframe's fade."""
    superframe = report.superframe
    fades = 10 * np.log10(np.abs(superframe.gains) ** 2 / (superframe.powers + 1e-30) + 0.01)
    fade_of = dict(zip(superframe.addresses.tolist(), fades.tolist(), strict=True))
    means = zip(report.addresses.tolist(), report.snr_db.tolist(), strict=True)
    return [(address, snr_db + fade_of.get(address, 0)) for address, snr_db in means]
