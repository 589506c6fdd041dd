"""The one queue: flows take turns by deficit round robin, and CoDel keeps droppable ones short (RFC 8290)."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

_Item = TypeVar("_Item")

QUANTUM = 512  # Bytes a turn. It is also what a droppable flow must offer to get a turn of its own.
# CoDel's, in seconds, for a round trip of half a second: lower ones cut delay, and leave TCP idle.
TARGET, INTERVAL = 0.2, 0.6
STALE_SECONDS = 2.0  # By then its sender has repeated it, or no longer cares.
SPARED_BYTES = 3000  # Two full datagrams may wait longer than the target, or TCP would starve on a slow link.
MOST_BYTES = 140_000  # In one droppable flow: the fragments of two of the longest datagrams.

_MOST_FLOWS = 128
_COUNTING_SECONDS = 1.0
_NEWCOMERS = object()


@dataclass(frozen=True)
class _Entry(Generic[_Item]):
    item: _Item
    size: int
    cost: int
    queued_at: float
    is_first: bool  # of a group that is of use only whole


@dataclass(eq=False)
class _Flow(Generic[_Item]):
    name: Hashable
    droppable: bool
    entries: deque[_Entry[_Item]] = field(default_factory=deque)
    size: int = 0
    cost: int = 0
    deficit: int = QUANTUM
    drop_at: float = math.inf
    drops: int = 0


class FairQueue(Generic[_Item]):
    """An item comes as (item, its bytes, its cost to the modem). Times are in seconds."""

    def __init__(self) -> None:
        self._flows: dict[Hashable, _Flow[_Item]] = {}
        self._new: deque[_Flow[_Item]] = deque()
        self._old: deque[_Flow[_Item]] = deque()
        self._offered: deque[Counter[Hashable]] = deque([Counter()], maxlen=2)
        self._counted_since = 0.0
        self.count = self.cost = self.dropped = 0

    def cost_of(self, flow: Hashable) -> int:
        return found.cost if (found := self._flows.get(flow)) else 0

    def put(self, flow: Hashable, item: tuple[_Item, int, int], now: float) -> None:
        """It will never be dropped."""
        self._append(self._flow(flow, False), [item], now)

    def offer(self, flow: Hashable, items: list[tuple[_Item, int, int]], now: float) -> None:
        """They may be dropped, but only all together.

        Flows that have offered little share one turn, or a scan of many ports would get a turn for each.
        """
        if flow not in self._flows:
            if len(self._offered[-1]) < 32 * _MOST_FLOWS:
                self._offered[-1][flow] += sum(size for _, size, _ in items)
            if sum(counts[flow] for counts in self._offered) < QUANTUM or len(self._flows) >= _MOST_FLOWS:
                flow = _NEWCOMERS
        chosen = self._flow(flow, True)
        self._append(chosen, items, now)
        while chosen.size > MOST_BYTES:
            self._drop(chosen)

    def take(self, now: float) -> _Item | None:
        while line := self._new or self._old:
            flow = line[0]
            if flow.deficit <= 0:
                flow.deficit += QUANTUM
                self._old.append(line.popleft())
                continue
            while flow.droppable and flow.entries and flow.entries[0].is_first and self._must_drop(flow, now):
                self._drop(flow)
            if flow.entries:
                entry = self._pop(flow)
                flow.deficit -= entry.size
                return entry.item
            # By way of the old flows, so that a flow cannot jump the line by pausing.
            if line is self._new:
                self._old.append(line.popleft())
            else:
                del self._flows[line.popleft().name]
        return None

    def age(self, now: float) -> None:
        """Call it now and then, also while nothing is taken."""
        if now >= self._counted_since + _COUNTING_SECONDS:
            self._counted_since = now
            self._offered.append(Counter())
            for flow in self._flows.values():
                while flow.droppable and flow.entries and flow.entries[0].is_first:
                    if now <= flow.entries[0].queued_at + STALE_SECONDS:
                        break
                    self._drop(flow)

    def _flow(self, name: Hashable, droppable: bool) -> _Flow[_Item]:
        if name not in self._flows:
            self._flows[name] = _Flow(name, droppable)
            self._new.append(self._flows[name])
        return self._flows[name]

    def _append(self, flow: _Flow[_Item], items: list[tuple[_Item, int, int]], now: float) -> None:
        for index, (item, size, cost) in enumerate(items):
            flow.entries.append(_Entry(item, size, cost, now, not index))
            flow.size, flow.cost = flow.size + size, flow.cost + cost
            self.count, self.cost = self.count + 1, self.cost + cost

    def _must_drop(self, flow: _Flow[_Item], now: float) -> bool:
        waited = now - flow.entries[0].queued_at
        if waited > STALE_SECONDS:
            return True
        if waited < TARGET or flow.size <= SPARED_BYTES:
            flow.drop_at, flow.drops = math.inf, flow.drops // 2
        elif now >= flow.drop_at:
            flow.drops += 1
            flow.drop_at += INTERVAL / math.sqrt(flow.drops)
            return True
        elif flow.drop_at == math.inf:
            flow.drop_at = now + INTERVAL
        return False

    def _drop(self, flow: _Flow[_Item]) -> None:
        """Its oldest group that has not begun to leave."""
        begun = []
        while not flow.entries[0].is_first:
            begun.append(flow.entries.popleft())
        self._pop(flow)
        while flow.entries and not flow.entries[0].is_first:
            self._pop(flow)
        flow.entries.extendleft(reversed(begun))
        self.dropped += 1

    def _pop(self, flow: _Flow[_Item]) -> _Entry[_Item]:
        entry = flow.entries.popleft()
        flow.size, flow.cost = flow.size - entry.size, flow.cost - entry.cost
        self.count, self.cost = self.count - 1, self.cost - entry.cost
        return entry
