"""One radio's link: programs queue payloads, and a modem pulls packets and hands up what it hears."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterable

from rodd.errors import InputError, QueueFullError
from rodd.link.cipher import Cipher
from rodd.link.header import Flood
from rodd.link.inbox import Inbox
from rodd.link.intake import Intake
from rodd.link.medium import AirLoad, Incoming, Medium, Outgoing, air_time
from rodd.link.neighbors import Neighbors
from rodd.link.packets import MAX_PAYLOAD, Packet, Receipt, check_lifetime, check_payload
from rodd.link.sender import MOST_RECEIPTS, Sender
from rodd.link.settings import LinkSettings
from rodd.link.topics import MOST_TOPICS, TopicNumbers
from rodd.link.waiting import Waiting

# In seconds.
_TICK, _SURVEY = 0.02, 0.25
_PATIENCE = 5.0  # with a silent neighbour, besides the air time of its longest packet; a restart takes less
_WARNING = 10.0
_BACKLOG = 2.0  # of air in a flow that its relays hold back; with less it is only a burst

_DEAF = "{} acknowledges nothing: check that it hears this radio, has its key, and runs 0.3 or later"
_REFUSES = "{} has stopped relaying, so others are used if there are any: give every radio the same hops"
_HELD_BACK = "the relays cannot pass packets on as fast as they come, so they wait here: send less"
_RELAY_FULL = (
    "packets come faster than this radio can relay them, so some are refused: send less, or fewer hops"
)
_RECEIPTS_LOST = f"{MOST_RECEIPTS:,} receipts are unread, so the oldest are being dropped: read them"


class LinkLayer:
    """It is its modem's `PacketSource`. Any thread may call it. Time is what `advance` has been told of.

    `address` is None for a radio that only listens. A `flow` is any name for packets that keep their order.
    """

    def __init__(self, address: int | None, settings: LinkSettings, medium: Medium) -> None:
        self.address, self._settings = address, settings
        cipher = None if settings.key is None else Cipher(settings.key, settings.encrypt)
        self._inbox, self._neighbors = Inbox(), Neighbors()
        self._sender = Sender(address or 0, settings, medium, cipher, self._inbox, self._neighbors)
        self._intake = Intake(address, settings, cipher, self._inbox, self._neighbors, self._sender)
        self._lock, self._tickets, self._topics = threading.Lock(), itertools.count(1), TopicNumbers()
        self._ticked_at, self._surveyed_at, self._held_back_at = 0.0, -math.inf, -math.inf
        self._replaced = self._paced_cost = 0
        self.only_identifies = False  # The radio may not send data, so only its call sign is pulled.
        self.on_queued: list[Callable[[bytes], object]] = []  # called with each of the user's payloads
        self.on_pulled: list[Callable[[Outgoing], object]] = []

    @property
    def medium(self) -> Medium:
        return self._sender.medium

    def send(
        self, payload: bytes, flow: Hashable = None, confirm: bool = False, lifetime: float | None = None
    ) -> int | None:
        """Queue a packet that only its `lifetime` can drop, or raise. Either option gets it a ticket."""
        self._check_address()
        payload, sender, flow = check_payload(payload), self._sender, ("send", flow)
        seconds = math.inf if lifetime is None else check_lifetime(lifetime)
        with self._lock:
            self._check_room(flow, payload)
            ticket = next(self._tickets) if confirm or lifetime is not None else None
            order, flood = flow if confirm else None, self._flood(droppable=False)
            waiting = Waiting(payload, ticket, bool(confirm), sender.now + seconds, order=order, flood=flood)
            sender.queue.put(flow, sender.entry(waiting))
        self._tell_queued([payload])
        return ticket

    def publish(
        self, payload: bytes, topic: Hashable = 0, lifetime: float = 1.0, flow: Hashable = None
    ) -> bool:
        """Queue a topic's newest value. Returns whether it replaced one that was waiting.

        The topics of one `flow` share its turn.
        """
        self._check_address()
        payload, lifetime, sender = check_payload(payload), check_lifetime(lifetime), self._sender
        try:
            hash(topic)
        except TypeError:
            raise InputError(f"a topic must be a number, a text or a tuple, not {topic!r}") from None
        with self._lock:
            updates = sender.queue.updates(flow := ("publish", flow))
            if not updates.has(topic):
                self._check_room(flow, payload)
                if len(updates.entries) >= MOST_TOPICS:
                    raise QueueFullError(f"updates of {MOST_TOPICS} topics are waiting, which is the most")
            number, flood = self._topics.of((flow, topic)), self._flood(droppable=True)
            entry = sender.entry(
                Waiting(payload, expires=sender.now + lifetime, topic=number, flood=flood), topic
            )
            has_replaced, self._paced_cost = updates.renew(entry), entry.cost
            self._replaced += has_replaced
        self._tell_queued([payload])
        return has_replaced

    def offer(
        self,
        payloads: list[bytes],
        flow: Hashable,
        to: int | None = None,
        in_order: bool = False,
        floods: bool = False,
        outdates: Callable[[bytes], bool] | None = None,
    ) -> None:
        """Queue packets that may be dropped, all together. They are repaired for the neighbour `to`.

        They take the place of the flow's last waiting payload, if `outdates` is true of that.
        """
        self._check_address()
        flow, flood, sender = ("offer", flow), self._flood(True) if floods else None, self._sender
        with self._lock:
            to = to if to in self._neighbors.present else None
            order = flow if to and in_order else None
            entries = [
                sender.entry(Waiting(check_payload(one), to=to, order=order, flood=flood), flow, not index)
                for index, one in enumerate(payloads)
            ]
            if outdates:
                sender.queue.withdraw_last(
                    flow, lambda one: isinstance(one, Waiting) and outdates(one.payload)
                )
            sender.queue.offer(flow, entries, sender.now)
            self._paced_cost = sum(entry.cost for entry in entries)
        self._tell_queued(payloads)

    def receipts(self) -> list[Receipt]:
        """The new ones."""
        receipts = self._sender.receipts
        with self._lock:
            return [receipts.popleft() for _ in range(len(receipts))]

    def identify(self) -> None:
        """Send the call sign next, if there is one."""
        with self._lock:
            self._sender.identifier.request()

    @property
    def identifying(self) -> bool:
        """Whether the call sign is due, or has yet to leave the antenna."""
        return self.address is not None and self._sender.identifier.is_pending(self._sender.now)

    def wait_of(self, flow: Hashable) -> float:
        """The seconds of air that what was sent in this flow still needs."""
        return self._sender.queue.cost_of(("send", flow)) / self.medium.pace

    @property
    def queued(self) -> int:
        return self._sender.queue.count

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

    @property
    def replaced(self) -> int:
        """Updates, its own and those that it was to relay."""
        return self._replaced + self._intake.forwarder.replaced

    @property
    def expired(self) -> int:
        return self._sender.expired

    @property
    def load(self) -> float | None:
        return self._sender.congestion.load

    @property
    def allowed_rate(self) -> float | None:
        """Packets a second, of the size of the latest update or datagram."""
        cost = self._paced_cost
        return self._sender.congestion.share * self.medium.pace / cost if cost else None

    def delivery_rate(self, address: int) -> float | None:
        return neighbor.delivery.value if (neighbor := self._neighbors.present.get(address)) else None

    def hears_us(self, address: int) -> bool | None:
        with self._lock:
            if address in self._sender.repair.deaf:
                return False
            neighbor = self._neighbors.present.get(address)
            return neighbor.hears_us(self._sender.now) if neighbor else None

    def warnings(self) -> list[str]:
        since = self._sender.now - _WARNING
        with self._lock:
            present = self._neighbors.present.items()
            more = {a: _REFUSES for a, one in present if one.has_refused and self._settings.hops > 1}
            warnings = self._neighbors.complaints(more | dict.fromkeys(self._sender.repair.deaf, _DEAF))
        warnings += [_HELD_BACK] * (self._held_back_at > since)
        warnings += [_RELAY_FULL] * (self._intake.forwarder.full_at > since)
        return warnings + [_RECEIPTS_LOST] * (len(self._sender.receipts) == MOST_RECEIPTS)

    def pull(self, superframe: int) -> Outgoing | None:
        with self._lock:
            packet = self._sender.pull_call_sign(superframe)
            packet = packet or (None if self.only_identifies else self._sender.pull(superframe))
        if packet:
            for watcher in self.on_pulled:
                watcher(packet)
        return packet

    def settle(self, packets: list[Outgoing], in_step: bool) -> None:
        with self._lock:
            self._sender.settle(packets, in_step)

    def receive(self, arrivals: Iterable[Incoming], heard: Iterable[tuple[int, float]] = ()) -> list[Packet]:
        """Take in a superframe's packets, and each neighbour's address and SNR in it."""
        with self._lock:
            for address, snr_db in heard:
                self._neighbors.measure(address, snr_db, self.medium.sequences, self._sender.now)
            return [packet for arrival in arrivals for packet in self._intake.take(arrival)]

    def measure(self, load: AirLoad) -> None:
        """How full the air was in a superframe."""
        with self._lock:
            self._sender.congestion.measure(load, self._sender.now)

    def knows(self, address: int) -> bool:
        return address in self._neighbors.present

    def lose_time(self) -> None:
        """Time has passed that nobody counted, so whatever has a lifetime may have outlived it."""
        with self._lock:
            self._sender.end_lifetimes()

    def advance(self, seconds: float, medium: Medium) -> list[Packet]:
        """Time has passed, and the modem is now like this. Returns the packets that have waited enough."""
        with self._lock:
            sender = self._sender
            sender.now, sender.medium = (now := sender.now + seconds), medium
            sender.congestion.elapse(seconds)
            if now < self._ticked_at + _TICK:
                return []
            self._ticked_at = now
            if now >= self._surveyed_at + _SURVEY:
                self._survey(now)
            sender.queue.expire(now)
            sender.repair.tick(now, _PATIENCE + air_time(medium, MAX_PAYLOAD), self._neighbors.present)
            return self._inbox.release(now)

    def _survey(self, now: float) -> None:
        self._surveyed_at, sender = now, self._sender
        self._neighbors.forget(now)
        sender.queue.age(now)
        if self._settings.hops > 1:
            present = self._neighbors.present.items()
            sender.relays.update({a: one.level(self.medium.sensitivity_db) for a, one in present}, now)
            long = (flow for flow in sender.queue.flows.values() if flow.cost > _BACKLOG * self.medium.pace)
            if any(map(sender.is_held_back, long)):
                self._held_back_at = now

    def _flood(self, droppable: bool) -> Flood | None:
        hops = self._settings.hops
        return Flood(self.address or 0, 1, hops, droppable=droppable) if hops > 1 else None

    def _check_room(self, flow: Hashable, payload: bytes) -> None:
        waiting, medium = self._sender.queue.cost_of(flow), self.medium
        if waiting + medium.cost(len(payload)) > medium.queue_limit:
            raise QueueFullError(f"the transmit queue is full ({waiting} {medium.unit} are waiting)")

    def _check_address(self) -> None:
        if self.address is None:
            raise InputError("a radio without an address only listens; give it one to send")

    def _tell_queued(self, payloads: list[bytes]) -> None:
        for watcher, payload in itertools.product(self.on_queued, payloads):
            watcher(payload)
