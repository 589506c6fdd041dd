"""The real node in a virtual crowd, and its score.

It finds the crowd as it would any network. Only the scorer has the rendering, and it tells the time from the
frame numbers that the node reports, so the player may be on another computer.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

from rodd.node.report import SuperframeReport
from rodd.sim.ledger import Arrival, Pair, Tally
from rodd.sim.scorer import Scorer
from rodd.study.measure.points import Point
from rodd.study.virtual.rendering import NO_CONTENT, Rendering, content_digest

_OFFERS_AHEAD = 0.2  # Seconds. A packet may be logged as offered only once it has left its queue.
_TRUTH = ("known", "scheduled", "total_mean_snr_db", "total_distance")  # what only a simulator can tell
_FEWEST_TO_COMPARE = 10  # packets or messages on a link, for its mean SNR


class VirtualListener:
    """The radio's thread calls `note_received`, and another calls `follow`."""

    def __init__(self, point: Point, rendering: Rendering) -> None:
        self._rendering, self._script = rendering, rendering.script
        self.node = point.node(self._script.on_air[self._script.seat])
        self._traffic = point.traffic(self.node)
        self._names = {address: name for name, address in self._script.on_air.items()}
        self._scorer = Scorer(point.deadline, timed=True)
        self._scorer.spans.update(self._script.spans)
        self._events: deque[_Moment | Arrival] = deque()
        self._offered_until = -math.inf
        self._offset: float | None = None  # the rendering's time less the node's
        self.locked_at = math.inf  # when it first sent in step with the crowd, in the rendering's time
        self.node.on_superframe(self._note_superframe)

    def note_received(self, item: Any) -> None:
        self._events.extend(self._traffic.arrivals([item]))

    def follow(self, air_time: float) -> float:
        """Keep the node sending, and score what it has heard. Returns the rendering's time, once known."""
        list(self._traffic.offers(air_time))  # Nobody can hear these, so they are not scored.
        while self._events:
            if isinstance(event := self._events.popleft(), _Moment):
                self._advance(event)
            else:
                self._score(event)
        return -math.inf if self._offset is None else air_time + self._offset

    def tallies(self) -> dict[Pair, Tally]:
        script = self._script
        self._offer_until(math.inf)
        tallies = self._scorer.tallies(script.start, script.end)
        for link, tally in tallies.items():
            simulated = vars(script.simulated.get(link, Tally()))
            # The crowd was there before the node, so the wait for its first packets says nothing.
            unmeasured: dict[str, Any] = {"meetings": 0, "total_wait": 0.0, "silent": 0}
            tallies[link] = replace(tally, **unmeasured, **{name: simulated[name] for name in _TRUTH})
        return tallies

    def level_error(self, tallies: dict[Pair, Tally]) -> float | None:
        """By how many dB the links were stronger for this node than for the simulated one."""
        errors = [
            real.total_snr_db / real.delivered - simulated.total_snr_db / simulated.delivered
            for link, simulated in self._script.simulated.items()
            if min((real := tallies.get(link, Tally())).delivered, simulated.delivered) >= _FEWEST_TO_COMPARE
        ]
        return statistics.median(errors) if errors else None

    def _note_superframe(self, report: SuperframeReport) -> None:
        if self._names.keys() & set(report.addresses.tolist()):
            self._events.append(_Moment(int(report.frames[0]), report.time, report.delay, self.node.locked))
        self._events.extend(self._traffic.arrivals([]))

    def _advance(self, moment: _Moment) -> None:
        if (began := self._rendering.time_of(moment.frame)) is not None:
            self._offset = began - moment.time
            self.locked_at = min(self.locked_at, began if moment.locked else math.inf)
        if self._offset is not None:
            self._scorer.time = moment.time + moment.delay + self._offset
            self._offer_until(self._scorer.time + _OFFERS_AHEAD)

    def _offer_until(self, time: float) -> None:
        if time > self._offered_until:
            for _, at, sender, content in self._rendering.offers.between(self._offered_until, time).tolist():
                self._scorer.offer(sender, at, None if content == NO_CONTENT else content)
            self._offered_until = time

    def _score(self, arrival: Arrival) -> None:
        source = self._names.get(arrival.source, arrival.source)
        named = arrival._replace(source=source, content=content_digest(arrival.content))
        self._scorer.hear(self._script.seat, self._scorer.time, named)


class _Moment(NamedTuple):
    """A superframe that the node decoded, by its own clock."""

    frame: int
    time: float
    delay: float
    locked: bool
