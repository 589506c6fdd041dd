"""The receiver's side of repair: each numbered packet once and in order, and its acknowledgement."""

from __future__ import annotations

import enum
import heapq
import itertools
from collections import OrderedDict
from dataclasses import dataclass

from rodd.link.header import BLOCK, MAX_FOLLOWS, Ack
from rodd.link.packets import Packet
from rodd.link.repair import MOST_OPEN

Name = tuple[int, int]  # (origin, number)

_REMEMBERED_BLOCKS = 16_384
_MOST_OWED = _MOST_ORIGINS = 2048
# With less, a radio that is restarted among a few busy senders refuses the packets that it needs.
_MOST_HELD = 4 * MOST_OPEN


class Relaying(enum.Enum):
    """Where a flooded packet stands with this radio as a relay."""

    DONE = enum.auto()  # It has been passed on, or need not be.
    WAITING = enum.auto()  # for its turn
    NOT_TAKEN = enum.auto()  # No sender has asked, or there was no room.


@dataclass
class _Block:
    """Masks over BLOCK numbers of one origin."""

    delivered: int = 0
    waiting: int = 0
    not_taken: int = 0


@dataclass
class _Held:
    packet: Packet
    after: Name
    until: float
    is_strict: bool  # If it ceases to wait, what it waited for is refused.


class Inbox:
    """An origin's numbers start at random, so those from before its restart are never taken for new ones."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[Name, _Block] = OrderedDict()
        self._held: dict[Name, _Held] = {}
        self._next: dict[Name, set[Name]] = {}  # the held that follow each
        self._skipped_to: OrderedDict[int, int] = OrderedDict()  # by origin: the last that ceased to wait
        self._owed: dict[Name, int] = {}  # a mask for each block
        self._last_acked: list[Name] = []

    @property
    def owed_acks(self) -> int:
        return len(self._owed)

    def has(self, name: Name) -> bool:
        block = self._blocks.get(_block_of(name))
        return bool(block and block.delivered & _bit_of(name))

    def is_overtaken(self, name: Name) -> bool:
        """Whether a later packet has given up waiting for it, so that it would now come out of order."""
        is_earlier = 0 < self._skipped_to.get(name[0], -1) - name[1] <= MAX_FOLLOWS
        return is_earlier and name not in self._held and not self.has(name)

    def accept(
        self, name: Name, packet: Packet, follows: int = 0, until: float = 0.0, is_strict: bool = False
    ) -> list[Packet]:
        """What can be delivered now. A packet waits for the one that it `follows`, but only `until` then."""
        if self.has(name):
            return []
        after = name[0], name[1] - follows
        if name in self._held:
            # Its sender is still at work, and may have given up some that this one was waiting for.
            while (before := self._held[name].after) in self._held and (not follows or before > after):
                name = before
            packet = self._held[name].packet
            self._unlink(name)
            for other, held in self._held.items():
                held.until = max(held.until, until) if other[0] == name[0] else held.until
        if not follows or self.has(after):
            return self._deliver(name, packet)
        # With no room it is not acknowledged, so it will come again.
        if len(self._held) < _MOST_HELD:
            self._held[name] = _Held(packet, after, until, is_strict)
            self._next.setdefault(after, set()).add(name)
        return []

    def release(self, now: float) -> list[Packet]:
        """Those that have waited long enough."""
        packets = []
        for name in sorted(name for name, held in self._held.items() if now > held.until):
            while name in self._held:
                origin, number = first = self._first_of_run(name)
                if self._held[first].is_strict:
                    self._skipped_to.pop(origin, None)
                    self._skipped_to[origin] = number
                packets += self._deliver(first, self._held[first].packet)
        while len(self._skipped_to) > _MOST_ORIGINS:
            self._skipped_to.popitem(last=False)
        return packets

    def relaying(self, name: Name) -> Relaying | None:
        """None for a packet that has not come before."""
        block, bit = self._blocks.get(_block_of(name), _Block()), _bit_of(name)
        if block.waiting & bit:
            return Relaying.WAITING
        if block.not_taken & bit:
            return Relaying.NOT_TAKEN
        return Relaying.DONE if block.delivered & bit else None

    def set_relaying(self, name: Name, state: Relaying) -> None:
        block, bit = self._block(name), _bit_of(name)
        block.waiting = block.waiting & ~bit | bit * (state is Relaying.WAITING)
        block.not_taken = block.not_taken & ~bit | bit * (state is Relaying.NOT_TAKEN)

    def owe_ack(self, name: Name) -> None:
        if len(self._owed) < _MOST_OWED:
            block = _block_of(name)
            self._owed[block] = self._owed.get(block, 0) | _bit_of(name)

    def excuse_ack(self, name: Name) -> None:
        """The relayed copy says as much."""
        if (block := _block_of(name)) in self._owed:
            self._owed[block] &= ~_bit_of(name)
            if not self._owed[block]:
                del self._owed[block]

    def take_acks(self, most: int) -> tuple[Ack, ...]:
        """Those that are owed, in half the room, and the last ones again, in case they were lost."""
        fresh = list(itertools.islice(self._owed, (most + 1) // 2))
        for block in fresh:
            del self._owed[block]
        chosen, self._last_acked = list(dict.fromkeys(fresh + self._last_acked))[:most], fresh
        return tuple(self._ack(origin, first) for origin, first in chosen)

    def _ack(self, origin: int, first: int) -> Ack:
        block = self._blocks.get((origin, first), _Block())
        held = (
            sum(1 << bit for bit in range(BLOCK) if (origin, first + bit) in self._held) if self._held else 0
        )
        return Ack(origin, first, block.delivered, held | block.waiting | block.not_taken)

    def _block(self, name: Name) -> _Block:
        key = _block_of(name)
        block = self._blocks[key] = self._blocks.pop(key, _Block())
        if len(self._blocks) > _REMEMBERED_BLOCKS:
            self._blocks.popitem(last=False)
        return block

    def _first_of_run(self, name: Name) -> Name:
        while self._held[name].after in self._held:
            name = self._held[name].after
        return name

    def _unlink(self, name: Name) -> None:
        after = self._held.pop(name).after
        self._next[after].remove(name)
        if not self._next[after]:
            del self._next[after]

    def _deliver(self, name: Name, packet: Packet) -> list[Packet]:
        """It, and those that were held for it, in the order of their numbers."""
        packets, ready = [], [name]
        while ready:
            if (name := heapq.heappop(ready)) in self._held:
                packet = self._held[name].packet
                self.owe_ack(name)
                self._unlink(name)
            packets.append(packet)
            self._block(name).delivered |= _bit_of(name)
            for follower in self._next.get(name, ()):
                heapq.heappush(ready, follower)
        return packets


def _block_of(name: Name) -> Name:
    return name[0], name[1] - name[1] % BLOCK


def _bit_of(name: Name) -> int:
    return 1 << name[1] % BLOCK
