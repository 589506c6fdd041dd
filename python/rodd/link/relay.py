"""Choosing who passes a flooded packet on, from what each radio reports of its neighbours.

Each radio *serves* the neighbours that hear it well, and those that have no better way. A sender names the
fewest of its own that serve all the radios two hops away (dominant pruning). A link's *level* is how seldom
it loses a packet, in dB, so the levels of all who send to a radio add up, and a radio with only weak links is
sent to by several.
"""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from rodd.link.header import MAX_LISTED, Flood, Heard

Report = dict[int, Heard]  # by address

# The level at which a radio is taken to have a packet. More reaches more radios, with more transmissions.
SURE = 22
_USABLE = 10  # A weaker link is relied on only where there is no other.
_NEWS = 8  # A change of level that is worth a report.
# In seconds. A report is sent a few times when it has news, and else seldom.
_REPORT_GAP, _REPORT_PERIOD, _REPORT_COPIES = 1.5, 30.0, 2
_REPORT_WAIT = 6.0  # A neighbour that has sent none by then does not relay.
_REPORT_LIFE = 70.0  # Nor does one that has sent neither a report nor a flood for this long.
_REFUSAL_SECONDS = 3.0  # for which its acknowledgements say that a radio does not relay
_REMEMBERED = 1024  # packets
_MOST_FAR = 256  # radios two hops away; it bounds what false reports can cost


@dataclass
class Sighting:
    """What is known of one flooded packet."""

    hops: int  # the fewest with which it came
    senders: set[int] = field(default_factory=set)  # heard sending it
    named: set[int] = field(default_factory=set)  # asked by those to pass it on
    was_sent: bool = False


class Relays:
    def __init__(self, address: int) -> None:
        self._address = address
        self._own: Report = {}
        self._met_at: dict[int, float] = {}
        self._reports: dict[int, Report] = {}
        self._relayed_at: dict[int, float] = {}  # when each last showed that it relays
        self._refused_at = -math.inf
        self._reported: Report = {}
        self._reported_at, self._copies = -math.inf, 0
        self._sightings: OrderedDict[tuple[int, int], Sighting] = OrderedDict()

    def update(self, levels: dict[int, float], now: float) -> None:
        """How well this radio hears each of its neighbours."""
        self._met_at = {address: self._met_at.get(address, now) for address in levels}
        self._relayed_at = {address: at for address, at in self._relayed_at.items() if address in levels}
        for address in list(self._reports):
            if address not in levels or now > self._relayed_at[address] + _REPORT_LIFE:
                del self._reports[address]
                if address in levels:  # Perhaps its reports were only lost, so it is asked for another.
                    self.report_again()
        served = self._to_serve()
        self._own = {
            one: Heard(one, round(min(level, SURE)), one in served, one not in self._reports)
            for one, level in levels.items()
        }
        changes = [
            _level_in(self._own, one) - _level_in(self._reported, one) for one in self._own | self._reported
        ]
        if min(changes, default=0) <= -_NEWS or self._unannounced():
            self.report_again()
        elif max(changes, default=0) >= _NEWS or any(
            self._own[one].level for one in levels.keys() - self._reported
        ):
            self._copies = max(self._copies, 1)  # Missing good news costs only some transmissions.

    def note_report(self, via: int, report: Iterable[Heard], now: float) -> bool:
        """Returns False for a `refusal`."""
        if via in (entries := {one.address: one for one in report}):
            self._reports.pop(via, None)
            return False
        if via in self._own:
            self._reports[via], self._relayed_at[via] = entries, now
            if self._address in entries and entries[self._address].is_asked:
                self._copies = max(self._copies, 1)
        return True

    def refuse(self, now: float) -> None:
        """This radio has been named as a relay, and is none."""
        self._refused_at = now

    def refusal(self, now: float) -> tuple[Heard, ...]:
        """While it refuses, a report that lists only itself. So no radio takes it to serve any other."""
        return (Heard(self._address, 0),) if now < self._refused_at + _REFUSAL_SECONDS else ()

    def report_again(self) -> None:
        self._copies = _REPORT_COPIES

    def take_report(self, now: float, least_gap: float) -> Report:
        """Nothing, unless one is due."""
        gap = max(_REPORT_GAP if self._copies else _REPORT_PERIOD, least_gap)
        if not self._own or now < self._reported_at + gap:
            return {}
        self._reported, self._reported_at, self._copies = self._own, now, max(self._copies - 1, 0)
        return self._own

    def note_copy(self, via: int, number: int, flood: Flood, now: float) -> tuple[Sighting, bool]:
        """Also returns whether this sender was known to have sent it already."""
        if via in self._relayed_at:
            self._relayed_at[via] = now
        sighting = self._sightings.setdefault((flood.origin, number), Sighting(flood.hops))
        sighting.hops, is_repeat = min(sighting.hops, flood.hops), via in sighting.senders
        if via in self._own or not sighting.senders:
            sighting.senders |= {via, flood.origin}
            sighting.named.update(flood.relays or () if len(sighting.named) < 4 * MAX_LISTED else ())
        if len(self._sightings) > _REMEMBERED:
            self._sightings.popitem(last=False)
        return sighting, is_repeat

    def all_have(self, sighting: Sighting) -> bool:
        """Whether this radio's neighbours have it, so that it can stay quiet."""
        return all(self._lack(one, sighting.senders) <= 0 for one in self._own)

    def leaves_out_a_neighbor(self, via: int, sighting: Sighting, now: float) -> bool:
        """One that the sender cannot have counted, because it lacks this radio's news.

        Either the news is too fresh, or the sender and its relays do not hear this radio at all.
        """
        senders = sighting.senders | sighting.named
        unseen = {one for one, at in self._met_at.items() if now < at + _REPORT_WAIT} | self._unannounced()
        if via in self._reports and not any(self._address in self._report_of(one) for one in senders):
            unseen = set(self._own)
        return not all(self._is_served(one, senders) for one in unseen)

    def choose(
        self, sighting: Sighting, is_last_hop: bool, unfit: Collection[int], deaf: Collection[int], now: float
    ) -> tuple[tuple[int, ...] | None, tuple[int, ...]]:
        """Who is to pass it on, or None if that cannot be told yet; and who is to acknowledge it.

        The `unfit` are never chosen, and the `deaf` only for radios that no other reaches.
        """
        if any(one not in self._reports and now < at + _REPORT_WAIT for one, at in self._met_at.items()):
            return None, ()
        near = [one for one in self._own if self._serves(self._address, one) and one not in unfit]
        senders = sighting.senders | sighting.named | {self._address}
        free = [one for one in near if one in self._reports and one not in senders and not is_last_hop]
        # Those that an earlier sender reaches were its concern, and so were their neighbours.
        free = [one for one in free if self._lack(one, sighting.senders) > 0]
        far = {one.address for relay in free for one in self._reports[relay].values() if one.is_served}
        far = set(itertools.islice(far.difference(near), _MOST_FAR))
        lack = {one: self._lack(one, senders) for one in far if not self._is_served(one, sighting.senders)}

        def worth(relay: int) -> tuple[bool, int, int, int]:
            served = ((one, left) for one, left in lack.items() if left > 0 and self._serves(relay, one))
            gain = sum(min(max(self._level(relay, one), 1), left) for one, left in served)
            return gain > 0 and relay not in deaf, gain, self._level(self._address, relay), relay

        relays: list[int] = []
        while free and len(relays) <= MAX_LISTED and (best := max(map(worth, free)))[1]:
            relays.append(relay := best[3])
            free.remove(relay)
            senders.add(relay)
            lack |= {one: self._lack(one, senders) for one in lack.keys() & self._reports[relay]}
        # Of several who send to a radio that may still miss it, the one that it hears best asks.
        unsure = [one for one in near if one not in deaf and self._lack(one, senders) > 0]
        asked = [v for v in unsure if max((self._level(u, v), u) for u in senders)[1] == self._address]
        if len(relays) > MAX_LISTED:
            return None, ()
        return tuple(relays), tuple(asked[: MAX_LISTED - len(relays)])

    def _to_serve(self) -> set[int]:
        """Those that hear this radio well, and those that none of them serves better.

        How well a neighbour hears is taken from its report, so that all who could serve it judge alike.
        """
        heard_by = {
            one: report[self._address].level
            for one, report in self._reports.items()
            if self._address in report
        }
        near = {one for one, level in heard_by.items() if level >= _USABLE}

        def has_better(radio: int) -> bool:
            rivals = (
                one for one in near if radio in self._reports[one] and self._reports[one][radio].is_served
            )
            return any((self._level(one, radio), one) > (heard_by[radio], self._address) for one in rivals)

        # Until a neighbour reports, it is taken to hear as it is heard.
        guessed = {one for one, heard in self._own.items() if heard.is_asked and heard.level >= _USABLE}
        return near | guessed | {one for one in heard_by.keys() - near if not has_better(one)}

    def _unannounced(self) -> set[int]:
        told = {one.address for one in self._reported.values() if one.is_served}
        return {one.address for one in self._own.values() if one.is_served} - told

    def _lack(self, radio: int, senders: Collection[int]) -> int:
        """The level that it still needs: at least 1 until a sender serves it, as no other names it."""
        if radio in senders:
            return 0
        lack = SURE - sum(self._level(sender, radio) for sender in senders)
        return lack if self._is_served(radio, senders) else max(lack, 1)

    def _is_served(self, radio: int, senders: Collection[int]) -> bool:
        return radio in senders or any(self._serves(sender, radio) for sender in senders)

    def _serves(self, sender: int, receiver: int) -> bool:
        heard = self._report_of(sender).get(receiver)
        return (
            bool(heard and heard.is_served) or _level_in(self._reports.get(receiver, {}), sender) >= _USABLE
        )

    def _level(self, sender: int, receiver: int) -> int:
        """As the receiver reports it, or else as the sender reports the other way."""
        if receiver in self._reports:
            return _level_in(self._reports[receiver], sender)
        return _level_in(self._report_of(sender), receiver)

    def _report_of(self, radio: int) -> Report:
        return self._own if radio == self._address else self._reports.get(radio, {})


def _level_in(report: Report, address: int) -> int:
    return report[address].level if address in report else 0
