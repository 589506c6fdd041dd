"""Choosing who passes a flooded packet on, from what each radio reports of its neighbours.

A sender names the fewest neighbours that reach all the radios two hops away (dominant pruning). A link's
*level* is how seldom it loses a packet, in dB, so the levels of all who send to a radio add up, and a radio
with only weak links is sent to by several.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field

from rodd.link.header import MAX_LISTED, Flood

Levels = dict[int, int]  # by address

# The level at which a radio is taken to have a packet. More reaches more radios, with more transmissions.
SURE = 22
_USABLE = 10  # A weaker link is relied on only where there is no other.
_NEWS = 8  # A change of level that is worth a report.
# In seconds. A report is sent a few times when it has news, and else seldom.
_REPORT_GAP, _REPORT_PERIOD, _REPORT_COPIES = 1.5, 30.0, 2
_REPORT_WAIT = 6.0  # A neighbour that has sent none by then does not relay.
_REMEMBERED = 1024  # packets


@dataclass
class Sighting:
    """What is known of one flooded packet."""

    hops: int  # the fewest with which it came
    senders: set[int] = field(default_factory=set)  # heard sending it
    named: set[int] = field(default_factory=set)  # asked by those to pass it on
    is_queued: bool = False
    is_decided: bool = False


class Relays:
    def __init__(self, address: int) -> None:
        self._address = address
        self._own: Levels = {}
        self._met_at: dict[int, float] = {}
        self._reports: dict[int, Levels] = {}
        self._reported: Levels = {}
        self._reported_at, self._copies = -math.inf, 0
        self._sightings: OrderedDict[tuple[int, int], Sighting] = OrderedDict()

    def update(self, heard: dict[int, float], now: float) -> None:
        """How well this radio hears each of its neighbours."""
        self._own = levels = {address: round(min(level, SURE)) for address, level in heard.items()}
        self._met_at = {address: self._met_at.get(address, now) for address in levels}
        self._reports = {address: report for address, report in self._reports.items() if address in levels}
        changes = (
            levels.get(one, 0) - self._reported.get(one, 0) for one in levels.keys() | self._reported.keys()
        )
        if any(abs(change) >= _NEWS for change in changes):
            self.report_again()

    def note_report(self, via: int, report: Levels) -> None:
        if via in self._own:
            if via not in self._reports:  # It may have just started, and know nothing of this radio.
                self._copies = max(self._copies, 1)
            self._reports[via] = report

    def report_again(self) -> None:
        self._copies = _REPORT_COPIES

    def take_report(self, now: float, least_gap: float) -> Levels:
        """Nothing, unless one is due."""
        gap = max(_REPORT_GAP if self._copies else _REPORT_PERIOD, least_gap)
        if not self._own or now < self._reported_at + gap:
            return {}
        self._reported, self._reported_at, self._copies = self._own, now, max(self._copies - 1, 0)
        return self._own

    def note_copy(self, via: int, number: int, flood: Flood) -> Sighting:
        sighting = self._sightings.setdefault((flood.origin, number), Sighting(flood.hops))
        sighting.hops = min(sighting.hops, flood.hops)
        if via in self._own or not sighting.senders:
            sighting.senders |= {via, flood.origin}
            sighting.named.update(flood.relays or () if len(sighting.named) < 4 * MAX_LISTED else ())
        if len(self._sightings) > _REMEMBERED:
            self._sightings.popitem(last=False)
        return sighting

    def all_have(self, sighting: Sighting) -> bool:
        """Whether this radio's neighbours have it, so that it can stay quiet."""
        return all(self._cover(one, sighting.senders) >= SURE for one in self._own)

    def leaves_out_a_neighbor(self, sighting: Sighting, now: float) -> bool:
        """One that the sender cannot have counted: it is too new to be in a report, or too weakly linked."""
        unseen = (one for one, at in self._met_at.items() if now < at + _REPORT_WAIT or self._is_bridge(one))
        return any(self._cover(one, sighting.senders | sighting.named) < _USABLE for one in unseen)

    def choose(
        self, sighting: Sighting, is_last_hop: bool, deaf: Collection[int], now: float
    ) -> tuple[tuple[int, ...] | None, tuple[int, ...]]:
        """Who is to pass it on, or None if that cannot be told yet; and who is to acknowledge it."""
        if any(one not in self._reports and now < at + _REPORT_WAIT for one, at in self._met_at.items()):
            return None, ()
        near = [
            one for one in self._own if self._level(self._address, one) >= _USABLE or self._is_bridge(one)
        ]
        near = [one for one in near if one not in deaf]
        senders = sighting.senders | sighting.named | {self._address}
        free = [one for one in near if one in self._reports and one not in senders and not is_last_hop]
        # Those that an earlier sender reaches were its concern, and so were their neighbours.
        free = [one for one in free if self._cover(one, sighting.senders) < SURE]
        far = {other for one in free for other, level in self._reports[one].items() if level >= _USABLE}
        lack = {one: SURE - self._cover(one, senders) for one in far.difference(near)}
        lack = {one: left for one, left in lack.items() if self._cover(one, sighting.senders) < _USABLE}

        def worth(relay: int) -> tuple[int, int, int]:
            levels = ((self._level(relay, one), left) for one, left in lack.items())
            gain = sum(min(level, left) for level, left in levels if level >= _USABLE and left > 0)
            return gain, self._level(self._address, relay), relay

        relays: list[int] = []
        while free and (best := max(map(worth, free)))[0]:
            relays.append(relay := best[2])
            free.remove(relay)
            lack = {one: left - self._level(relay, one) for one, left in lack.items()}
        senders.update(relays)
        # Of several who send to a radio that may still miss it, the one that it hears best asks.
        unsure = [one for one in near if self._cover(one, senders) < SURE]
        asked = [v for v in unsure if max((self._level(u, v), u) for u in senders)[1] == self._address]
        if len(relays) > MAX_LISTED:
            return None, ()
        return tuple(relays), tuple(asked[: MAX_LISTED - len(relays)])

    def _is_bridge(self, neighbor: int) -> bool:
        """Whether a weak link is still the best way to this neighbour from this radio's side."""
        report = self._reports.get(neighbor, {})
        if not 0 < (own := report.get(self._address, 0)) < _USABLE:
            return False
        side = {one for one, level in self._own.items() if level >= _USABLE}
        side.update(
            far for one in list(side) for far, level in self._reports.get(one, {}).items() if level >= _USABLE
        )
        return neighbor not in side and all((report.get(one, 0), one) <= (own, self._address) for one in side)

    def _cover(self, radio: int, senders: Collection[int]) -> int:
        return SURE if radio in senders else sum(self._level(sender, radio) for sender in senders)

    def _level(self, sender: int, receiver: int) -> int:
        """As the receiver reports it, or else as the sender reports the other way."""
        if receiver in self._reports:
            return self._reports[receiver].get(sender, 0)
        return (self._own if sender == self._address else self._reports.get(sender, {})).get(receiver, 0)
