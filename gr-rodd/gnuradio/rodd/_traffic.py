"""Test traffic for simulated radios, and its score."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rodd.air.layout import layout_of
from rodd.codebook import check_address
from rodd.errors import InputError, real_number, whole_number
from rodd.link.call_sign import CALL_SIGN
from rodd.profile import Profile
from rodd.sim.ledger import Arrival
from rodd.sim.scenario import MAX_RADIOS
from rodd.sim.score import RunningScorer, Score
from rodd.sim.traffic import PacketTraffic, packet_seconds

from ._block import Block
from ._pmts import Pmt, pdu, read_fields, read_packet, read_status

_FULL_LOAD = 0.85  # Of the frames: nearly all, yet a queue left by an outage drains.
_TEXT_BYTES = 20
_SCORE_SECONDS = 0.5
_FLOWGRAPH_SAMPLES = 180_000  # In GNU Radio's buffers and message queues, both ways.
_SUPERFRAMES_TO_ARRIVE = 4  # Waiting for a frame, a quiet superframe, and the receiver's own delay.


def packet_text(address: int, number: int, size: int = _TEXT_BYTES) -> bytes:
    return f"radio {address:05} #{number:07}".encode().ljust(size)


def is_test_payload(source: int, payload: bytes) -> bool:
    digits = payload.rpartition(b"#")[2]
    return digits.isdigit() and payload == packet_text(source, int(digits))


class ScoringBlock(Block):
    """Takes a channel's `truth` and each radio's `status`, and offers radio k things to send on `send<k>`.

    It ends once this many `connections` to its inputs have.
    """

    def __init__(self, radios: int, profile: Profile | str, connections: int) -> None:
        self._radios = whole_number("radios", radios, 2, MAX_RADIOS)
        self._layout = layout_of(Profile.parse(profile))
        Block.__init__(self, "traffic")
        self._scorer = RunningScorer()
        self._lock = threading.Lock()
        self._connections = self._unfinished = connections
        self.add_input("truth", self._advance)
        self.add_input("status", self._note_status)
        self.add_outputs("score", *(f"send{index}" for index in range(radios)))

    def start(self) -> bool:
        self._unfinished = self._connections
        return Block.start(self)

    def score(self, final: bool = True) -> Score:
        """Who heard whom so far. Print it for a table.

        Args:
            final: If False, a link that is still locking does not count.
        """
        with self._lock:
            return self._scorer.score(final)

    def upstream_finished(self) -> bool:
        # The channel ends first, while the radios are still decoding.
        self._unfinished -= 1
        return self._unfinished <= 0

    def _feed(self, time: float, sample_rate: float) -> float:
        """Make the offers that are due; returns the air time of one."""
        raise NotImplementedError

    def _advance(self, message: Pmt) -> None:
        truth = read_fields(message)
        try:
            addresses, latency = truth["addresses"].tolist(), truth["latency"].tolist()
            in_range = truth["in_range"].reshape(self._radios, self._radios)
        except (AttributeError, KeyError, ValueError):
            raise InputError(f"expected the truth from a channel of {self._radios} radios") from None
        rate = real_number("sample_rate", truth.get("sample_rate"), 1, 1e9)
        time = real_number("time", truth.get("time"), 0, 1e9)
        with self._lock:
            scorer = self._scorer
            score_due = time // _SCORE_SECONDS > scorer.time // _SCORE_SECONDS
            scorer.addresses = tuple(addresses)
            scorer.advance(time, {(addresses[one], addresses[other]) for one, other in np.argwhere(in_range)})
            passage = (_SUPERFRAMES_TO_ARRIVE * self._layout.samples + _FLOWGRAPH_SAMPLES) / rate
            passage += 2 * self._feed(time, rate)
            scorer.allowance = {
                address: own + passage for address, own in zip(addresses, latency, strict=False)
            }
        if score_due and self.has_subscribers("score"):
            score = self.score(final=False)
            self.publish("score", pdu({"time": time, **score.totals}, str(score).encode()))

    def _note_status(self, message: Pmt) -> None:
        address, status = read_status(message)
        if address is not None:
            with self._lock:
                self._scorer.note_status(address, status)


@dataclass
class _RadioAtPort:
    """A radio as its traffic sees it: by its last status, and the port that leads to it."""

    address: int
    publish: Callable[[Pmt], None]
    locked: bool = False
    queued: int = 0

    def send(self, payload: bytes) -> None:
        self.publish(pdu({}, payload))


class traffic(ScoringBlock):
    """Keeps simulated transceivers sending text packets, and counts who heard whom.

    Ports in: a channel's `truth`, and every transceiver's `received` and `status`. Out: `send0`, `send1`, ...
    in the order of the channel's ports, and `score`. `print(block.score())` shows the table.

    Args:
        radios: How many the channel has.
        profile: That of the transceivers.
        load: The share of each radio's frames to fill, up to 0.85.

    Examples:
        >>> from gnuradio import gr, rodd
        >>> top, air, traffic = gr.top_block(), rodd.channel(2, snr_db=20, duration=3), rodd.traffic(2)
        >>> top.msg_connect(air, "truth", traffic, "truth")
        >>> for port in range(2):
        ...     radio = rodd.transceiver(port + 1)
        ...     top.connect(radio, (air, port), radio)
        ...     top.msg_connect(traffic, f"send{port}", radio, "send")
        ...     top.msg_connect(radio, "received", traffic, "received")
        ...     top.msg_connect(radio, "status", traffic, "status")
        >>> top.run()
        >>> [(link.sender, link.receiver) for link in traffic.score().links if link.delivered]
        [(1, 2), (2, 1)]
    """

    def __init__(self, radios: int, profile: Profile | str = "bench", load: float = _FULL_LOAD) -> None:
        ScoringBlock.__init__(self, radios, profile, 1 + 2 * whole_number("radios", radios, 2, MAX_RADIOS))
        self.set_load(load)
        self._traffic: dict[int, PacketTraffic] = {}
        self._others: set[tuple[int, bytes]] = set()
        self.add_input("received", self._check)

    def set_load(self, load: float) -> None:
        """Change how much is offered, at once.

        Args:
            load: The share of each radio's frames to fill, up to 0.85.
        """
        self._load = real_number("load", load, 0.001, _FULL_LOAD)

    def make_room(self, address: int, payload: bytes) -> None:
        """Tell of a packet of your own. It is neither counted nor wrong, and test packets give way to it.

        Args:
            address: The radio that sends it.
            payload: Its bytes.
        """
        own, test = (packet_seconds(size, self._layout.profile, 1) for size in (len(payload), _TEXT_BYTES))
        with self._lock:
            self._others.add((address, payload))
            self._traffic_of(address).yielding += own / test * self._load

    def is_making_room(self, address: int) -> bool:
        """Whether test packets are still giving way.

        Args:
            address: The radio's.
        """
        return address in self._traffic and self._traffic[address].yielding > 0

    def _traffic_of(self, address: int) -> PacketTraffic:
        if address not in self._traffic:
            radio = _RadioAtPort(address, functools.partial(self._send, address))
            self._traffic[address] = PacketTraffic(radio, _TEXT_BYTES, 1.0, payload=packet_text)
        return self._traffic[address]

    def _send(self, address: int, message: Pmt) -> None:
        self.publish(f"send{self._scorer.addresses.index(address)}", message)

    def _feed(self, time: float, sample_rate: float) -> float:
        each = packet_seconds(_TEXT_BYTES, self._layout.profile, sample_rate)
        for address in self._scorer.addresses:
            source = self._traffic_of(address)
            source.interval = each / self._load
            if status := self._scorer.statuses.get(address):
                source.node.locked, source.node.queued = status.locked, status.queued
            for offer in source.offers(time):
                self._scorer.offer(address, *offer)
        return each

    def _check(self, message: Pmt) -> None:
        receiver, packet = read_packet(message)
        source, payload = packet.source, packet.payload
        with self._lock:
            if (source, payload) not in self._others and not CALL_SIGN.fullmatch(payload):
                self._scorer.hear(check_address(receiver), self._scorer.time, Arrival(source, payload))
