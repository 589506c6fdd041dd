"""Test traffic: what a radio is given to send, and the marking of what it hears, for the scorer.

A live source cannot wait. So what a radio cannot take, as when it has lost its lock, counts as lost.
"""

from __future__ import annotations

import functools
import hashlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rodd.air.control import NO_MESSAGE, Sent
from rodd.air.layout import SLOT_SAMPLES, is_quiet, layout_of
from rodd.errors import QueueFullError
from rodd.hashing import Purpose, draw, make_key
from rodd.link.packets import Packet
from rodd.modems.sparse.packet_format import packet_format
from rodd.node import FrameNode
from rodd.node.report import SuperframeReport
from rodd.profile import Profile
from rodd.sim.ledger import Arrival, Offer

DEADLINE = 1.0  # Seconds in which a packet must arrive.
NUMBER_BYTES = 4  # The least that a test packet holds.

# What became of a frame at its sender, and at a receiver, where capitals were reported.
SENT, UNSENT = "1", "0"
RIGHT, WRONG, UNSURE, MISSED = "R", "W", "r", "."

_MOST_QUEUED = 8  # Unless more would still leave in time. A deeper queue rides out stalls, but ages packets.
_BACKLOG_PACKETS, _WIDE_BACKLOG_BYTES = 3, 16_000  # enough that no superframe finds the queue empty
_WIDE_FRAME_BYTES = 20


class Traffic(Protocol):
    """That of one radio."""

    def offers(self, now: float) -> Iterable[Offer]:
        """Keep the radio fed, and say what it has been offered since the last call."""

    def arrivals(self, received: Sequence[Any]) -> Iterable[Arrival]:
        """What it has heard, given what its `receive` returned."""


def payload_of(address: int, number: int, size: int) -> bytes:
    head = number.to_bytes(NUMBER_BYTES, "big")
    return head + hashlib.shake_128(head + address.to_bytes(2, "big")).digest(size - NUMBER_BYTES)


def number_of(address: int, payload: bytes) -> int | None:
    """That of a test packet from this radio, or None if it is not one."""
    number = int.from_bytes(payload[:NUMBER_BYTES], "big")
    return number if payload == payload_of(address, number, max(len(payload), NUMBER_BYTES)) else None


def packet_seconds(size: int, profile: Profile, sample_rate: float) -> float:
    """Air time. A wide frame's size varies, so it is taken to be one that a weak link among a few carries."""
    frames = size / _WIDE_FRAME_BYTES if profile.is_wide else packet_format(profile).frames_for(size)
    return frames / layout_of(profile).frame_rate(sample_rate)


class PacketTraffic:
    """A numbered packet every `interval` seconds from `start` on.

    Of `node` it needs only `address`, `locked`, `queued` and `send`.
    """

    def __init__(
        self,
        node: Any,
        size: int,
        interval: float,
        start: float = 0.0,
        payload: Callable[[int, int, int], bytes] = payload_of,
    ) -> None:
        self.node, self.interval, self._size, self._payload = node, interval, size, payload
        self.yielding = 0.0  # how many of the coming packets give way to a user's own
        self._last, self._now, self._number = -math.inf, start, 0

    def offers(self, now: float) -> Iterator[Offer]:
        for time in self._due(now):
            if self.yielding > 0 and self.node.locked:
                self.yielding = max(self.yielding - 1, 0)
            elif self.node.locked and self.node.queued < max(_MOST_QUEUED, DEADLINE / 2 / self.interval):
                yield Offer(time, self._send())
            else:
                yield Offer(time)

    def arrivals(self, received: Sequence[Packet]) -> list[Arrival]:
        return [Arrival(packet.source, packet.payload, packet.snr_db) for packet in received]

    def _due(self, now: float) -> Iterator[float]:
        # A change of interval does not reach back before the last call.
        while (time := max(self._last + self.interval, self._now)) <= now:
            self._last = time
            yield time
        self._now = max(self._now, now)

    def _next_payload(self) -> bytes:
        self._number += 1
        return self._payload(self.node.address, self._number - 1, self._size)

    def _send(self, **options: bool) -> bytes | None:
        payload = self._next_payload()
        try:
            self.node.send(payload, **options)
        except QueueFullError:
            return None
        return payload


class PublishedTraffic(PacketTraffic):
    """An update of one topic every `interval` seconds. One that is replaced counts as lost."""

    def offers(self, now: float) -> Iterator[Offer]:
        for time in self._due(now):
            self.node.publish(payload := self._next_payload())
            yield Offer(time, payload)


class SaturatingTraffic(PacketTraffic):
    """As many packets as the radio will send. Each counts as offered when it leaves the queue.

    A radio without lock owes those that it had air time for.
    """

    def __init__(self, node: Any, size: int, start: float = 0.0, confirm: bool = False) -> None:
        super().__init__(node, size, packet_seconds(size, node.profile, node.sample_rate), start)
        self._backlog = _WIDE_BACKLOG_BYTES // size if node.profile.is_wide else _BACKLOG_PACKETS
        self._options = {"confirm": True} if confirm else {}
        self._waiting: deque[bytes | None] = deque()

    def offers(self, now: float) -> Iterator[Offer]:
        locked, queued = self.node.locked, self.node.queued
        yield from (Offer(time) for time in self._due(now) if not locked)
        while len(self._waiting) > queued:
            yield Offer(now, self._waiting.popleft())
        self._waiting.extend(self._send(**self._options) for _ in range(self._backlog - queued))


class Sending(NamedTuple):
    """One superframe of test messages."""

    first_frame: int
    marks: str  # one a frame

    def offers(self, time: float) -> list[Offer]:
        frames = enumerate(self.marks, self.first_frame)
        return [Offer(time, frame if mark == SENT else None) for frame, mark in frames]


class Hearing(NamedTuple):
    """One neighbour's superframe."""

    source: int
    first_frame: int
    marks: str
    delay: float  # seconds from the start of its first frame until the node had decoded it
    snr_db: float

    def arrivals(self, frame_seconds: float) -> Iterator[Arrival]:
        for place, mark in enumerate(self.marks):
            if mark != MISSED:
                content = None if mark == WRONG else self.first_frame + place
                delay = self.delay - place * frame_seconds
                yield Arrival(self.source, content, self.snr_db, mark != UNSURE, delay)


def message_for(address: int, frame: int, bits: int) -> int:
    """What this radio sends in this frame, so that any receiver can mark what it hears."""
    return draw(_key(address), frame) >> (64 - bits)


@functools.lru_cache(256)
def _key(address: int) -> int:
    return make_key(Purpose.ACCESS, 3, address)


class FrameTraffic:
    """A test message in every frame, which counts as offered `latency` seconds after it is made.

    In place of calling `offers` and `arrivals`, any thread may take from `sent` and `heard`.
    """

    def __init__(self, node: FrameNode, latency: float = 0.0) -> None:
        assert node.address is not None
        self.node, self.address, self._layout = node, node.address, layout_of(node.profile)
        self.sent: deque[Sending] = deque()
        self.heard: deque[Hearing] = deque()
        self._latency, self._now, self._has_sent = latency, 0.0, False
        node.on_frame(functools.partial(message_for, node.address, bits=node.profile.bits))
        node.on_sent(self._note_sent)
        node.on_superframe(self._note_decoded)

    def offers(self, now: float) -> Iterator[Offer]:
        locked, rate = self.node.locked, self._layout.frame_rate(self.node.sample_rate)
        while self.sent:
            for offer in self.sent.popleft().offers(now + self._latency):
                # Empty frames from before its first may have been made while it had no lock.
                self._has_sent |= offer.content is not None
                if offer.content is not None or (locked and self._has_sent):
                    yield offer
        if not locked:
            yield from [Offer(now + self._latency)] * (math.floor(now * rate) - math.floor(self._now * rate))
        self._now = now

    def arrivals(self, received: Sequence[Any] = ()) -> Iterator[Arrival]:
        frame_seconds = self.node.profile.slots * SLOT_SAMPLES / self.node.sample_rate
        while self.heard:
            yield from self.heard.popleft().arrivals(frame_seconds)

    def _note_sent(self, sent: Sent) -> None:
        if not sent.is_probe and not is_quiet(sent.clock.counter):
            marks = "".join(np.where(sent.messages == NO_MESSAGE, UNSENT, SENT))
            self.sent.append(Sending(self._layout.first_frame(sent.clock.counter), marks))

    def _note_decoded(self, report: SuperframeReport) -> None:
        frames, delay = report.frames.tolist(), round(report.delay, 5)
        for row, source in enumerate(report.addresses.tolist()):
            truth = [message_for(source, frame, self.node.profile.bits) for frame in frames]
            right, reported = report.messages[row] == truth, report.decoded.reported[row]
            marks = np.where(reported, np.where(right, RIGHT, WRONG), np.where(right, UNSURE, MISSED))
            snr_db = round(float(report.snr_db[row]), 1)
            self.heard.append(Hearing(source, frames[0], "".join(marks), delay, snr_db))
