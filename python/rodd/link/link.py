"""One radio's link: programs queue payloads, and a modem pulls packets and hands up what it hears."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace

from rodd.errors import InputError, QueueFullError
from rodd.link.cipher import Cipher, WrongKeyError, in_the_clear
from rodd.link.header import AUTHENTICATED, ENCRYPTED, REPEAT, Body, Flood, MalformedError, Repeat
from rodd.link.inbox import Inbox
from rodd.link.medium import Incoming, Medium, Outgoing, air_time
from rodd.link.neighbors import NeighborRecord, Neighbors
from rodd.link.packets import MAX_PAYLOAD, Packet, Receipt, check_payload
from rodd.link.sender import MOST_RECEIPTS, Sender, Waiting
from rodd.link.settings import CALL_SIGN, LinkSettings

# In seconds.
_TICK, _SURVEY = 0.02, 0.25
_PATIENCE = 5.0  # with a silent neighbour, besides the air time of its longest packet; a restart takes less
_HOLD, _BRIEF_HOLD = 4.0, 1.5  # for an earlier packet, when all neighbours or only one were asked
_WARNING = 10.0
_RELAY_FLOWS = 16  # Origins share these, so that one cannot fill a relay's queue against the rest.

_WRONG_KEY = "packets from {} fail the group key's check, and are dropped: give every radio the same key"
_NO_KEY_THERE = "{} sends without the group key, so its packets are dropped: give it the key"
_NO_KEY_HERE = "{} sends under a group key, which this radio lacks: give it with --key"
_UNREADABLE = "{} sends link headers that this version cannot read: run the same gr-rodd on all"
_DEAF = "{} acknowledges nothing: check that it hears this radio, has its key, and runs 0.3 or later"
_ENCRYPTS = "{} encrypts, so this radio, which may not, relays none of its packets: set all radios alike"
_IN_THE_CLEAR = "{} does not encrypt, so it relays nothing that is encrypted: set all radios alike"
_RELAY_FULL = (
    "packets come faster than this radio can relay them, so some are dropped: send less, or fewer hops"
)
_RECEIPTS_LOST = f"{MOST_RECEIPTS:,} receipts are unread, so the oldest are being dropped: read them"


class LinkLayer:
    """It is its modem's `PacketSource`. Any thread may call it. Time is what `advance` has been told of.

    `address` is None for a radio that only listens. A `flow` is any name for packets that keep their order.
    """

    def __init__(self, address: int | None, settings: LinkSettings, medium: Medium) -> None:
        self.address, self._settings, self.medium = address, settings, medium
        key = self._settings.key
        self._cipher = None if key is None else Cipher(key, self._settings.encrypt)
        self._inbox, self._neighbors = Inbox(), Neighbors()
        self._sender = Sender(address or 0, self._settings, self._cipher, self._inbox, self._neighbors)
        self._lock, self._tickets = threading.Lock(), itertools.count(1)
        self._now = self._ticked_at = 0.0
        self._surveyed_at = self._relay_full_at = -math.inf
        self.on_queued: list[Callable[[bytes], object]] = []  # called with each of the user's payloads
        self.on_pulled: list[Callable[[Outgoing], object]] = []

    def send(self, payload: bytes, flow: Hashable = None, confirm: bool = False) -> int | None:
        """Queue a packet that will not be dropped, or raise. With `confirm`, returns its ticket."""
        self._check_address()
        payload, queue, flow = check_payload(payload), self._sender.queue, ("send", flow)
        with self._lock:
            if not self._has_room(flow, payload):
                raise QueueFullError(
                    f"the transmit queue is full ({queue.cost_of(flow)} {self.medium.unit} are waiting)"
                )
            ticket = next(self._tickets) if confirm else None
            waiting = Waiting(payload, ticket, order=flow if confirm else None, flood=self._flood(False))
            queue.put(flow, self._weighed(waiting), self._now)
        self._tell_queued([payload])
        return ticket

    def offer(
        self,
        payloads: list[bytes],
        flow: Hashable,
        to: int | None = None,
        in_order: bool = False,
        floods: bool = False,
    ) -> None:
        """Queue packets that may be dropped, all together. They are repaired for the neighbour `to`."""
        self._check_address()
        flow, flood = ("offer", flow), self._flood(True) if floods else None
        with self._lock:
            to = to if to in self._neighbors.present else None
            order = flow if to and in_order else None
            items = [self._weighed(Waiting(check_payload(one), None, to, order, flood)) for one in payloads]
            self._sender.queue.offer(flow, items, self._now)
        self._tell_queued(payloads)

    def receipts(self) -> list[Receipt]:
        """The new ones."""
        receipts = self._sender.receipts
        with self._lock:
            return [receipts.popleft() for _ in range(len(receipts))]

    def wait_of(self, flow: Hashable) -> float:
        """The seconds of air that what was sent in this flow still needs."""
        return self._sender.queue.cost_of(("send", flow)) / self.medium.pace

    @property
    def queued(self) -> int:
        return self._sender.queue.count + len(self._sender.first) + len(self._sender.repair.due)

    @property
    def backlog(self) -> int:
        return self._sender.queue.cost

    @property
    def unconfirmed(self) -> int:
        return self._sender.unconfirmed

    @property
    def repairs(self) -> bool:
        return self._sender.repairs

    @property
    def dropped(self) -> int:
        """Of the groups that were offered."""
        return self._sender.queue.dropped

    def delivery_rate(self, address: int) -> float | None:
        return neighbor.delivery.value if (neighbor := self._neighbors.present.get(address)) else None

    def warnings(self) -> list[str]:
        with self._lock:
            warnings = self._neighbors.complaints(dict.fromkeys(self._sender.repair.deaf, _DEAF))
        warnings += [_RELAY_FULL] * (self._now < self._relay_full_at + _WARNING)
        return warnings + [_RECEIPTS_LOST] * (len(self._sender.receipts) == MOST_RECEIPTS)

    def pull(self, superframe: int) -> Outgoing | None:
        with self._lock:
            packet = self._sender.pull(self.medium, superframe, self._now)
        if packet:
            for watcher in self.on_pulled:
                watcher(packet)
        return packet

    def settle(self, packets: list[Outgoing], in_step: bool) -> None:
        with self._lock:
            self._sender.settle(packets, in_step, self._now)

    def receive(self, arrivals: Iterable[Incoming], heard: Iterable[tuple[int, float]] = ()) -> list[Packet]:
        """Take in a superframe's packets, and each neighbour's address and SNR in it."""
        with self._lock:
            for address, snr_db in heard:
                self._neighbors.measure(address, snr_db, self.medium.sequences, self._now)
            return [packet for arrival in arrivals for packet in self._take(arrival)]

    def knows(self, address: int) -> bool:
        return address in self._neighbors.present

    def advance(self, seconds: float, medium: Medium) -> list[Packet]:
        """Time has passed, and the modem is now like this. Returns the packets that have waited enough."""
        self._now, self.medium = self._now + seconds, medium
        if (now := self._now) < self._ticked_at + _TICK:
            return []
        with self._lock:
            self._ticked_at, sender = now, self._sender
            if now >= self._surveyed_at + _SURVEY:
                self._surveyed_at = now
                self._neighbors.forget(now)
                sender.queue.age(now)
                if self._settings.hops > 1:
                    present = self._neighbors.present.items()
                    sender.relays.update({a: one.level(medium.sensitivity_db) for a, one in present}, now)
            sender.repair.tick(now, _PATIENCE + air_time(medium, MAX_PAYLOAD), self._neighbors.present)
            return self._inbox.release(now)

    def _take(self, arrival: Incoming) -> list[Packet]:
        neighbor = self._neighbors.note(arrival.via, arrival.snr_db, self.medium.sequences, self._now)
        if not arrival.is_repeat:
            neighbor.delivery.count(arrival.sequence)
        try:
            if not (data := self._unseal(arrival, neighbor)):
                return []
            packets = self._read(arrival, data)
        except (WrongKeyError, MalformedError) as error:
            neighbor.complaint = _WRONG_KEY if isinstance(error, WrongKeyError) else _UNREADABLE
            return []
        neighbor.complaint = self._mismatch(arrival)
        return packets

    def _mismatch(self, arrival: Incoming) -> str | None:
        if self._settings.hops == 1 or not self._cipher or _is_encrypted(arrival) == self._settings.encrypt:
            return None
        return _IN_THE_CLEAR if self._settings.encrypt else _ENCRYPTS

    def _unseal(self, arrival: Incoming, neighbor: NeighborRecord) -> bytes | None:
        is_sealed = arrival.has_header and arrival.data[0] in (AUTHENTICATED, ENCRYPTED)
        if self._cipher and is_sealed:
            return self._cipher.open(arrival.via, arrival.data)
        if not (self._cipher or is_sealed):
            return arrival.data
        # A radio that sends could not answer, so only a listener reads what is in the clear.
        if is_sealed and self.address is None and (clear := in_the_clear(arrival.data)):
            return clear
        if not CALL_SIGN.fullmatch(arrival.data):
            neighbor.complaint = _NO_KEY_HERE if is_sealed else _NO_KEY_THERE
        return None

    def _read(self, arrival: Incoming, data: bytes) -> list[Packet]:
        if arrival.has_header and data[0] != REPEAT:
            return self._read_body(arrival, Body.parse(data))
        recent, sequence, superframe = (
            self._neighbors.recent(arrival.via),
            arrival.sequence,
            arrival.superframe,
        )
        if arrival.has_header:
            repeat = Repeat.parse(data)
            sequence, superframe, data = (
                repeat.sequence % self.medium.sequences,
                repeat.superframe,
                repeat.payload,
            )
        elif len(data) > MAX_PAYLOAD:
            raise MalformedError
        if (arrival.has_header or arrival.is_repeat) and recent.has(
            sequence, data, None if arrival.is_repeat else superframe
        ):
            return []
        recent.note(sequence, data, superframe)
        return [Packet(arrival.via, data, arrival.snr_db, arrival.frequency_offset, arrival.frame)]

    def _read_body(self, arrival: Incoming, body: Body) -> list[Packet]:
        via, flood, now = arrival.via, body.flood, self._now
        for ack in body.acks:
            self._sender.repair.acknowledge(via, ack, now)
        if body.report:
            self._sender.relays.note_report(via, body.report)
        if not body.payload:
            return []
        name = flood.origin if flood else via, body.number
        if flood:
            self._sender.repair.heard(via, name, now)
            if flood.origin == self.address:
                return []
            self._relay(via, body, flood, _is_encrypted(arrival))
        is_asked = self.address is not None and (body.confirm or self.address in body.asked)
        if is_asked:
            self._inbox.owe_ack(name)
        quality = arrival.snr_db, arrival.frequency_offset, arrival.frame
        packet = Packet(name[0], body.payload, *quality, via, flood.hops if flood else 1)
        hold = (_HOLD if body.confirm else _BRIEF_HOLD) + 2 * air_time(self.medium, len(body.payload))
        return self._inbox.accept(name, packet, body.follows * is_asked, now + hold)

    def _relay(self, via: int, body: Body, flood: Flood, is_secret: bool) -> None:
        if self.address is None:
            return
        is_named, name = self.address in (flood.relays or ()), (flood.origin, body.number)
        sighting, is_repeat = self._sender.relays.note_copy(via, body.number, flood)
        may_volunteer = flood.relays is None or self._sender.relays.leaves_out_a_neighbor(sighting, self._now)
        # Nothing is passed on with less protection than it came with.
        may_relay = self._settings.hops > 1 and (self._settings.encrypt or not is_secret)
        if not may_relay or sighting.hops >= flood.limit or sighting.is_decided:
            # The sender listens for a copy. If ours has just gone, it will hear that, or else ask again.
            if is_named and (is_repeat or not sighting.was_sent):
                self._inbox.owe_ack(name)
        elif not sighting.is_queued and (is_named or (may_volunteer and not self._inbox.has(name))):
            bare = Body(body.payload, body.number, body.confirm)
            item = self._weighed(
                Waiting(body.payload, flood=replace(flood, relays=None), relayed=(bare, sighting))
            )
            flow = "relay", flood.origin % _RELAY_FLOWS, flood.droppable
            if flood.droppable:
                self._sender.queue.offer(flow, [item], self._now)
            elif self._has_room(flow, body.payload):
                self._sender.queue.put(flow, item, self._now)
            else:
                self._relay_full_at = self._now
                return
            sighting.is_queued = True

    def _flood(self, droppable: bool) -> Flood | None:
        hops = self._settings.hops
        return Flood(self.address or 0, 1, hops, droppable=droppable) if hops > 1 else None

    def _has_room(self, flow: Hashable, payload: bytes) -> bool:
        return self._sender.queue.cost_of(flow) + self.medium.cost(len(payload)) <= self.medium.queue_limit

    def _weighed(self, waiting: Waiting) -> tuple[Waiting, int, int]:
        return waiting, len(waiting.payload), self.medium.cost(len(waiting.payload))

    def _check_address(self) -> None:
        if self.address is None:
            raise InputError("a radio without an address only listens; give it one to send")

    def _tell_queued(self, payloads: list[bytes]) -> None:
        for watcher, payload in itertools.product(self.on_queued, payloads):
            watcher(payload)


def _is_encrypted(arrival: Incoming) -> bool:
    return arrival.has_header and arrival.data[0] == ENCRYPTED
