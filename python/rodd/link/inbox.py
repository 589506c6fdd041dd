"""The receiver's side of repair: each numbered packet once and in order, and its acknowledgement."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from dataclasses import dataclass

from rodd.link.header import BLOCK, Ack
from rodd.link.packets import Packet

Name = tuple[int, int]  # (origin, number)

_REMEMBERED_BLOCKS = 16_384
_MOST_HELD = _MOST_OWED = 2048


@dataclass(frozen=True)
class _Held:
    packet: Packet
    after: Name
    until: float


class Inbox:
    """An origin's numbers start at random, so those from before its restart are never taken for new ones."""

    def __init__(self) -> None:
        self._delivered: OrderedDict[Name, int] = OrderedDict()  # a mask for each block
        self._held: OrderedDict[Name, _Held] = OrderedDict()
        self._next: dict[Name, Name] = {}
        self._owed: dict[Name, None] = {}  # blocks
        self._last_acked: list[Name] = []

    @property
    def owed_acks(self) -> int:
        return len(self._owed)

    def has(self, name: Name) -> bool:
        return bool(self._delivered.get(_block(name), 0) >> name[1] % BLOCK & 1)

    def accept(self, name: Name, packet: Packet, follows: int = 0, until: float = 0.0) -> list[Packet]:
        """What can be delivered now. A packet waits for the one that it `follows`, but only `until` then."""
        if self.has(name):
            return []
        after = name[0], name[1] - follows
        if follows and not self.has(after) and len(self._held) < _MOST_HELD:
            if name not in self._held:
                self._held[name], self._next[after] = _Held(packet, after, until), name
            return []
        return self._deliver(name, packet)

    def release(self, now: float) -> list[Packet]:
        """Those that have waited long enough."""
        packets = []
        while self._held and now > self._held[name := next(iter(self._held))].until:
            while self._held[name].after in self._held:
                name = self._held[name].after
            packets += self._deliver(name, self._held[name].packet)
        return packets

    def owe_ack(self, name: Name) -> None:
        if len(self._owed) < _MOST_OWED:
            self._owed[_block(name)] = None

    def take_acks(self, most: int) -> tuple[Ack, ...]:
        """Those that are owed, in half the room, and the last ones again, in case they were lost."""
        fresh = list(itertools.islice(self._owed, (most + 1) // 2))
        for block in fresh:
            del self._owed[block]
        chosen, self._last_acked = list(dict.fromkeys(fresh + self._last_acked))[:most], fresh
        return tuple(
            Ack(origin, first, self._delivered.get((origin, first), 0), self._held_mask(origin, first))
            for origin, first in chosen
        )

    def _held_mask(self, origin: int, first: int) -> int:
        return (
            sum(1 << bit for bit in range(BLOCK) if (origin, first + bit) in self._held) if self._held else 0
        )

    def _deliver(self, name: Name, packet: Packet) -> list[Packet]:
        packets = []
        while True:
            packets.append(packet)
            self._delivered[_block(name)] = self._delivered.pop(_block(name), 0) | 1 << name[1] % BLOCK
            if len(self._delivered) > _REMEMBERED_BLOCKS:
                self._delivered.popitem(last=False)
            if held := self._held.pop(name, None):
                self.owe_ack(name)
                if self._next.get(held.after) == name:
                    del self._next[held.after]
            if name not in self._next:
                return packets
            name = self._next[name]
            packet = self._held[name].packet


def _block(name: Name) -> Name:
    return name[0], name[1] - name[1] % BLOCK
