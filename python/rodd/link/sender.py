"""The sending half of a link: what goes next, and with which header."""

from __future__ import annotations

import itertools
import math
import secrets
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, replace

from rodd.link.cipher import SEAL_BYTES, Cipher
from rodd.link.header import LONGEST_ACK, MAX_FOLLOWS, Body, Flood, Repeat
from rodd.link.inbox import Inbox
from rodd.link.medium import MAX_DATA, Medium, Outgoing, air_time
from rodd.link.neighbors import Neighbors
from rodd.link.packets import Receipt
from rodd.link.queue import FairQueue
from rodd.link.relay import Relays, Sighting
from rodd.link.repair import MOST_OPEN, Flight, Repair
from rodd.link.settings import LinkSettings, identification

MOST_RECEIPTS = 65_536

_CONFIRMED_TRIES, _BRIEF_TRIES, _BRIEF_SECONDS = 16, 4, 2.0
_ROUND_TRIP = 0.4  # seconds, besides the answer's own air time, until it has been measured
# While data waits, acknowledgements and reports may each take this share of the air. More repairs sooner.
_CONTROL_SHARE = 0.02
_LONGEST_ACK_GAP, _MOST_ACKS = 0.4, 16
_CALL_SIGN_SECONDS = 570.0  # Ten minutes, less time for a long packet that is under way.


@dataclass(frozen=True)
class Waiting:
    """A payload in the queue, and how it is to go."""

    payload: bytes
    ticket: int | None = None  # for a receipt
    to: int | None = None  # the one neighbour for which it is repaired, briefly
    order: Hashable = None  # Those with the same, other than None, are delivered in order.
    flood: Flood | None = None
    relayed: tuple[Body, Sighting] | None = None
    repeat: Repeat | None = None


class Sender:
    """Its caller holds the link's lock."""

    def __init__(
        self, address: int, settings: LinkSettings, cipher: Cipher | None, inbox: Inbox, neighbors: Neighbors
    ) -> None:
        self._address, self._settings, self._cipher = address, settings, cipher
        self._inbox, self._neighbors = inbox, neighbors
        self.queue: FairQueue[Waiting] = FairQueue()
        self.first: deque[Waiting] = deque()  # They have had their turn, and go before the queue.
        self.repair, self.relays = Repair(address, self._close), Relays(address)
        self.receipts: deque[Receipt] = deque(maxlen=MOST_RECEIPTS)
        self.unconfirmed = 0
        self.repairs = settings.hops > 1  # whether the latest payload is repeated if it is lost
        self._sequences, self._numbers = itertools.count(), itertools.count(secrets.randbits(39))
        self._latest: dict[Hashable, Flight] = {}  # of each order
        self._orders: dict[Flight, Hashable] = {}
        self._acks_at = 0.0
        self._call_sign_at = math.inf if settings.call_sign is None else 0.0

    def pull(self, medium: Medium, superframe: int, now: float) -> Outgoing | None:
        if now >= self._call_sign_at:
            self._call_sign_at = now + _CALL_SIGN_SECONDS
            return Outgoing(next(self._sequences), identification(self._settings.call_sign), False)
        item = self._next(medium, now)
        # Half a packet's worth cannot wait, since the other half repeats the last ones.
        least_owed = 1 if now >= self._acks_at else _MOST_ACKS // 2
        body, acks_are_due = Body(), self._inbox.owed_acks >= least_owed
        if isinstance(item, Waiting):
            if not acks_are_due:
                data = item.repeat.to_bytes() if item.repeat else item.payload
                return Outgoing(next(self._sequences), data, bool(item.repeat), superframe, item)
            self.first.appendleft(item)  # A plain packet must stay plain, for older radios.
        elif isinstance(item, Flight):
            is_awaited = (item.origin, item.body.number - item.body.follows) in self.repair.flights
            body = item.body if is_awaited else replace(item.body, follows=0)
        elif item:
            body = item
        elif not acks_are_due:
            return None
        data = body.to_bytes()
        if acks_are_due and (room := (MAX_DATA - SEAL_BYTES - len(data) - 1) // LONGEST_ACK) > 0:
            bare, data = data, replace(body, acks=self._inbox.take_acks(min(room, _MOST_ACKS))).to_bytes()
            share = _CONTROL_SHARE if self.queue.count else 1
            self._acks_at = now + min(air_time(medium, len(data) - len(bare)) / share, _LONGEST_ACK_GAP)
        data = self._cipher.seal(self._address, data) if self._cipher else data
        return Outgoing(
            next(self._sequences), data, True, superframe, None if isinstance(item, Waiting) else item
        )

    def settle(self, packets: list[Outgoing], in_step: bool, now: float) -> None:
        for packet in packets if in_step else reversed(packets):
            item = packet.item
            if in_step:
                if isinstance(item, Flight):
                    self.repair.left(item, now)
            elif isinstance(item, Flight):
                self.repair.did_not_leave(item)
            elif isinstance(item, Waiting):
                repeat = item.repeat or Repeat(packet.sequence, packet.superframe, item.payload)
                self.first.appendleft(replace(item, repeat=repeat))
            elif isinstance(item, Body):
                self.relays.report_again()
            elif not packet.has_header:
                self._call_sign_at = now

    def _next(self, medium: Medium, now: float) -> Waiting | Flight | Body | None:
        if self._settings.hops > 1:
            least_gap = (
                air_time(medium, 3 * len(self._neighbors.present)) / _CONTROL_SHARE if self.queue.count else 0
            )
            if report := self.relays.take_report(now, least_gap):
                return Body(report=tuple(itertools.islice(report.values(), 255)))
        if self.first:
            return self.first.popleft()
        if self.repair.due:
            return self.repair.due.popitem(last=False)[0]
        while len(self.repair.flights) < MOST_OPEN and (waiting := self.queue.take(now)):
            self.repairs = bool(waiting.ticket is not None or waiting.to or waiting.flood)
            if not (self.repairs or self._cipher):
                return waiting
            if flight := self._launch(waiting, now):
                self.repair.open(
                    flight, _ROUND_TRIP + 2 * air_time(medium, len(waiting.payload) if waiting.flood else 40)
                )
                return flight
        return None

    def _launch(self, waiting: Waiting, now: float) -> Flight | None:
        """None for a packet that need not be relayed after all."""
        flood, (body, sighting) = waiting.flood, waiting.relayed or (None, Sighting(0))
        if body is None:
            asked: tuple[int, ...] = (waiting.to,) if waiting.to else ()
            body = Body(waiting.payload, next(self._numbers), waiting.ticket is not None, asked)
        origin = flood.origin if flood else self._address
        if waiting.relayed:
            sighting.is_decided = True
            if self.relays.all_have(sighting) or (origin, body.number) in self.repair.flights:
                if self._address in sighting.named:
                    self._inbox.owe_ack((origin, body.number))
                return None
        relays: tuple[int, ...] | None = ()
        if flood:
            hops, sighting.was_sent = sighting.hops + 1, True
            relays, asked = self.relays.choose(sighting, hops == flood.limit, self.repair.deaf, now)
            body = replace(
                body, flood=replace(flood, hops=hops, relays=relays), asked=() if body.confirm else asked
            )
        if body.confirm:
            flight = Flight(origin, body, self._neighbors.present.keys() - sighting.senders, _CONFIRMED_TRIES)
        else:
            expires = now + _BRIEF_SECONDS if waiting.to or (flood and flood.droppable) else math.inf
            flight = Flight(origin, body, {*body.asked, *(relays or ())}, _BRIEF_TRIES, expires)
        flight.ticket = waiting.ticket
        self.unconfirmed += waiting.ticket is not None
        if waiting.order is not None and not flood:
            self._chain(flight, waiting.order)
        return flight

    def _chain(self, flight: Flight, order: Hashable) -> None:
        if (latest := self._latest.get(order)) and flight.body.number - latest.body.number <= MAX_FOLLOWS:
            flight.body = replace(flight.body, follows=flight.body.number - latest.body.number)
        self._latest[order], self._orders[flight] = flight, order

    def _close(self, flight: Flight) -> None:
        if self._latest.get(order := self._orders.pop(flight, None)) is flight:
            del self._latest[order]
        if flight.ticket is not None:
            self.unconfirmed -= 1
            outcomes = tuple(sorted(flight.delivered)), tuple(sorted(flight.missed))
            self.receipts.append(Receipt(flight.ticket, *outcomes, flight.body.payload))
