"""Test messages, and one radio's record of those that it sent and heard."""

from __future__ import annotations

import functools
from collections import deque
from typing import NamedTuple

import numpy as np

from rodd.air.control import NO_MESSAGE, Sent
from rodd.air.layout import SLOT_SAMPLES, is_quiet, layout_of
from rodd.hashing import Purpose, draw, make_key
from rodd.node import FrameNode
from rodd.receive.superframe import Decoded
from rodd.wiring import wiring_of

# What became of a frame at a receiver. Capitals were reported.
RIGHT, WRONG, UNSURE, MISSED = "R", "W", "r", "."
SENT, UNSENT = "1", "0"


class Sending(NamedTuple):
    """One superframe."""

    first_frame: int
    marks: str  # one a frame


class Hearing(NamedTuple):
    """One neighbour's superframe."""

    source: int
    first_frame: int
    marks: str
    delay: float  # seconds from the start of its first frame until the node had decoded it
    snr_db: float


def message_for(address: int, frame: int, bits: int) -> int:
    """What this radio sends in this frame, so that any receiver can mark what it hears."""
    return draw(_key(address), frame) >> (64 - bits)


@functools.lru_cache(256)
def _key(address: int) -> int:
    return make_key(Purpose.ACCESS, 3, address)


class Tape:
    """Makes a node send a test message in every frame. Any thread may take from `sent` and `heard`."""

    def __init__(self, node: FrameNode) -> None:
        assert node.address is not None
        self.node, self.address, self.layout = node, node.address, layout_of(node.profile)
        self.sent: deque[Sending] = deque()  # without marks for a quiet superframe
        self.heard: deque[Hearing] = deque()
        self._wiring = wiring = wiring_of(node)
        node.on_frame(functools.partial(message_for, node.address, bits=node.profile.bits))
        wiring.on_sent.append(self._note_sent)
        wiring.on_decoded.append(self._note_decoded)

    def _note_sent(self, sent: Sent) -> None:
        if not sent.is_probe:
            counter = sent.clock.counter
            marks = "" if is_quiet(counter) else "".join(np.where(sent.messages == NO_MESSAGE, UNSENT, SENT))
            self.sent.append(Sending(self.layout.first_frame(counter), marks))

    def _note_decoded(self, decoded: Decoded) -> None:
        layout, first = self.layout, decoded.first_frame
        began = decoded.start + layout.data_start * SLOT_SAMPLES
        delay = round((self._wiring.reception.position - began) / self.node.sample_rate, 5)
        for row, source in enumerate(decoded.addresses.tolist()):
            truth = [
                message_for(source, first + frame, layout.profile.bits) for frame in range(layout.frames)
            ]
            right, reported = decoded.messages[row] == truth, decoded.reported[row]
            marks = np.where(reported, np.where(right, RIGHT, WRONG), np.where(right, UNSURE, MISSED))
            self.heard.append(
                Hearing(source, first, "".join(marks), delay, round(float(decoded.snr_db[row]), 1))
            )
