"""A short queue in which flows take turns, so that a ping or a voice never waits behind a download."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from rodd.host.ip import Datagram

# The limit is a time, as the link's rate varies: about one round trip, which TCP needs to keep the link full.
WAIT_SECONDS = 0.4
SPARED_BYTES = 6000  # Four full datagrams may wait longer, or TCP would starve on a slow link.
MOST_BYTES = 100_000  # Room for the fragments of the longest datagram.
STALE_SECONDS = 2.0  # By then its sender has repeated it, or no longer cares.


@dataclass
class _Flow:
    served: int  # bytes, on the scale that all flows share; the lowest goes next
    waiting: deque[tuple[float, Datagram]] = field(default_factory=deque)  # with when each came
    size: int = 0


class FairQueue:
    """Start-time fair queueing of datagrams. Times are in seconds, on any clock."""

    def __init__(self) -> None:
        self._flows: dict[bytes, _Flow] = {}
        self._served = 0
        self.size = 0  # bytes
        self.dropped = 0

    def put(self, datagram: Datagram, now: float) -> None:
        flow = self._flows.setdefault(datagram.flow, _Flow(self._served))
        flow.waiting.append((now, datagram))
        flow.size += len(datagram.data)
        self.size += len(datagram.data)

    def trim(self, now: float) -> None:
        """Drop what is stale, then the oldest of the largest flow, whose sender so learns of it soonest."""
        for flow in self._flows.values():
            while flow.waiting and now > flow.waiting[0][0] + STALE_SECONDS:
                self._drop(flow)
        while self.size > SPARED_BYTES:
            largest = max(self._flows.values(), key=lambda flow: flow.size)
            if self.size <= MOST_BYTES and now <= largest.waiting[0][0] + WAIT_SECONDS:
                break
            self._drop(largest)
        # A flow that has just had its turn is remembered, or it could jump the line by pausing.
        self._flows = {
            name: flow
            for name, flow in self._flows.items()
            if flow.waiting or (self.size and flow.served > self._served)
        }

    def take(self) -> Datagram:
        """The next to send. The queue must not be empty."""
        flow = min((flow for flow in self._flows.values() if flow.waiting), key=lambda flow: flow.served)
        datagram = self._pop(flow)
        self._served = max(self._served, flow.served)
        flow.served = self._served + len(datagram.data)
        return datagram

    def _drop(self, flow: _Flow) -> None:
        self._pop(flow)
        self.dropped += 1

    def _pop(self, flow: _Flow) -> Datagram:
        datagram = flow.waiting.popleft()[1]
        flow.size -= len(datagram.data)
        self.size -= len(datagram.data)
        return datagram
