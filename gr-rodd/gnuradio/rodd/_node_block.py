"""Any node as a block."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

from rodd.decode.decoder import Algorithm
from rodd.errors import RoddError
from rodd.node import FrameNode, Node, wiring_of
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded

from ._block import HierBlock
from ._constellation import constellation_pdus
from ._pmts import Pmt, pdu
from ._streams import ReceiverSettings, SampleSink, SampleSource
from ._warm import warm


class NodeBlock(ReceiverSettings, HierBlock):
    """`send` is given what arrives on that port, and `write` turns what the node receives into PDUs.

    The two streams have a block each, so that neither waits for the other. They share the node, and so
    need no messages between them.
    """

    def __init__(
        self, name: str, node: Node | FrameNode, send: Callable[[Pmt], object], write: Callable[[Any], Pmt]
    ) -> None:
        HierBlock.__init__(self, name, inputs=1, outputs=int(node.address is not None))
        self.node, self.address = node, node.address
        self._wiring = wiring = wiring_of(node)
        self._reception = wiring.reception
        warm(node.profile, wiring.settings.algorithm, node.access, wiring.settings.codebook)

        sources = []
        if node.address is not None:
            sources.append(SampleSource(f"{name} tx", wiring.transmitter, node.transmit, node.sample_rate))
            self.connect(sources[0], self)
        label = f"listening {name}" if node.address is None else f"{name} {node.address}"
        self._sink = _NodeSink(label, node, sources, send, write)
        self.connect(self, self._sink)
        self.message_port_register_hier_in("send")
        self.msg_connect(self, "send", self._sink, "send")
        for port in ("received", "status", "slots", "refused", "constellation", "receipts"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._sink, port, self, port)

    @property
    def failure(self) -> RoddError | None:
        """What ended its stream early, such as a fault in your own decoder."""
        return self._sink.failure

    def status(self) -> Status:
        """What the `status` port tells, as of now."""
        return self._wiring.status()

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Change the decoder, from the next superframe on.

        Args:
            algorithm: "bp", "algorithm1", or your own decoder's class.
        """
        warm(self._wiring.settings.profile, algorithm, codebook=self._wiring.settings.codebook)
        self._reception.change(algorithm=algorithm)


class _NodeSink(SampleSink):
    def __init__(
        self,
        name: str,
        node: Node | FrameNode,
        sources: list[SampleSource],
        send: Callable[[Pmt], object],
        write: Callable[[Any], Pmt],
    ) -> None:
        wiring = wiring_of(node)
        SampleSink.__init__(self, name, wiring.reception)
        self._node, self._own_sources, self._write = node, sources, write
        wiring.on_superframe.append(self._publish_slots)
        wiring.on_decoded.append(self._publish_constellations)
        self.add_input("send", send)
        self.add_outputs("received", "refused", "constellation", "receipts")

    def status(self) -> Status:
        return self._node.status()

    def _take(self, samples: NDArray) -> None:
        if (items := self._node.receive(samples)) and self.has_subscribers("received"):
            self.wait_for_subscribers("received")
            for item in items:
                self.publish("received", self._write(item))
        if isinstance(self._node, Node) and self.has_subscribers("receipts"):
            for receipt, payload in wiring_of(self._node).link.receipts():
                self.publish("receipts", pdu({**vars(receipt), "sender": self._node.address}, payload))

    def _publish_constellations(self, decoded: Decoded) -> None:
        if self.has_subscribers("constellation"):
            self.wait_for_subscribers("constellation")
            for message in constellation_pdus(decoded):
                self.publish("constellation", message)

    def _sources(self) -> Iterable[object]:
        return self._own_sources
