"""Test traffic for simulated radios, and its score."""

from __future__ import annotations

import threading
from collections import defaultdict

import numpy as np

from rodd.air.layout import layout_of
from rodd.codebook import check_address
from rodd.errors import InputError, real_number, whole_number
from rodd.link.settings import CALL_SIGN
from rodd.modems.sparse.packet_format import packet_format
from rodd.profile import Profile
from rodd.sim.scenario import MAX_RADIOS
from rodd.sim.score import Referee, Score

from ._block import Block
from ._pmts import Pmt, pdu, read_fields, read_packet, read_status

_FULL_LOAD = 0.85  # Of the frames: nearly all, yet a queue left by an outage drains.
_MAX_QUEUED = 8
_WIDE_FRAME_BYTES = 20
_SCORE_SECONDS = 0.5
_FLOWGRAPH_SAMPLES = 180_000  # In GNU Radio's buffers and message queues, both ways.
_SUPERFRAMES_TO_ARRIVE = 4  # Waiting for a frame, a quiet superframe, and the receiver's own delay.


def _frames_for(size: int, profile: Profile) -> float:
    """A wide frame's size varies, so test traffic takes it to be one that a weak link among a few carries."""
    return size / _WIDE_FRAME_BYTES if profile.is_wide else packet_format(profile).frames_for(size)


def packet_text(address: int, number: int) -> bytes:
    return f"radio {address:05} #{number:07}".encode()


def is_test_payload(source: int, payload: bytes) -> bool:
    digits = payload.rpartition(b"#")[2]
    return digits.isdigit() and payload == packet_text(source, int(digits))


class Scorer(Block):
    """Takes a channel's `truth` and each radio's `status`, and offers radio k things to send on `send<k>`.

    It ends once this many `connections` to its inputs have.
    """

    def __init__(
        self, radios: int, profile: Profile | str, frames_each: float, load: float, connections: int
    ) -> None:
        self._radios = whole_number("radios", radios, 2, MAX_RADIOS)
        self._layout = layout_of(Profile.parse(profile))
        Block.__init__(self, "traffic")
        self._frames_each, self._load = frames_each, load
        self._due = 1.0  # offers, the first of them at once
        self._referee = Referee()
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
            return self._referee.score(final)

    def upstream_finished(self) -> bool:
        # The channel ends first, while the radios are still decoding.
        self._unfinished -= 1
        return self._unfinished <= 0

    def _offer(self, port: str, address: int, count: int) -> None:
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
        each = self._frames_each / self._layout.frame_rate(rate)
        passage = 2 * each + (_SUPERFRAMES_TO_ARRIVE * self._layout.samples + _FLOWGRAPH_SAMPLES) / rate
        with self._lock:
            referee = self._referee
            score_due = time // _SCORE_SECONDS > referee.time // _SCORE_SECONDS
            count, self._due = divmod(self._due + max(time - referee.time, 0) / each * self._load, 1)
            referee.addresses = tuple(addresses)
            referee.allowance = {
                address: own + passage for address, own in zip(addresses, latency, strict=False)
            }
            referee.advance(
                time, [(addresses[one], addresses[other]) for one, other in np.argwhere(in_range)]
            )
            for index, address in enumerate(addresses if count else ()):
                self._offer(f"send{index}", address, int(count))
        if score_due and self.has_subscribers("score"):
            score = self.score(final=False)
            self.publish("score", pdu({"time": time, **score.totals}, str(score).encode()))

    def _note_status(self, message: Pmt) -> None:
        address, status = read_status(message)
        if address is not None:
            with self._lock:
                self._referee.note_status(address, status)


class traffic(Scorer):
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
        frames = _frames_for(len(packet_text(1, 0)), Profile.parse(profile))
        connections = 1 + 2 * whole_number("radios", radios, 2, MAX_RADIOS)
        Scorer.__init__(self, radios, profile, frames, _FULL_LOAD, connections)
        self.set_load(load)
        self._owed: dict[int, float] = defaultdict(float)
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
        frames = _frames_for(len(payload), self._layout.profile)
        with self._lock:
            self._others.add((address, payload))
            self._owed[address] += frames / self._frames_each * self._load

    def is_making_room(self, address: int) -> bool:
        """Whether test packets are still giving way.

        Args:
            address: The radio's.
        """
        return self._owed[address] > 0

    def _offer(self, port: str, address: int, count: int) -> None:
        referee = self._referee
        for _ in range(count):
            if self._owed[address] > 0 and referee.is_locked(address):
                self._owed[address] = max(self._owed[address] - 1, 0)
                continue
            text = packet_text(address, referee.ledger.offered(address))
            referee.ledger.offer(address, referee.time, text)
            # What a radio cannot take now is lost, as a live source's would be, and counts against it.
            if referee.is_locked(address) and referee.statuses[address].queued < _MAX_QUEUED:
                self.publish(port, pdu({}, text))

    def _check(self, message: Pmt) -> None:
        receiver, packet = read_packet(message)
        link = packet.source, check_address(receiver)
        with self._lock:
            if (packet.source, packet.payload) not in self._others and not CALL_SIGN.fullmatch(
                packet.payload
            ):
                self._referee.ledger.hear(link, self._referee.time, packet.payload)
