"""The loopback's top block: a radio for each port of the channel, and whatever watches them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, cast

import gnuradio.gr as gr

from rodd.errors import InputError
from rodd.host.station import LinkStation, Station
from rodd.link.packets import Packet, Receipt
from rodd.node import FrameNode, Node
from rodd.receive.status import Status
from rodd.sim.truth import TruthWriter

from .. import _channel, _traffic
from .._node_block import NodeBlock
from .._pmts import Pmt, message_pdu, read_bytes_or_text, read_messages, read_packet, read_receipt
from .._scope import Scope
from .._taps import MessageTap, SampleTap
from .._transceiver import transceiver
from .frames import FrameScoring


class Graph:
    """`load` is the share of frames that test packets fill; with None there are none, and no `scorer`.

    `sending` goes to each radio's LinkStation, and `options` to the radio.
    """

    def __init__(
        self,
        channel: _channel.channel,
        given_neighbors: bool,
        frames: bool,
        load: float | None,
        sending: dict[str, Any],
        **options: Any,
    ) -> None:
        self.top = gr.top_block("rodd loopback")
        self.channel, self._sending, self.hops = channel, sending, options.get("hops", 1)
        scenario = channel.scenario
        options.update(profile=scenario.profile, sample_rate=scenario.sample_rate, carrier=scenario.carrier)
        self.radios: list[NodeBlock] = []
        nodes = []
        for index, address in enumerate(scenario.addresses):
            in_range = [sum(link.between) - address for link in scenario.links if address in link.between]
            options["neighbors"] = in_range if given_neighbors else None
            if frames:
                nodes.append(FrameNode(address, **options))
                self.radios.append(
                    NodeBlock("radio", nodes[-1], functools.partial(_send_messages, nodes[-1]), message_pdu)
                )
            else:
                self.radios.append(transceiver(address, confirm=sending["confirm"], **options))
            self.top.connect(self.radios[-1], (channel, index))
            self.top.connect((channel, index), self.radios[-1])

        self.scorer: _traffic.ScoringBlock | None = None
        if frames:
            self._connect_scorer(FrameScoring(nodes), "status")
        elif load is not None:
            self._connect_scorer(
                _traffic.traffic(len(self.radios), scenario.profile, load), "status", "received"
            )

    def terminals(self) -> list[Station]:
        traffic = self.scorer if isinstance(self.scorer, _traffic.traffic) else None
        return [
            Terminal(radio, traffic, self._sending) if isinstance(radio.node, Node) else FrameTerminal(radio)
            for radio in self.radios
        ]

    def truth_writer(self, recording: str) -> TruthWriter:
        """For a recording of `watch_samples`."""
        return TruthWriter(recording, self.channel._air, [radio.node for radio in self.radios], 0)

    def watch_packets(
        self, deliver: Callable[[int, Packet], None], report: Callable[[int, Receipt], None]
    ) -> None:
        """Call these with the radio's index, for each packet and receipt that is not of test traffic."""
        addresses = self.channel.scenario.addresses

        def take(message: Pmt) -> None:
            receiver, packet = read_packet(message)
            if self.scorer is None or not _traffic.is_test_payload(packet.source, packet.payload):
                deliver(addresses.index(receiver or 0), packet)

        def take_receipt(message: Pmt) -> None:
            sender, receipt = read_receipt(message)
            if self.scorer is None or not _traffic.is_test_payload(sender, receipt.payload):
                report(addresses.index(sender), receipt)

        for radio in self.radios:
            tap = MessageTap(received=take, receipts=take_receipt)
            for port in ("received", "receipts"):
                self.top.msg_connect(radio, port, tap, port)

    def watch_samples(self, take: Callable[..., None]) -> None:
        """Call `take` with everything that the first radio receives."""
        self.top.connect((self.channel, 0), SampleTap(take))

    def add_scope(self) -> Scope:
        scope = Scope(self.channel.scenario.profile)
        self.top.connect(self.radios[0], (scope, 0))
        self.top.connect((self.channel, 0), (scope, 1))
        for port in ("slots", "status"):
            self.top.msg_connect(self.radios[0], port, scope, port)
        return scope

    def _connect_scorer(self, scorer: _traffic.ScoringBlock, *ports: str) -> None:
        self.scorer = scorer
        self.top.msg_connect(self.channel, "truth", scorer, "truth")
        for index, radio in enumerate(self.radios):
            self.top.msg_connect(scorer, f"send{index}", self._sender_for(radio), "send")
            for port in ports:
                self.top.msg_connect(radio, port, scorer, port)

    def _sender_for(self, radio: NodeBlock) -> NodeBlock | MessageTap:
        """Test packets are sent in the same way as the user's."""
        if not (self._sending["publish"] or self._sending["lifetime"]):
            return radio
        station = Terminal(radio, None, self._sending)
        return MessageTap(send=lambda message: station.send(read_bytes_or_text(message), "test"))


def _send_messages(node: FrameNode, message: Pmt) -> None:
    node.send(read_messages(message))


class FrameTerminal:
    """A radio of bare messages has no link, so the front end only shows its status."""

    def __init__(self, radio: NodeBlock) -> None:
        self.address, self.status = radio.address, radio.status

    def send(self, payload: bytes, flow: Hashable) -> None:
        raise InputError("this radio sends bare messages, not packets")

    def wait_of(self, flow: Hashable) -> float:
        return 0.0


class Terminal(LinkStation):
    """A radio as the front end uses it. The test traffic is told of what else the radio sends."""

    def __init__(self, radio: NodeBlock, traffic: _traffic.traffic | None, sending: dict[str, Any]) -> None:
        super().__init__(cast(Node, radio.node).link, self._status, **sending)
        self._radio, self._traffic = radio, traffic

    def send_in_order(self, payload: bytes, flow: Hashable, lifetime: float | None = None) -> None:
        super().send_in_order(payload, flow, lifetime)
        self._make_room(payload)

    def send_update(self, payload: bytes, topic: Hashable, flow: Hashable = None) -> None:
        super().send_update(payload, topic, flow)
        self._make_room(payload)

    def _make_room(self, payload: bytes) -> None:
        if self._traffic:
            self._traffic.make_room(self.address or 0, payload)

    def _status(self) -> Status:
        status = self._radio.status()
        # A test packet in the queue is not one of the user's left unsent.
        only_tests = self._traffic and not self._traffic.is_making_room(self.address or 0)
        return replace(status, queued=0, unconfirmed=0) if only_tests else status
