"""The transmit queue: flows share the air by deficit round robin, and a new flow goes first (RFC 8290)."""

from __future__ import annotations

import itertools
from collections import Counter, deque
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from rodd.link.flows import Datagrams, Entry, Flow, Item, Updates

_Kind = TypeVar("_Kind", bound=Flow[Any])

_OWN_TURN_BYTES = 512  # What a conversation must offer within a second or two, to get a turn of its own.
_MOST_CONVERSATIONS = 128
_COUNTING_SECONDS = 1.0
_NEWCOMERS = object()


class FairQueue(Generic[Item]):
    """A turn is a `quantum` of air, in the medium's unit. Times are in seconds.

    `on_expiry` is told of each item that outlives its lifetime.
    """

    def __init__(self, quantum: int, on_expiry: Callable[[Item], object] = lambda item: None) -> None:
        self._quantum, self._on_expiry = quantum, on_expiry
        self.flows: dict[Hashable, Flow[Item]] = {}
        self._new: deque[Flow[Item]] = deque()
        self._old: deque[Flow[Item]] = deque()
        self._offered: deque[Counter[Hashable]] = deque([Counter()], maxlen=2)  # bytes, by conversation
        self._counted_since = 0.0
        self.dropped = 0  # datagrams

    @property
    def count(self) -> int:
        return sum(len(flow.entries) + len(flow.again) for flow in list(self.flows.values()))

    @property
    def cost(self) -> int:
        return sum(flow.cost for flow in list(self.flows.values()))

    def cost_of(self, name: Hashable) -> int:
        return flow.cost if (flow := self.flows.get(name)) else 0

    def put(self, name: Hashable, entry: Entry[Item]) -> None:
        """It is kept until it leaves or expires."""
        self._flow(name, Flow).append([entry])

    def put_back(self, flow: Flow[Item], entry: Entry[Item], is_next: bool = False) -> None:
        """To be sent again in the turn of the flow that it came from, ahead of what is new there."""
        self._flow(flow.name, type(flow)).put_back(entry, is_next)

    def cancel(self, name: Hashable, item: Item) -> None:
        """What was put back need not go after all."""
        if flow := self.flows.get(name):
            flow.again.pop(item, None)

    def updates(self, name: Hashable) -> Updates[Item]:
        return self._flow(name, Updates)

    def offer(self, name: Hashable, entries: list[Entry[Item]], now: float) -> None:
        """One datagram's fragments, whose `stream` is `name`.

        Conversations that have offered little share one turn, or a scan of many ports would get one for each.
        """
        if name not in self.flows:
            if len(self._offered[-1]) < 32 * _MOST_CONVERSATIONS:
                self._offered[-1][name] += sum(entry.size for entry in entries)
            offered = sum(counts[name] for counts in self._offered)
            if offered < _OWN_TURN_BYTES or len(self.flows) >= _MOST_CONVERSATIONS:
                name = _NEWCOMERS
            elif newcomers := self.flows.get(_NEWCOMERS):
                # Its first datagrams move with it, or the later ones would overtake them.
                entries = [one for one in newcomers.entries if one.stream == name] + entries
                newcomers.refill([one for one in newcomers.entries if one.stream != name])
        flow = self._flow(name, Datagrams)
        flow.append(entries)
        self.dropped += flow.trim(now)

    def withdraw_last(self, name: Hashable, is_outdated: Callable[[Item], bool]) -> None:
        """Take out the last that this conversation offered, if it is outdated and the last in its flow."""
        flow = self.flows.get(name) or self.flows.get(_NEWCOMERS)
        if flow and flow.entries and flow.entries[-1].stream == name and is_outdated(flow.entries[-1].item):
            flow.remove(-1)

    def take(
        self, now: float, may_go: Callable[[Flow[Item]], bool] = lambda flow: True
    ) -> tuple[Flow[Item], Entry[Item]] | None:
        """What goes next. A flow that may not go keeps its place in the line."""
        while flow := next(filter(may_go, itertools.chain(self._new, self._old)), None):
            line = self._new if flow in self._new else self._old
            if flow.deficit <= 0:
                flow.deficit += self._quantum
                line.remove(flow)
                self._old.append(flow)
            elif self._expire(flow, now):
                continue  # That may have changed whether it may go.
            elif entry := self._pop(flow, now):
                flow.deficit -= entry.cost
                return flow, entry
            else:
                line.remove(flow)
                if line is self._new:  # By way of the old flows, so that pausing does not jump the line.
                    self._old.append(flow)
                else:
                    del self.flows[flow.name]
        return None

    def age(self, now: float) -> None:
        """Call it now and then, since nothing is taken while the radio has no link."""
        if now >= self._counted_since + _COUNTING_SECONDS:
            self._counted_since = now
            self._offered.append(Counter())
        self.expire(now)
        self.dropped += sum(flow.trim(now) for flow in self.flows.values() if isinstance(flow, Datagrams))

    def expire(self, now: float) -> None:
        for flow in list(self.flows.values()):
            self._expire(flow, now)

    def _pop(self, flow: Flow[Item], now: float) -> Entry[Item] | None:
        if flow.again:
            return flow.again.popitem(last=False)[1]
        if isinstance(flow, Datagrams):
            self.dropped += flow.control_delay(now)
        return flow.pop() if flow.entries else None

    def _expire(self, flow: Flow[Item], now: float) -> bool:
        for entry in (expired := flow.expire(now)):
            self._on_expiry(entry.item)
        return bool(expired)

    def _flow(self, name: Hashable, kind: type[_Kind]) -> _Kind:
        if not isinstance(flow := self.flows.get(name), kind):
            flow = self.flows[name] = kind(name)
            flow.deficit = self._quantum
            self._new.append(flow)
        return flow
