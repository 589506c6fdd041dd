"""Nodes joined by the channel, with no GNU Radio: the one loop that steps a simulation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from time import thread_time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.control import NO_MESSAGE, Sent
from rodd.air.layout import layout_of
from rodd.errors import InputError
from rodd.link.packets import Packet
from rodd.node import BaseNode, Node
from rodd.node.messages import Message, messages_in
from rodd.node.report import SuperframeReport
from rodd.receive.superframe import Decoded
from rodd.sim.channel import Channel
from rodd.sim.ledger import Arrival, Ledger, Pair, Tally
from rodd.sim.scenario import Scenario
from rodd.sim.scorer import Scorer, known_links
from rodd.sim.team import Member
from rodd.sim.traffic import DEADLINE, SaturatingTraffic, Traffic

_CHECK_STEPS = 5  # between looks at every node's status, which are slow in a crowd


class Network:
    """Runs a scenario, as fast as it can.

    Its stable members are `nodes`, `packets`, `time`, `run`, `step`, `settle`, `settled` and `messages`.

    Args:
        scenario: The radios and the air between them.
        seed: Fixes the radios' flaws, the fading and the noise.
        nodes: A `Node` or `FrameNode` for each radio, in the scenario's order. By default each is a `Node`.
        keep_frames: Keep what `messages` and `tally` need, which grows with the run.
        member: This process's share of the radios, if several processes run them. Leave it out.

    Attributes:
        nodes: As given, or as made.
        packets: For each node, (time of arrival, `Packet`) for each packet that it received.

    Examples:
        >>> from rodd.sim import Link, Network, Radio, Scenario
        >>> network = Network(Scenario((Radio(1), Radio(2)), (Link((1, 2), snr_db=20),)))
        >>> network.settle(until=5)
        True
        >>> network.nodes[0].send(b"hello")
        >>> _ = network.run(network.time + 0.6)
        >>> [(packet.source, packet.payload) for time, packet in network.packets[1]]
        [(1, b'hello')]
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        nodes: Iterable[BaseNode] | None = None,
        *,
        keep_frames: bool = True,
        member: Member | None = None,
    ) -> None:
        self.channel, self.member = Channel(scenario, seed), member or Member()
        self._addresses = addresses = scenario.addresses
        settings = (None, scenario.sample_rate, scenario.carrier, scenario.profile)
        self.nodes: list[Any] = list(nodes or (Node(address, *settings) for address in addresses))
        if len(self.nodes) != len(addresses):
            raise InputError(f"the scenario has {len(addresses)} radios, but nodes has {len(self.nodes)}")
        self.packets: list[list[tuple[float, Packet]]] = [[] for _ in addresses]
        self.traffic: dict[int, Traffic] = {}  # by index. Only these radios are scored.
        self.scorer = Scorer(DEADLINE, timed=True)
        self.min_snr_db = -math.inf  # A link counts as in range only while its mean SNR is at least this.
        self.heard: list[NDArray[np.complex64]] = []  # each radio's samples in the last step
        self.cpu = np.zeros(len(addresses))  # seconds that each node has taken

        self._own = self.member.share(len(addresses))
        # Scores go by the scenario's addresses, whatever the nodes' own are.
        self._names = {node.address: name for node, name in zip(self.nodes, addresses, strict=True)}
        self._in_range, self._links = np.zeros(0), frozenset[Pair]()
        self._frames = Ledger()
        self._decoded: list[list[tuple[float, Decoded]]] = [[] for _ in addresses]
        for index, node in enumerate(self.nodes if keep_frames else ()):
            node.on_sent(functools.partial(self._note_sent, index))
            node.on_superframe(functools.partial(self._note_decoded, index))

    @property
    def time(self) -> float:
        """Seconds of air so far."""
        return self.channel.time

    def step(self) -> None:
        """Advance by 4,096 samples."""
        self.scorer.advance(self.time, self.links())
        made = []
        for index in self._own:
            offers = list(self.traffic[index].offers(self.time)) if index in self.traffic else []
            samples = self._timed(index, self.nodes[index].transmit, self.channel.wanted(index))
            made.append((index, offers, samples))
        for index, offers, samples in self.member.gather(made):
            self.channel.push(index, samples)
            for offer in offers:
                self.scorer.offer(self._addresses[index], *offer)
        self.heard = self.channel.step(self._own)
        for index in self._own:
            received = self._timed(index, self.nodes[index].receive, self.heard[index])
            self.packets[index] += [(self.time, one) for one in received if not isinstance(one, Message)]
            for arrival in self.traffic[index].arrivals(received) if index in self.traffic else ():
                self._hear(self.scorer, index, arrival)

    def run(self, until: float, each_step: Callable[[], object] | None = None) -> bool:
        """Step on, and return whether it stopped early.

        Args:
            until: The air time at which to stop, in seconds from the very start.
            each_step: Called after each step. It stops early if this returns something true.
        """
        while self.time < until:
            self.step()
            if each_step and each_step():
                return True
        return False

    def settle(self, until: float) -> bool:
        """Step on until the network has `settled`, and return whether it has.

        Args:
            until: The air time at which to give up.
        """
        while self.time < until:
            self.run(self.time + (_CHECK_STEPS - 0.5) * self.channel.step_duration)
            if self.settled():
                return True
        return False

    def settled(self) -> bool:
        """Whether all radios have started, and each is locked and knows those in its range."""
        known = known_links({self._addresses[index]: self.nodes[index].status() for index in self._own})
        named = self.member.gather([(self._names.get(sender), receiver) for sender, receiver in known])
        links, started = self.links(), self.time >= max(radio.start for radio in self.channel.radios)
        return started and bool(links) and links.issubset(named)

    def links(self) -> frozenset[Pair]:
        """(sender, receiver), by the scenario's addresses, for radios that are on and in range now."""
        on = np.array([radio.on for radio in self.channel.radios])
        in_range = self.channel.connected & (self.channel.snr_db >= self.min_snr_db) & on & on[:, None]
        if not np.array_equal(in_range, self._in_range):
            self._in_range = in_range
            self._links = frozenset(
                (self._addresses[sender], self._addresses[receiver])
                for receiver, sender in np.argwhere(in_range).tolist()
                if sender != receiver and self.nodes[sender].address is not None
            )
        return self._links

    def keep_busy(self, size: int = 48, confirm: bool = False) -> None:
        """From now on, have every node with an address send packets without pause.

        Args:
            size: The bytes in each, from 4.
            confirm: As for `Node.send`.
        """
        for index, node in enumerate(self.nodes):
            if node.address is not None:
                self.traffic[index] = SaturatingTraffic(node, size, self.time, confirm)

    def messages(self, index: int) -> list[tuple[float, Message]]:
        """(time of arrival, `Message`) for each frame that a node reported, whether sent or not.

        Args:
            index: The node's place in `nodes`.
        """
        return [(time, one) for time, decoded in self._decoded[index] for one in messages_in(decoded)]

    def tally(self, start: float, end: float, links: Iterable[Pair] | None = None) -> Tally:
        """Count the frames that went on the air, whatever they carried. Run some way past `end` first.

        Args:
            start, end: Air times.
            links: By default, those in range now.
        """
        frames, links = self._frames, self.links() if links is None else links
        return sum((frames.tally(one, start, end) + Tally(wrong=frames.wrong[one]) for one in links), Tally())

    def _timed(self, index: int, method: Callable[[Any], Any], argument: Any) -> Any:
        began = thread_time()
        result = method(argument)
        self.cpu[index] += thread_time() - began
        return result

    def _hear(self, ledger: Ledger, index: int, arrival: Arrival) -> None:
        source = self._names.get(arrival.source, arrival.source)
        ledger.hear(self._addresses[index], self.time, arrival._replace(source=source))

    def _note_sent(self, index: int, sent: Sent) -> None:
        on_air = self.time + self.channel.radios[index].latency
        first = layout_of(self.nodes[index].profile).first_frame(sent.clock.counter)
        for frame, message in enumerate(sent.messages.tolist(), first):
            if message != NO_MESSAGE:
                self._frames.offer(self._addresses[index], on_air, (frame, message))

    def _note_decoded(self, index: int, report: SuperframeReport) -> None:
        self._decoded[index].append((self.time, report.decoded))
        for one in messages_in(report.decoded):
            self._hear(self._frames, index, Arrival(one.source, (one.frame, one.message)))
