"""From the tapes of one trial to each link's counts, by way of the simulator's ledger."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass

from rodd.air.layout import SLOT_SAMPLES
from rodd.sim.ledger import Ledger, Link, Tally
from rodd.study.measure.tape import RIGHT, SENT, UNSURE, WRONG, Hearing, Sending

Span = tuple[float, float]


@dataclass(frozen=True)
class Counts:
    messages: int = 0  # chances to send, taken or not
    misses: int = 0
    undelivered: int = 0
    wrong: int = 0
    timed: int = 0  # messages in the next three
    total_delay: float = 0.0
    total_snr_db: float = 0.0
    # Of packets only:
    seconds: float = 0.0  # in range
    total_age: float = 0.0  # of the newest packet, integrated over those
    meetings: int = 0  # times that the radios came into range
    total_wait: float = 0.0  # from each of those to the first packet
    scheduled: float = 0.0  # how many a perfect schedule would have delivered
    total_mean_snr_db: float = 0.0  # the simulator's own, once for each of `messages`, as is the next
    total_distance: float = 0.0
    worst_delay: float = 0.0


Trial = dict[Link, Counts]


def add_up(counts: Iterable[Counts]) -> Counts:
    *summed, worst = zip(*map(astuple, (Counts(), *counts)), strict=True)
    return Counts(*map(sum, summed), max(worst))  # type: ignore[call-arg]


class Scoreboard:
    """Time may be in any unit. Tell it of a sending before anyone's hearing of it."""

    def __init__(self, slots: int, sample_rate: float) -> None:
        self._frame_seconds = slots * SLOT_SAMPLES / sample_rate
        self._reports, self._guesses = Ledger(), Ledger()
        self._timings: dict[Link, list[tuple[float, Counts]]] = defaultdict(list)

    def send(self, sender: int, time: float, sending: Sending) -> None:
        for frame, mark in enumerate(sending.marks, sending.first_frame):
            for ledger in (self._reports, self._guesses):
                ledger.offer(sender, time, frame if mark == SENT else None)

    def hear(self, receiver: int, time: float, hearing: Hearing) -> None:
        link, delays = (hearing.source, receiver), []
        for place, mark in enumerate(hearing.marks):
            frame = hearing.first_frame + place
            if mark in (RIGHT, WRONG):
                self._reports.hear(link, time, frame if mark == RIGHT else None)
            if mark in (RIGHT, UNSURE):
                self._guesses.hear(link, time, frame)
            if mark == RIGHT:
                delays.append(hearing.delay - place * self._frame_seconds)
        if count := len(delays):
            timing = Counts(0, 0, 0, 0, count, sum(delays), count * hearing.snr_db, worst_delay=delays[0])
            self._timings[link].append((time, timing))

    def counts(self, in_range: Mapping[Link, Sequence[Span]], whole: Span = (-math.inf, math.inf)) -> Trial:
        """Messages are owed only while a link is in range. Wrong ones count over the `whole`, from anyone."""
        trial = {}
        for link in sorted({*in_range, *self._reports.wrong}):
            spans = in_range.get(link, ())
            reports, guesses = (
                sum((ledger.tally(link, *span) for span in spans), Tally())
                for ledger in (self._reports, self._guesses)
            )
            wrong = self._reports.tally(link, *whole).wrong
            timings = (each for time, each in self._timings[link] if any(a <= time < b for a, b in spans))
            if reports.expected or wrong:
                trial[link] = add_up(
                    [Counts(reports.expected, guesses.missed, reports.missed, wrong), *timings]
                )
        return trial
