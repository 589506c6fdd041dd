"""The sender's side of repair: who has yet to acknowledge each numbered packet, and when to send it again.

A packet is lost if a later one has been acknowledged. A neighbour that is silent for a time-out gets only its
oldest packet again, so it costs little (as in RFC 8985, with the time-out of RFC 6298).
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from rodd.link.header import BLOCK, Ack, Body

_Item = TypeVar("_Item")

MOST_OPEN = 4096  # packets

_LEAST_SLACK = 0.15  # seconds beyond the mean round trip, for a quiet superframe or a packet under way
_PROBES_TO_GIVE_UP = 4
_HELD_TIMEOUTS = 4
_DEAF_SECONDS = 60.0  # Then a deaf neighbour that has been asked nothing gets another chance.


@dataclass(eq=False)
class Flight:
    """A numbered packet, from its first transmission until nobody is awaited."""

    origin: int
    body: Body
    awaited: set[int]
    most_tries: int
    expires: float = math.inf
    ticket: int | None = None
    delivered: list[int] = field(default_factory=list)
    missed: list[int] = field(default_factory=list)
    tries: int = 0  # that left in step
    serial: int = 0  # of the latest of those, among all flights'
    left_at: float = math.inf

    @property
    def name(self) -> tuple[int, int]:
        return self.origin, self.body.number


@dataclass
class _Peer:
    round_trip: float
    deviation: float
    waiting: OrderedDict[Flight, None] = field(default_factory=OrderedDict)  # in the order that they left
    held: OrderedDict[Flight, float] = field(default_factory=OrderedDict)  # with when it said so
    newest: int = 0  # the highest serial that it has acknowledged
    probes: int = 0  # since it last answered
    probed_at: float = -math.inf
    silent_since: float = math.inf
    listed_at: float = math.inf  # as a neighbour
    is_deaf: bool = False

    @property
    def timeout(self) -> float:
        return self.round_trip + max(4 * self.deviation, _LEAST_SLACK)


class Repair:
    """`on_close` is told of each flight once. Times are in seconds."""

    def __init__(self, address: int, on_close: Callable[[Flight], None]) -> None:
        self._address = address
        self.flights: dict[tuple[int, int], Flight] = {}
        self.due: OrderedDict[Flight, None] = OrderedDict()  # to be sent again
        self._peers: dict[int, _Peer] = {}
        self._on_close, self._serial = on_close, 0

    @property
    def deaf(self) -> list[int]:
        return [address for address, peer in self._peers.items() if peer.is_deaf]

    def open(self, flight: Flight, round_trip: float) -> None:
        """`round_trip` is the guess for a neighbour that has not been measured."""
        self.flights[flight.name] = flight
        for address in flight.awaited - self._peers.keys():
            self._peers[address] = _Peer(round_trip, round_trip / 8)

    def left(self, flight: Flight, now: float) -> None:
        self._serial += 1
        flight.tries, flight.serial, flight.left_at = flight.tries + 1, self._serial, now
        for address in flight.awaited:
            peer = self._peers[address]
            peer.silent_since = min(peer.silent_since, now)
            if flight not in peer.held:
                peer.waiting[flight] = None
        self._close_if_done(flight)

    def did_not_leave(self, flight: Flight) -> None:
        if self.flights.get(flight.name) is flight:
            self.due[flight] = None
            self.due.move_to_end(flight, last=False)

    def acknowledge(self, via: int, ack: Ack, now: float) -> None:
        for bit in range(BLOCK):
            if (ack.delivered | ack.held) >> bit & 1:
                self.heard(via, (ack.origin, ack.first + bit), now, bool(ack.delivered >> bit & 1))

    def heard(self, via: int, name: tuple[int, int], now: float, is_delivered: bool = True) -> None:
        """This neighbour has that packet."""
        if not (peer := self._peers.get(via)):
            return
        flight = self.flights.get(name)
        if flight or name[0] == self._address:
            peer.probes, peer.is_deaf, peer.silent_since = 0, False, now
        if not flight or via not in flight.awaited:
            return
        if flight in peer.waiting:
            del peer.waiting[flight]
            sample = now - flight.left_at
            if flight.tries == 1:
                peer.deviation += (abs(sample - peer.round_trip) - peer.deviation) / 4
                peer.round_trip += (sample - peer.round_trip) / 8
            if flight.tries == 1 or sample > peer.round_trip / 2:  # Else it answers an earlier try.
                peer.newest = max(peer.newest, flight.serial)
        if is_delivered:
            self._resolve(flight, via, flight.delivered)
        else:
            peer.held.setdefault(flight, now)

    def tick(self, now: float, patience: float, neighbors: Container[int]) -> None:
        """A neighbour that has answered nothing for `patience` is deaf, and gets no repeats until it does."""
        for address, peer in list(self._peers.items()):
            peer.listed_at = now if address in neighbors else min(peer.listed_at, now)
            # A radio that is left alone sends no repeats, so it would never count this one deaf.
            for flight in list(self.due) if now > peer.listed_at + patience else ():
                if address in flight.awaited and flight.tries:
                    self._resolve(flight, address, flight.missed)
            while peer.held and now > _first(peer.held.values()) + _HELD_TIMEOUTS * peer.timeout:
                self._lose(peer.held.popitem(last=False)[0], address, now)
            while peer.waiting and self._is_lost(flight := _first(peer.waiting), peer, now, patience):
                self._lose(flight, address, now)
            if not (peer.waiting or peer.held):
                peer.silent_since = peer.silent_since if peer.probes else math.inf
                is_past = address not in neighbors or (peer.is_deaf and now > peer.probed_at + _DEAF_SECONDS)
                if is_past and not any(address in one.awaited for one in self.flights.values()):
                    del self._peers[address]

    def _is_lost(self, flight: Flight, peer: _Peer, now: float, patience: float) -> bool:
        if flight.serial < peer.newest:
            return now > flight.left_at + peer.round_trip
        if peer.is_deaf:
            peer.probed_at = now
            return now > flight.left_at + peer.timeout
        if now <= max(flight.left_at, peer.probed_at) + peer.timeout * (1 + min(peer.probes, 4) / 4):
            return False
        peer.is_deaf = peer.probes >= _PROBES_TO_GIVE_UP and now > peer.silent_since + patience
        peer.probes, peer.probed_at = peer.probes + 1, now
        return True

    def _lose(self, flight: Flight, address: int, now: float) -> None:
        if self._peers[address].is_deaf or flight.tries >= flight.most_tries or now > flight.expires:
            self._resolve(flight, address, flight.missed)
            return
        self.due[flight] = None
        for other in flight.awaited:
            self._peers[other].waiting.pop(flight, None)

    def _resolve(self, flight: Flight, address: int, outcome: list[int]) -> None:
        self._peers[address].waiting.pop(flight, None)
        self._peers[address].held.pop(flight, None)
        flight.awaited.remove(address)
        outcome.append(address)
        self._close_if_done(flight)

    def _close_if_done(self, flight: Flight) -> None:
        if not flight.awaited and self.flights.get(flight.name) is flight:
            del self.flights[flight.name]
            self.due.pop(flight, None)
            self._on_close(flight)


def _first(items: Iterable[_Item]) -> _Item:
    return next(iter(items))
