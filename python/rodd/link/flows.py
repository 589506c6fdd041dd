"""The three kinds of flow in the transmit queue. They differ in what they may drop."""

from __future__ import annotations

import math
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rodd.link.topics import MOST_TOPICS

Item = TypeVar("Item")

# CoDel's, in seconds, for a round trip of half a second: lower ones cut delay, and leave TCP idle.
TARGET, INTERVAL = 0.2, 0.6
STALE_SECONDS = 2.0  # By then its sender has repeated it, or no longer cares.
SPARED_BYTES = 3000  # Two full datagrams may wait longer than the target, or TCP would starve on a slow link.
MOST_BYTES = 140_000  # In one flow of datagrams: the fragments of two of the longest.


@dataclass(frozen=True)
class Entry(Generic[Item]):
    item: Item
    size: int  # bytes of payload
    cost: int  # the air that it takes with its headers, in the medium's unit
    queued_at: float
    expires: float = math.inf
    stream: Hashable = None  # its topic or conversation
    is_first: bool = True  # of a group that is of use only whole
    patience: float = 1.0  # It multiplies the times by which a datagram is dropped.


class Flow(Generic[Item]):
    """First in, first out. It drops only what outlives a lifetime that its sender gave it."""

    is_paced = False  # whether congestion control may hold it back

    def __init__(self, name: Hashable) -> None:
        self.name = name
        self.entries: deque[Entry[Item]] = deque()
        self.again: OrderedDict[Item, Entry[Item]] = OrderedDict()  # to be repeated, before the entries
        self.size = self.cost = 0  # of the entries
        self.deficit = 0  # the air that is left of its turn
        self._next_expiry = math.inf

    def append(self, entries: Iterable[Entry[Item]]) -> None:
        for entry in entries:
            self.entries.append(entry)
            self.size, self.cost = self.size + entry.size, self.cost + entry.cost
            self._next_expiry = min(self._next_expiry, entry.expires)

    def put_back(self, entry: Entry[Item], is_next: bool) -> None:
        self.again[entry.item] = entry
        self._next_expiry = min(self._next_expiry, entry.expires)
        if is_next:
            self.again.move_to_end(entry.item, last=False)

    def pop(self) -> Entry[Item]:
        return self.remove(0)

    def expire(self, now: float) -> list[Entry[Item]]:
        """Take out what has waited too long."""
        if now <= self._next_expiry:
            return []
        expired = [entry for entry in (*self.again.values(), *self.entries) if now > entry.expires]
        for entry in expired:
            self.again.pop(entry.item, None)
        self.refill([entry for entry in self.entries if now <= entry.expires])
        return expired

    def refill(self, entries: list[Entry[Item]]) -> None:
        self.entries, self.size, self.cost = deque(), 0, 0
        self._next_expiry = min((entry.expires for entry in self.again.values()), default=math.inf)
        self.append(entries)

    def remove(self, index: int) -> Entry[Item]:
        entry = self.entries[index]
        del self.entries[index]
        self.size, self.cost = self.size - entry.size, self.cost - entry.cost
        return entry


class Updates(Flow[Item]):
    """The newest value of each topic. The topic that was served longest ago goes first."""

    is_paced = True

    def __init__(self, name: Hashable) -> None:
        super().__init__(name)
        self._served: OrderedDict[Hashable, int] = OrderedDict()  # the turn at which each topic last left
        self._turns = 0

    def has(self, topic: Hashable) -> bool:
        return any(entry.stream == topic for entry in self.entries)

    def renew(self, entry: Entry[Item]) -> bool:
        """Put it in place of its topic's value, and say whether one was waiting."""
        index = next((n for n, one in enumerate(self.entries) if one.stream == entry.stream), None)
        if index is not None:
            self.remove(index)
        if entry.stream not in self._served:
            self._serve(entry.stream)
        self.append([entry])
        return index is not None

    def pop(self) -> Entry[Item]:
        turns = [self._served.get(entry.stream, 0) for entry in self.entries]
        entry = self.remove(turns.index(min(turns)))
        self._serve(entry.stream)
        return entry

    def _serve(self, topic: Hashable) -> None:
        self._turns += 1
        self._served[topic] = self._turns
        self._served.move_to_end(topic)
        if len(self._served) > 2 * MOST_TOPICS:
            self._served.popitem(last=False)


class Datagrams(Flow[Item]):
    """CoDel (RFC 8289) keeps it short. It drops a datagram's fragments all together, and counts them once."""

    is_paced = True

    def __init__(self, name: Hashable) -> None:
        super().__init__(name)
        self._drop_at, self._drops = math.inf, 0

    def trim(self, now: float) -> int:
        """Drop what is stale or overflows. Returns how many datagrams that was."""
        dropped = 0
        while self.size > MOST_BYTES or self._waited(now) > STALE_SECONDS:
            self._drop()
            dropped += 1
        return dropped

    def control_delay(self, now: float) -> int:
        """The same for what CoDel drops, as a datagram is about to leave."""
        dropped = self.trim(now)
        while self.entries and self.entries[0].is_first and self._must_drop(now):
            self._drop()
            dropped += 1
        return dropped

    def _waited(self, now: float) -> float:
        first = self.entries[0] if self.entries else None
        return (now - first.queued_at) / first.patience if first and first.is_first else 0.0

    def _must_drop(self, now: float) -> bool:
        interval = INTERVAL * self.entries[0].patience
        if self._waited(now) < TARGET or self.size <= SPARED_BYTES:
            self._drop_at, self._drops = math.inf, self._drops // 2
        elif now >= self._drop_at:
            self._drops += 1
            self._drop_at += interval / math.sqrt(self._drops)
            return True
        elif self._drop_at == math.inf:
            self._drop_at = now + interval
        return False

    def _drop(self) -> None:
        """Its oldest datagram that has not begun to leave."""
        index = next(n for n, entry in enumerate(self.entries) if entry.is_first)
        self.remove(index)
        while index < len(self.entries) and not self.entries[index].is_first:
            self.remove(index)
