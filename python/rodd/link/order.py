"""The sender's side of order: which earlier packet a receiver must wait for."""

from __future__ import annotations

from collections.abc import Hashable

from rodd.link.header import MAX_FOLLOWS
from rodd.link.repair import Flight


class Chains:
    """The open flights of each order, each linked to the one before it."""

    def __init__(self) -> None:
        self._last: dict[Hashable, Flight] = {}
        self._before: dict[Flight, Flight] = {}
        self._after: dict[Flight, Flight] = {}

    def add(self, flight: Flight) -> None:
        if (order := flight.waiting.order) is not None:
            if last := self._last.get(order):
                self._before[flight], self._after[last] = last, flight
            self._last[order] = flight

    def follows(self, flight: Flight) -> int:
        """The header's field of that name."""
        distance = flight.body.number - self._before.get(flight, flight).body.number
        return distance if distance <= MAX_FOLLOWS else 0

    def remove(self, flight: Flight) -> Flight | None:
        """Returns the one that followed it."""
        before, after = self._before.pop(flight, None), self._after.pop(flight, None)
        if before:
            del self._after[before]
        if after:
            del self._before[after]
        if before and after:
            self._before[after], self._after[before] = before, after
        if self._last.get(order := flight.waiting.order) is flight:
            del self._last[order]
            if before:
                self._last[order] = before
        return after
