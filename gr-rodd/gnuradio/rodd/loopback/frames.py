"""The loopback without packets: bare messages, one a frame, scored one by one."""

from __future__ import annotations

import functools

import numpy as np

from rodd.air.control import Sent
from rodd.node import FrameNode
from rodd.receive.superframe import Decoded
from rodd.wiring import wiring_of

from .._pmts import encode
from .._traffic import Scorer

_LOAD = 1.0


class FrameTraffic(Scorer):
    """Fills every frame of these nodes with a random message, which counts from when it is sent."""

    def __init__(self, nodes: list[FrameNode]) -> None:
        Scorer.__init__(self, len(nodes), nodes[0].profile, 1, _LOAD, connections=1 + len(nodes))
        self._rng = np.random.default_rng(0)
        for node in nodes:
            wiring_of(node).on_sent.append(functools.partial(self._note_sent, node.address or 0))
            wiring_of(node).on_decoded.append(functools.partial(self._check, node.address or 0))

    def _offer(self, port: str, address: int, count: int) -> None:
        if self._referee.is_locked(address):
            self.publish(port, encode(self._rng.integers(self._layout.profile.messages, size=count)))
        else:
            for _ in range(count):  # Frames that it could not use count against it.
                self._referee.ledger.offer(address, self._referee.time)

    def _note_sent(self, address: int, sent: Sent) -> None:
        with self._lock:
            self._referee.ledger.offer_frames(address, self._referee.time, sent, self._layout)

    def _check(self, address: int, decoded: Decoded) -> None:
        with self._lock:
            for row, source in enumerate(decoded.addresses.tolist()):
                self._referee.ledger.hear_frames((source, address), self._referee.time, decoded, row)
