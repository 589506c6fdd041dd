"""What a real radio is given to send during an experiment, and its notes of what it sent and heard."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from rodd.link.packets import Packet
from rodd.sim.traffic import FrameTraffic, Traffic, number_of
from rodd.study.measure.points import Point
from rodd.study.measure.steps import PacketArrival, PacketOffer, Timetable


class FrameWorkload:
    """A test message in every frame. The node asks for them itself."""

    def __init__(self, node: Any) -> None:
        self._traffic = FrameTraffic(node)

    def feed(self) -> None:
        pass

    def note(self, received: object) -> None:
        pass

    def take(self, timetable: Timetable, step: int) -> tuple[list[Any], list[Any]]:
        """What was sent and heard in a step that has ended. All that came before it is dropped."""
        first, *_, last = 2 * timetable.counted(step)
        sent, heard = (
            [one for one in _take(entries, lambda one: one.first_frame <= last) if one.first_frame >= first]
            for entries in (self._traffic.sent, self._traffic.heard)
        )
        return sent, heard

    def clear(self) -> None:
        self._traffic.sent.clear()
        self._traffic.heard.clear()


class PacketWorkload:
    """The point's packets, from the first `feed` on. `clock` gives the radio's air time and the network's."""

    def __init__(self, node: Any, point: Point, clock: Callable[[], tuple[float, float]]) -> None:
        self._node, self._point, self._clock = node, point, clock
        self._traffic: Traffic | None = None
        self._sent: deque[PacketOffer] = deque()
        self._heard: deque[PacketArrival] = deque()

    def feed(self) -> None:
        own, shared = self._clock()
        self._traffic = self._traffic or self._point.traffic(self._node, own)
        # Each is timed from now, and not from when it was due, so that our own lateness is no delay.
        for offer in self._traffic.offers(own):
            self._sent.append(PacketOffer(round(shared, 4), self._number(self._node.address, offer.content)))

    def note(self, received: Packet) -> None:
        """On the decoder's thread."""
        source, number = received.source, self._number(received.source, received.payload)
        self._heard.append(
            PacketArrival(round(self._clock()[1], 4), source, number, round(received.snr_db, 1))
        )

    def take(self, timetable: Timetable, step: int) -> tuple[list[Any], list[Any]]:
        end = (step + 1) * timetable.length * timetable.superframe
        return _take(self._sent, lambda one: one.time < end), _take(self._heard, lambda one: one.time < end)

    def clear(self) -> None:
        self._heard.clear()

    def _number(self, source: int, payload: Any) -> int | None:
        return number_of(source, payload) if payload and len(payload) == self._point.size else None


def _take(entries: deque[Any], is_due: Callable[[Any], bool]) -> list[Any]:
    """Another thread may append meanwhile."""
    taken = []
    while entries and is_due(entries[0]):
        taken.append(entries.popleft())
    return taken
