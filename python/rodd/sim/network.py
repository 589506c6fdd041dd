"""Nodes joined by the channel with no GNU Radio, and the scoring of what they sent against what was heard."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

from rodd.air.control import Sent
from rodd.air.layout import layout_of
from rodd.link.packets import Packet
from rodd.node import BaseNode, Node
from rodd.receive.superframe import Decoded
from rodd.sim.channel import Channel
from rodd.sim.ledger import Ledger
from rodd.sim.ledger import Tally as Tally
from rodd.sim.scenario import Scenario
from rodd.wiring import Message, messages_in, wiring_of


class Network:
    """Runs a scenario, as fast as it can.

    Args:
        scenario: The radios and the air between them.
        seed: Fixes the radios' flaws, the fading and the noise.
        nodes: A `Node` or `FrameNode` for each radio, in the scenario's order. By default each is a `Node`.
        keep_frames: Keep what `tally` and `messages` need, which grows with the run.

    Attributes:
        packets: For each node, (time of arrival, `Packet`) for each packet that it received.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        nodes: Iterable[BaseNode] | None = None,
        *,
        keep_frames: bool = True,
    ) -> None:
        self.channel = Channel(scenario, seed)
        settings = (None, scenario.sample_rate, scenario.carrier, scenario.profile)
        self.nodes: list[Any] = list(nodes or (Node(address, *settings) for address in scenario.addresses))
        self.packets: list[list[tuple[float, Packet]]] = [[] for _ in self.nodes]
        self._ledger = Ledger()  # by index, since two radios may share an address
        self._decoded: list[list[tuple[float, Decoded]]] = [[] for _ in self.nodes]
        for index, node in enumerate(self.nodes if keep_frames else ()):
            wiring_of(node).on_sent.append(functools.partial(self._note_sent, index))
            wiring_of(node).on_decoded.append(functools.partial(self._note_decoded, index))

    @property
    def time(self) -> float:
        return self.channel.time

    def step(self) -> None:
        for index, node in enumerate(self.nodes):
            self.channel.push(index, node.transmit(self.channel.wanted(index)))
        for index, samples in enumerate(self.channel.step()):
            arrived = self.nodes[index].receive(samples)
            self.packets[index] += [(self.time, one) for one in arrived if not isinstance(one, Message)]

    def run(self, until: float, each_step: Callable[[], object] | None = None) -> bool:
        """Step to this air time, or until `each_step` returns something true; returns whether it did."""
        while self.time < until:
            self.step()
            if each_step and each_step():
                return True
        return False

    def active(self) -> list[int]:
        return [index for index, radio in enumerate(self.channel.radios) if radio.on]

    def links(self) -> list[tuple[int, int]]:
        """(receiver, sender) for every two radios that are on and in range now."""
        active = self.active()
        return [
            (one, other)
            for one in active
            for other in active
            if one != other and self.channel.connected[one, other]
        ]

    def settled(self, weakest_db: float = -math.inf) -> bool:
        """Every radio that is on is locked, and knows every radio that reaches it at this SNR or more."""
        if not (self.active() and all(self.nodes[index].locked for index in self.active())):
            return False
        known = [{neighbor.address for neighbor in node.status().neighbors} for node in self.nodes]
        links = [link for link in self.links() if self.channel.snr_db[link] >= weakest_db]
        return all(self.nodes[sender].address in known[receiver] for receiver, sender in links)

    def tally(self, start: float, end: float, links: Iterable[tuple[int, int]] | None = None) -> Tally:
        """Frames that went on the air in this span. Run a superframe or two past `end` first."""
        links = self.links() if links is None else links
        return sum(
            (self._ledger.tally((sender, receiver), start, end) for receiver, sender in links), Tally()
        )

    def messages(self, index: int) -> list[tuple[float, Message]]:
        """(time of arrival, `Message`) for each frame that this node reported, whether sent or not."""
        return [(time, one) for time, decoded in self._decoded[index] for one in messages_in(decoded)]

    def _note_sent(self, index: int, sent: Sent) -> None:
        on_air = self.time + self.channel.radios[index].latency
        self._ledger.offer_frames(index, on_air, sent, layout_of(self.nodes[index].profile))

    def _note_decoded(self, index: int, decoded: Decoded) -> None:
        self._decoded[index].append((self.time, decoded))
        for sender, node in enumerate(self.nodes):
            for row in (decoded.addresses == node.address).nonzero()[0]:
                self._ledger.hear_frames((sender, index), self.time, decoded, row)
