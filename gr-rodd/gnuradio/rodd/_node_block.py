"""Any node as a block."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

from rodd.decode.decoder import Algorithm
from rodd.errors import RoddError
from rodd.node import FrameNode, Node
from rodd.node.report import SuperframeReport

from ._block import HierBlock
from ._constellation import constellation_pdus
from ._pmts import Pmt, receipt_pdu
from ._streams import ReceiverSettings, SampleSink, SampleSource
from ._warm import warm


class NodeBlock(ReceiverSettings, HierBlock):
    """`send` is given what arrives on that port, and `write` turns what the node receives into PDUs.

    `ports` are further inputs, each with the function that takes its messages.

    The two streams have a block each, so that neither waits for the other. They share the node, and so
    need no messages between them.
    """

    def __init__(
        self,
        name: str,
        node: Node | FrameNode,
        send: Callable[[Pmt], object],
        write: Callable[[Any], Pmt],
        **ports: Callable[[Pmt], object],
    ) -> None:
        HierBlock.__init__(self, name, inputs=1, outputs=int(node.address is not None))
        self.node, self.address = node, node.address
        self._receiver = node
        warm(node.profile, node.settings.algorithm, node.access, node.settings.codebook)

        sources = []
        if node.address is not None:
            sources.append(SampleSource(f"{name} tx", node, node.sample_rate))
            self.connect(sources[0], self)
        label = f"listening {name}" if node.address is None else f"{name} {node.address}"
        self._sink = _NodeSink(label, node, sources, write)
        self.connect(self, self._sink)
        for port, handler in {"send": send, **ports}.items():
            self._sink.add_input(port, handler)
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._sink, port)
        for port in ("received", "status", "slots", "refused", "constellation", "receipts"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._sink, port, self, port)

    @property
    def failure(self) -> RoddError | None:
        """What ended its stream early, such as a fault in your own decoder."""
        return self._sink.failure

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """Change the decoder, from the next superframe on.

        Args:
            algorithm: "bp", "algorithm1", or your own decoder's class.
        """
        warm(self.node.profile, algorithm, codebook=self.node.settings.codebook)
        self.node.change(algorithm=algorithm)


class _NodeSink(SampleSink):
    confirm = False  # Its receipts say whether the radio is set to confirm.

    def __init__(
        self,
        name: str,
        node: Node | FrameNode,
        sources: list[SampleSource],
        write: Callable[[Any], Pmt],
    ) -> None:
        SampleSink.__init__(self, name, node)
        self._node, self._own_sources, self._write = node, sources, write
        node.on_superframe(self._publish_superframe)
        self.add_outputs("received", "refused", "constellation", "receipts")

    def _take(self, samples: NDArray) -> None:
        if (items := self._node.receive(samples)) and self.has_subscribers("received"):
            self.wait_for_subscribers("received")
            for item in items:
                self.publish("received", self._write(item))
        if isinstance(self._node, Node) and self.has_subscribers("receipts"):
            for receipt in self._node.receipts():
                self.publish("receipts", receipt_pdu(receipt, self._node.address, self.confirm))

    def _publish_superframe(self, report: SuperframeReport) -> None:
        self._publish_slots(report.superframe)
        if self.has_subscribers("constellation"):
            self.wait_for_subscribers("constellation")
            for message in constellation_pdus(report.decoded):
                self.publish("constellation", message)

    def _sources(self) -> Iterable[object]:
        return self._own_sources
