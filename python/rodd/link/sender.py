"""The sending half of a link: what goes next, and with which header."""

from __future__ import annotations

import itertools
import math
import secrets
import sys
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, replace

from rodd.link.call_sign import Identifier
from rodd.link.cipher import SEAL_BYTES, Cipher
from rodd.link.congestion import CongestionControl
from rodd.link.flows import Entry, Flow
from rodd.link.header import LONGEST_ACK, MAX_LISTED, Body, Repeat
from rodd.link.inbox import Inbox, Relaying
from rodd.link.medium import MAX_DATA, Medium, Outgoing, air_time
from rodd.link.neighbors import Neighbors
from rodd.link.order import Chains
from rodd.link.packets import Receipt
from rodd.link.queue import FairQueue
from rodd.link.relay import Relays, Sighting
from rodd.link.repair import BRIEF_TRIES, MOST_OPEN, Flight, Repair
from rodd.link.settings import LinkSettings
from rodd.link.topics import Tag
from rodd.link.waiting import Waiting
from rodd.link.window import RelayWindows

MOST_RECEIPTS = 65_536

_CONFIRMED_TRIES, _BRIEF_SECONDS = 16, 2.0
_ORDERED_TRIES, _ORDERED_SECONDS = 11, 4.0  # for TCP, to which a loss costs more than a wait
# A repair holds TCP's data at the receiver, and TCP then sends as much in one burst. With less, CoDel drops
# from those bursts. More only lengthens that flow's own delay.
_ORDERED_PATIENCE = 4.0
_ROUND_TRIP = 0.4  # seconds, besides the answer's own air time, until it has been measured
# While data waits, acknowledgements and reports may each take this share of the air. More repairs sooner.
_CONTROL_SHARE = 0.02
_LONGEST_ACK_GAP, _MOST_ACKS = 0.4, 16
_TURN_BYTES = 64  # A flow's turn is the air of a packet this long. More makes the others wait longer.
_NUMBER_BYTES, _FLOOD_BYTES = 6, 6  # of a header, about


@dataclass(frozen=True)
class _Plain:
    """A packet with no header that has had its turn."""

    flow: Flow[Waiting | Flight]
    entry: Entry[Waiting | Flight]
    waiting: Waiting


class Sender:
    """It owns the flights of its `repair`. Its caller holds the link's lock, and sets `now` and `medium`."""

    def __init__(
        self,
        address: int,
        settings: LinkSettings,
        medium: Medium,
        cipher: Cipher | None,
        inbox: Inbox,
        neighbors: Neighbors,
    ) -> None:
        self._address, self._settings, self._cipher = address, settings, cipher
        self._inbox, self._neighbors = inbox, neighbors
        self.medium, self.now = medium, 0.0
        self.queue: FairQueue[Waiting | Flight] = FairQueue(medium.cost(_TURN_BYTES), self._expire)
        self.repair, self.relays = Repair(address, self), Relays(address)
        self.identifier, self.congestion = Identifier(settings.call_sign), CongestionControl(address)
        self.receipts: deque[Receipt] = deque(maxlen=MOST_RECEIPTS)
        self.unconfirmed = self.expired = 0
        self.repairs = settings.hops > 1  # whether the latest payload is repeated if it is lost
        self._chains, self._windows = Chains(), RelayWindows()
        self._sequences, self._numbers = itertools.count(), itertools.count(secrets.randbits(39))
        self._acks_at, self._time_lost_at = 0.0, -math.inf
        self._acks_wait = False  # behind a plain packet, on which they cannot ride
        self._acks_lead = 0  # the air that they have taken ahead of plain packets

    def entry(
        self, waiting: Waiting, stream: Hashable = None, is_first: bool = True
    ) -> Entry[Waiting | Flight]:
        """Its place in the queue, which counts the air of its headers too."""
        size = len(waiting.payload)
        header = _NUMBER_BYTES * self._has_header(waiting) + _FLOOD_BYTES * bool(waiting.flood)
        cost = self.medium.cost(min(size + header + SEAL_BYTES * bool(self._cipher), MAX_DATA))
        patience = _ORDERED_PATIENCE if waiting.is_ordered_datagram else 1.0
        return Entry(waiting, size, cost, self.now, waiting.expires, stream, is_first, patience)

    def is_held_back(self, flow: Flow[Waiting | Flight]) -> bool:
        """Whether its relays must pass on what they have, before it sends more."""
        return not self._windows.is_open(flow.name, self.medium.pace, self.now)

    def pull_call_sign(self, superframe: int) -> Outgoing | None:
        text = self.identifier.take(self.now)
        return Outgoing(next(self._sequences), text, False, superframe, self.identifier) if text else None

    def pull(self, superframe: int) -> Outgoing | None:
        # Half a packet's worth cannot wait, since the other half repeats the last ones.
        least_owed = 1 if self.now >= self._acks_at else _MOST_ACKS // 2
        is_acks_turn = self._acks_wait and not self._acks_lead and self._inbox.owed_acks >= least_owed
        item = None if is_acks_turn else self._next()
        acks_are_due = self._inbox.owed_acks >= least_owed
        self._acks_wait = acks_are_due and isinstance(item, _Plain)
        if isinstance(item, _Plain):  # It must stay plain, for older radios.
            self._acks_lead, repeat = max(self._acks_lead - item.entry.cost, 0), item.waiting.repeat
            data = repeat.to_bytes() if repeat else item.waiting.payload
            return Outgoing(next(self._sequences), data, bool(repeat), superframe, item)
        if not (item or acks_are_due):
            return None
        body = self._body_of(item) if isinstance(item, Flight) else item or Body()
        data = self._with_acks(body) if acks_are_due else body.to_bytes()
        data = self._cipher.seal(self._address, data) if self._cipher else data
        self._acks_lead += is_acks_turn and self.medium.cost(len(data))
        return Outgoing(next(self._sequences), data, True, superframe, item)

    def settle(self, packets: list[Outgoing], in_step: bool) -> None:
        for packet in packets if in_step else reversed(packets):
            item = packet.item
            if isinstance(item, Identifier):
                item.settle(in_step)
            elif not in_step:
                self._try_again(packet)
            elif isinstance(item, Flight):
                self.repair.left(item, self.now)
                # All of TCP's window waits for a lost segment, so its repeats go in pairs, a moment apart.
                if item.waiting.is_ordered_datagram and item.tries % 2 == 0 and item.tries < item.most_tries:
                    self.repair.repeat(item)
            elif isinstance(item, _Plain) and item.waiting.ticket is not None:
                self.receipts.append(Receipt(item.waiting.ticket, (), (), item.waiting.payload))

    def end_lifetimes(self) -> None:
        """Nobody knows how long the packets have waited."""
        for flight in self.repair.flights.values():
            flight.expires = flight.expires if flight.waiting.expires == math.inf else -math.inf
        self._time_lost_at = self.now
        self.queue.expire(sys.float_info.max)

    def lose_relay(self, address: int) -> None:
        """It has said that it does not relay."""
        for flight in [one for one in self.repair.flights.values() if address in one.relays]:
            self.relay_is_done(flight, address, has_failed=True)

    def send_again(self, flight: Flight, is_next: bool) -> None:
        flight.is_due = True
        entry: Entry[Waiting | Flight] = Entry(flight, 0, flight.cost, self.now, flight.expires)
        self.queue.put_back(flight.flow, entry, is_next)

    def cancel(self, flight: Flight) -> None:
        flight.is_due = False
        self.queue.cancel(flight.flow.name, flight)

    def relay_is_done(self, flight: Flight, address: int, has_failed: bool) -> None:
        others = self._other_relays(flight, address) if has_failed and self.now <= flight.expires else set()
        self._windows.set_relays(flight, flight.relays - {address} | others, self.now)
        if others:
            flight.most_tries = max(flight.most_tries, flight.tries + BRIEF_TRIES)
            self._ask(flight, others)
            self.repair.repeat(flight)

    def close(self, flight: Flight) -> None:
        self.cancel(flight)
        after, waiting = self._chains.remove(flight), flight.waiting
        # Whoever never got this one holds the next for it, until told that it need not.
        if after and self.repair.holders(after) - flight.delivered:
            self.repair.repeat(after)
        self.unconfirmed -= waiting.confirm and waiting.ticket is not None
        is_expired = not (flight.tries or flight.delivered)
        self.expired += is_expired and waiting.topic is None and waiting.expires < math.inf
        if waiting.ticket is not None:
            delivered, missed = flight.delivered, flight.given_up - flight.delivered
            lists = (tuple(sorted(one)) if waiting.confirm else () for one in (delivered, missed))
            self.receipts.append(
                Receipt(waiting.ticket, next(lists), next(lists), waiting.payload, is_expired)
            )

    def _next(self) -> _Plain | Flight | Body | None:
        if self._settings.hops > 1:
            size = 3 * len(self._neighbors.present) or 1
            least_gap = air_time(self.medium, size) / _CONTROL_SHARE if self.queue.count else 0
            if report := self.relays.take_report(self.now, least_gap):
                return Body(report=tuple(itertools.islice(report.values(), 255)))
        while turn := self.queue.take(self.now, self._may_go):
            flow, entry = turn
            item: _Plain | Flight | None
            if isinstance(entry.item, Flight):
                item, entry.item.is_due = entry.item, False
            else:
                self.repairs = (waiting := entry.item).is_repaired
                has_header = self._has_header(waiting)
                item = self._launch(waiting, flow, entry.cost) if has_header else _Plain(flow, entry, waiting)
            if item:
                self.congestion.spend(flow.is_paced * entry.cost / self.medium.pace)
                return item
        return None

    def _may_go(self, flow: Flow[Waiting | Flight]) -> bool:
        if flow.entries or flow.again:
            if flow.is_paced and not self.congestion.may_send:
                return False
            return bool(flow.again) or not (self.is_held_back(flow) or len(self.repair.flights) >= MOST_OPEN)
        return True  # out of the line

    def _has_header(self, waiting: Waiting) -> bool:
        return bool(waiting.confirm or waiting.to or waiting.flood or self._cipher)

    def _launch(self, waiting: Waiting, flow: Flow[Waiting | Flight], cost: int) -> Flight | None:
        """None for a packet that need not be relayed after all."""
        flood, (body, sighting) = waiting.flood, waiting.relayed or (None, Sighting(0))
        if body is None:
            body = Body(
                waiting.payload, next(self._numbers), waiting.confirm, (waiting.to,) if waiting.to else ()
            )
        flight = Flight(flood.origin if flood else self._address, body, waiting, flow, cost, sighting)
        if waiting.relayed and not self._must_relay(flight):
            return None
        relays: tuple[int, ...] | None = ()
        if flood:
            hops = sighting.hops + 1
            relays, asked = self.relays.choose(
                sighting, hops == flood.limit, self._unfit(), self.repair.deaf, self.now
            )
            asked = asked if waiting.is_repaired and not body.confirm else ()
            flight.body = body = replace(body, flood=replace(flood, hops=hops, relays=relays), asked=asked)
            self._windows.set_relays(flight, set() if flood.droppable else set(relays or ()), self.now)
        else:
            self._chains.add(flight)
        if waiting.is_ordered_datagram:
            flight.most_tries, flight.expires = _ORDERED_TRIES, self.now + _ORDERED_SECONDS
        elif waiting.to or (flood and flood.droppable):
            flight.expires = self.now + _BRIEF_SECONDS
        flight.expires = min(flight.expires, waiting.expires)
        self.repair.open(flight)
        if waiting.is_repaired:
            self._ask(flight, {*body.asked, *(relays or ())})
        if body.confirm:
            flight.most_tries = _CONFIRMED_TRIES
            self._ask(flight, self._neighbors.present.keys() - sighting.senders)
            self.unconfirmed += waiting.ticket is not None
        return flight

    def _must_relay(self, flight: Flight) -> bool:
        """Either way its senders learn that this radio is done with it: from the copy, or by being told."""
        sighting, name = flight.sighting, flight.name
        self._inbox.set_relaying(name, Relaying.DONE)
        sighting.was_sent = not (self.relays.all_have(sighting) or name in self.repair.flights)
        if sighting.was_sent:
            self._inbox.excuse_ack(name)
        elif self._address in sighting.named and flight.waiting.is_repaired:
            self._inbox.owe_ack(name)
        return sighting.was_sent

    def _ask(self, flight: Flight, addresses: set[int]) -> None:
        answer = len(flight.body.payload) if flight.body.flood else 40
        self.repair.ask(flight, addresses, _ROUND_TRIP + 2 * air_time(self.medium, answer))

    def _unfit(self) -> set[int]:
        """The neighbours that would not relay what this radio sends."""
        in_the_clear = (a for a, one in self._neighbors.present.items() if one.encrypts is False)
        return set(in_the_clear if self._settings.encrypt else ())

    def _other_relays(self, flight: Flight, failed: int) -> set[int]:
        """Name those that reach whom the failed one was to reach."""
        flood = flight.body.flood
        assert flood
        kept = set(flood.relays or ()) - {failed}
        sighting = replace(flight.sighting, named=flight.sighting.named | kept)
        unfit = self._unfit() | flight.given_up | {failed, *self.repair.deaf}
        others, _ = self.relays.choose(sighting, False, unfit, (), self.now)
        others = (others or ())[: MAX_LISTED - len(kept) - len(flight.body.asked)]
        flight.body = replace(flight.body, flood=replace(flood, relays=(*sorted(kept), *others)))
        return set(others)

    def _body_of(self, flight: Flight) -> Body:
        if flight.waiting.topic is not None and flight.body.flood:
            return replace(
                flight.body, follows=Tag(flight.waiting.topic, flight.waiting.expires - self.now).field
            )
        return (
            replace(flight.body, follows=follows)
            if (follows := self._chains.follows(flight))
            else flight.body
        )

    def _with_acks(self, body: Body) -> bytes:
        body = replace(body, report=body.report or self.relays.refusal(self.now))
        bare = body.to_bytes()
        if (room := (MAX_DATA - SEAL_BYTES - len(bare) - 1) // LONGEST_ACK) <= 0:
            return bare
        data = replace(body, acks=self._inbox.take_acks(min(room, _MOST_ACKS))).to_bytes()
        share = _CONTROL_SHARE if self.queue.count else 1
        self._acks_at = self.now + min(air_time(self.medium, len(data) - len(bare)) / share, _LONGEST_ACK_GAP)
        return data

    def _try_again(self, packet: Outgoing) -> None:
        """It may not have left in step. An update is left to the next one, as if the air had lost it."""
        item = packet.item
        if isinstance(item, Body):
            self.relays.report_again()
        elif isinstance(item, Flight):
            if item.waiting.topic is None:
                self.repair.repeat(item, is_next=True)
            else:
                self.repair.abandon(item)
        elif isinstance(item, _Plain) and (waiting := item.waiting).topic is None:
            repeat = waiting.repeat or Repeat(packet.sequence, packet.superframe, waiting.payload)
            entry = replace(item.entry, item=replace(waiting, repeat=repeat))
            if entry.queued_at <= self._time_lost_at and entry.expires < math.inf:
                entry = replace(entry, expires=-math.inf)
            self.queue.put_back(item.flow, entry, is_next=True)

    def _expire(self, item: Waiting | Flight) -> None:
        if isinstance(item, Flight):
            self.repair.abandon(item)
            return
        self.expired += 1
        if item.ticket is not None:
            self.receipts.append(Receipt(item.ticket, (), (), item.payload, expired=True))
