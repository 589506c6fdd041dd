"""The sender's side of repair: who has yet to acknowledge each numbered packet, and when to send it again.

A packet is lost if a later one has been acknowledged. A neighbour that is silent for a time-out gets only its
oldest packet again, so it costs little (as in RFC 8985, with the time-out of RFC 6298).

A neighbour may answer that it *holds* a packet: it waits for an earlier one there, or for its turn to be
relayed. Such a packet is not lost, and not done with either.
"""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from rodd.link.flows import Flow
from rodd.link.header import BLOCK, Ack, Body
from rodd.link.relay import Sighting
from rodd.link.waiting import Waiting

_Item = TypeVar("_Item")

MOST_OPEN = 4096  # packets
BRIEF_TRIES = 4

_LEAST_SLACK = 0.15  # seconds beyond the mean round trip, for a quiet superframe or a packet under way
_PROBES_TO_GIVE_UP = 4
_HELD_TIMEOUTS = 4
_DEAF_SECONDS = 60.0  # Then a deaf neighbour that has been asked nothing gets another chance.


@dataclass(eq=False)
class Flight:
    """A numbered packet, from its first transmission until nobody is awaited."""

    origin: int
    body: Body
    waiting: Waiting  # what it was in the queue
    flow: Flow[Any]
    cost: int
    sighting: Sighting
    awaited: set[int] = field(default_factory=set)
    relays: set[int] = field(default_factory=set)  # those of the awaited that have yet to pass it on
    most_tries: int = BRIEF_TRIES
    expires: float = math.inf
    delivered: set[int] = field(default_factory=set)
    given_up: set[int] = field(default_factory=set)
    is_due: bool = False  # It is in the queue, to be sent again.
    tries: int = 0  # that left in step
    serial: int = 0  # of the latest of those, among all flights'
    first_serial: int = 0
    left_at: float = math.inf

    @property
    def name(self) -> tuple[int, int]:
        return self.origin, self.body.number


class FlightOwner(Protocol):
    """What `Repair` tells its sender."""

    def send_again(self, flight: Flight, is_next: bool) -> None: ...

    def cancel(self, flight: Flight) -> None:
        """It need not be sent again after all."""

    def relay_is_done(self, flight: Flight, address: int, has_failed: bool) -> None:
        """This relay has passed it on, or never will. The owner may now `ask` others."""

    def close(self, flight: Flight) -> None:
        """Once for each flight."""


@dataclass
class _Peer:
    round_trip: float
    deviation: float
    waiting: OrderedDict[Flight, None] = field(default_factory=OrderedDict)  # in the order that they left
    held: OrderedDict[Flight, float] = field(default_factory=OrderedDict)  # with when it said so
    newest: int = 0  # the highest serial that it has acknowledged
    probes: int = 0  # since it last answered
    probed_at: float = -math.inf
    asked_after_held_at: float = -math.inf
    silent_since: float = math.inf
    listed_at: float = math.inf  # as a neighbour
    is_deaf: bool = False

    @property
    def timeout(self) -> float:
        return self.round_trip + max(4 * self.deviation, _LEAST_SLACK)


class Repair:
    """Times are in seconds."""

    def __init__(self, address: int, owner: FlightOwner) -> None:
        self._address, self._owner = address, owner
        self.flights: dict[tuple[int, int], Flight] = {}
        self._peers: dict[int, _Peer] = {}
        self._serial = 0

    @property
    def deaf(self) -> list[int]:
        return [address for address, peer in self._peers.items() if peer.is_deaf]

    def holders(self, flight: Flight) -> set[int]:
        return {address for address in flight.awaited if flight in self._peers[address].held}

    def open(self, flight: Flight) -> None:
        self.flights[flight.name] = flight

    def ask(self, flight: Flight, addresses: set[int], round_trip: float) -> None:
        """Await these too. `round_trip` is the guess for a neighbour that has not been measured."""
        flight.awaited |= addresses
        for address in addresses - self._peers.keys():
            self._peers[address] = _Peer(round_trip, round_trip / 8)

    def left(self, flight: Flight, now: float) -> None:
        self._serial += 1
        flight.tries, flight.serial, flight.left_at = flight.tries + 1, self._serial, now
        flight.first_serial = flight.first_serial or self._serial
        for address in flight.awaited:
            peer = self._peers[address]
            if flight not in peer.held:
                peer.waiting[flight], peer.silent_since = None, min(peer.silent_since, now)
        self._close_if_done(flight)

    def repeat(self, flight: Flight, is_next: bool = False) -> None:
        if self.flights.get(flight.name) is flight:
            for address in flight.awaited:
                self._peers[address].waiting.pop(flight, None)
            self._owner.send_again(flight, is_next)

    def abandon(self, flight: Flight) -> None:
        for address in list(flight.awaited):
            self._resolve(flight, address, is_given_up=True)
        self._close_if_done(flight)

    def acknowledge(self, via: int, ack: Ack, now: float) -> bool:
        """Returns whether it answers anything that this radio sent."""
        answers, peer = [], self._peers.get(via)
        for bit in range(BLOCK):
            name, delivered, held = (
                (ack.origin, ack.first + bit),
                ack.delivered >> bit & 1,
                ack.held >> bit & 1,
            )
            if delivered or held:
                answers.append(self.heard(via, name, now, delivered, held))
            elif peer and (flight := self.flights.get(name)) and flight in peer.held:
                self._lose(flight, via, now)  # It has been restarted, and has forgotten what it held.
        return any(answers)

    def heard(self, via: int, name: tuple[int, int], now: float, delivered: int = 1, held: int = 0) -> bool:
        """This neighbour has that packet. Returns whether this radio sent it."""
        flight, peer = self.flights.get(name), self._peers.get(via)
        if not peer or not (flight or name[0] == self._address):
            return False
        peer.probes, peer.is_deaf, peer.silent_since = 0, False, now
        if not flight or via not in flight.awaited:
            return True
        if flight in peer.waiting:
            del peer.waiting[flight]
            self._measure(peer, flight, now - flight.left_at)
        if delivered:
            flight.delivered.add(via)
        if not delivered or (held and via in flight.relays):
            self._hold(flight, peer, now)
            return True
        if via in flight.relays:
            # A relay keeps a flow's order. So it has passed on those before this too, or it never took them.
            before = itertools.takewhile(lambda one: one is not flight, peer.held)
            for one in [one for one in before if one.serial < flight.first_serial]:
                if one.flow.name == flight.flow.name and via in one.relays:
                    self._lose(one, via, now)
        self._resolve(flight, via)
        return True

    def tick(self, now: float, patience: float, neighbors: Container[int]) -> None:
        """A neighbour that has answered nothing for `patience` is deaf, and gets no repeats until it does."""
        for address, peer in list(self._peers.items()):
            peer.listed_at = now if address in neighbors else min(peer.listed_at, now)
            # A radio that is left alone sends no repeats, so it would never count this one deaf.
            for flight in list(self.flights.values()) if now > peer.listed_at + patience else ():
                if address in flight.awaited and flight.tries and (flight.is_due or flight in peer.held):
                    self._resolve(flight, address, is_given_up=True)
            while peer.held and (peer.is_deaf or self._is_overdue(peer, now)):
                peer.asked_after_held_at = now
                for flight in _one_for_each_answer(peer.held, address):
                    self._lose(flight, address, now)
            while peer.waiting and self._is_lost(flight := _first(peer.waiting), peer, now, patience):
                self._lose(flight, address, now)
            if not (peer.waiting or peer.held):
                peer.silent_since = peer.silent_since if peer.probes else math.inf
                is_past = address not in neighbors or (peer.is_deaf and now > peer.probed_at + _DEAF_SECONDS)
                if is_past and not any(address in one.awaited for one in self.flights.values()):
                    del self._peers[address]

    def _measure(self, peer: _Peer, flight: Flight, round_trip: float) -> None:
        if flight.tries == 1:
            peer.deviation += (abs(round_trip - peer.round_trip) - peer.deviation) / 4
            peer.round_trip += (round_trip - peer.round_trip) / 8
        if flight.tries == 1 or round_trip > peer.round_trip / 2:  # Else it answers an earlier try.
            peer.newest = max(peer.newest, flight.serial)

    def _hold(self, flight: Flight, peer: _Peer, now: float) -> None:
        peer.held.setdefault(flight, now)
        flight.most_tries = max(flight.most_tries, flight.tries + BRIEF_TRIES)
        if flight.is_due and flight.relays and self.holders(flight) == flight.awaited:
            self._owner.cancel(flight)

    def _is_overdue(self, peer: _Peer, now: float) -> bool:
        """Whether to ask after those that it holds, in case word of that was lost."""
        since = max(_first(peer.held.values()), peer.asked_after_held_at)
        return now > since + _HELD_TIMEOUTS * peer.timeout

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
        peer = self._peers[address]
        peer.held.pop(flight, None)
        if peer.is_deaf or flight.tries >= flight.most_tries or now > flight.expires:
            self._resolve(flight, address, is_given_up=True)
        else:
            self.repeat(flight)

    def _resolve(self, flight: Flight, address: int, is_given_up: bool = False) -> None:
        self._peers[address].waiting.pop(flight, None)
        self._peers[address].held.pop(flight, None)
        flight.awaited.remove(address)
        if is_given_up:
            flight.given_up.add(address)
        if address in flight.relays:
            self._owner.relay_is_done(flight, address, is_given_up)
        self._close_if_done(flight)

    def _close_if_done(self, flight: Flight) -> None:
        if not flight.awaited and self.flights.get(flight.name) is flight:
            del self.flights[flight.name]
            self._owner.close(flight)


def _one_for_each_answer(held: Iterable[Flight], address: int) -> list[Flight]:
    """The oldest of each block, which one acknowledgement covers. For a relay's queue, one will do."""
    oldest: dict[tuple[int, int] | None, Flight] = {}
    for flight in held:
        block = None if address in flight.relays else (flight.origin, flight.body.number // BLOCK)
        # They are not held in order, and only the first of a run can tell the neighbour not to wait.
        if block not in oldest or (block and flight.body.number < oldest[block].body.number):
            oldest[block] = flight
    return list(oldest.values())


def _first(items: Iterable[_Item]) -> _Item:
    return next(iter(items))
