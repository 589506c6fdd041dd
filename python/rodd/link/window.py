"""Back-pressure: a flow may have only so much with its relays that they have not passed on.

A relay's queue for a flow is therefore short, and when the relay is held up, so is the hop before it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from rodd.link.repair import Flight

# More keeps the air busy through longer round trips and losses, and lets more wait at each hop.
_SECONDS, _LEAST_PACKETS = 2.0, 3
# A flow that has been shut for this long sends one more, so two relays cannot wait for each other for ever.
_LONGEST_SHUT = 10.0


@dataclass
class _Window:
    packets: int = 0
    cost: int = 0
    grown_at: float = 0.0


class RelayWindows:
    def __init__(self) -> None:
        self._windows: dict[Hashable, _Window] = {}

    def is_open(self, flow: Hashable, pace: float, now: float) -> bool:
        window = self._windows.get(flow)
        if not window or window.packets < _LEAST_PACKETS or window.cost < _SECONDS * pace:
            return True
        return now > window.grown_at + _LONGEST_SHUT

    def set_relays(self, flight: Flight, relays: set[int], now: float) -> None:
        """Those that have yet to pass it on."""
        change, flight.relays = bool(relays) - bool(flight.relays), relays
        if change:
            window = self._windows.setdefault(flight.flow.name, _Window())
            window.packets, window.cost = window.packets + change, window.cost + change * flight.cost
            window.grown_at = now if change > 0 else window.grown_at
            if not window.packets:
                del self._windows[flight.flow.name]
