"""The timetable of an experiment on radios, and the scoring of their records under it.

Radios agree on the superframe counter, so it can say which gain is in use, and when a packet was offered or
arrived. They need no other link, and no other clock.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from rodd.air.layout import SLOT_SAMPLES, is_quiet, layout_of
from rodd.errors import InputError
from rodd.profile import Profile
from rodd.radio.interface import Identity
from rodd.sim.ledger import Arrival
from rodd.sim.scorer import Scorer
from rodd.sim.traffic import DEADLINE, UNSENT, Sending
from rodd.study.measure.figures import Trial
from rodd.study.measure.results import measured_row
from rodd.study.rows import Row

LEAST_SETTLING = 5  # Superframes, in which a radio decodes the last of a step and changes its gain.


class PacketOffer(NamedTuple):
    time: float  # in seconds from counter 0
    number: int | None  # None if the radio could not take it


class PacketArrival(NamedTuple):
    time: float
    source: int
    number: int | None  # None if it is not one of that source's test packets
    snr_db: float


@dataclass(frozen=True)
class Step:
    """One radio's record of one step."""

    radio: int
    number: int
    settled: bool  # It was locked, and knew all the others, when counting began.
    sent: list[Any]  # each `Sending`, or with packets each `PacketOffer`
    heard: list[Any]  # each `Hearing`, or with packets each `PacketArrival`


class Timetable:
    """Step n is `length` superframes from counter n x `length`. The gains take turns, step by step.

    A step settles, counts, and with packets then gives the last of them time to arrive.
    `settings` are the parameters of the points, which differ only in their gain.
    """

    def __init__(self, settings: Row, gains: Sequence[float]) -> None:
        self.settings: Row = {**settings, "tx_gain": None}
        self.gains = sorted(gains, reverse=True)
        self.layout = layout_of(Profile.parse(settings["profile"]))
        self.superframe = self.layout.samples / settings["sample_rate"]
        self.has_packets = bool(settings["size"])
        self.settling = max(math.ceil(settings["settle"] / self.superframe), LEAST_SETTLING)
        self.counting = max(round(settings["seconds"] / self.superframe), 2)
        self.length = self.settling + self.counting + self.has_packets * math.ceil(DEADLINE / self.superframe)
        self.steps: int = len(gains) * settings["trials"]

    def gain(self, step: int) -> float:
        return self.gains[step % len(self.gains)]

    def counted(self, step: int) -> list[int]:
        """The first frame of each superframe that counts."""
        first = step * self.length + self.settling
        return [
            self.layout.first_frame(one) for one in range(first, first + self.counting) if not is_quiet(one)
        ]

    def score(
        self, steps: Iterable[Step], radios: Sequence[int], identities: Sequence[Identity], date: float | None
    ) -> list[Row]:
        """A row a gain, from the first steps that all these radios finished."""
        by_number: dict[int, list[Step]] = defaultdict(list)
        for step in steps:
            by_number[step.number].append(step)
        shared = sorted(number for number, records in by_number.items() if len(records) == len(radios))
        if len(shared) < len(self.gains):
            raise InputError(
                f"the radios have only {len(shared)} steps in common, too few for {len(self.gains)} gains; "
                "they must run at the same time, and each to its end"
            )
        rows = []
        for gain in sorted(self.gains):
            chosen = [by_number[number] for number in shared[: self.steps] if self.gain(number) == gain]
            parameters = {**self.settings, "tx_gain": gain, "trials": len(chosen)}
            rows.append(measured_row(parameters, [self._trial(one) for one in chosen], identities, date))
        return rows

    def _trial(self, records: list[Step]) -> Trial:
        scorer = Scorer(DEADLINE if self.has_packets else math.inf, timed=True)
        radios, number = {step.radio for step in records}, records[0].number
        # Without a radio's record, nothing can be said of what was heard from it.
        absent = set(range(1, self.settings["radios"] + 1)) - radios
        records = [
            replace(one, heard=[each for each in one.heard if each.source not in absent]) for one in records
        ]
        links = set(itertools.permutations(radios, 2))
        enter = self._enter_packets if self.has_packets else self._enter_frames
        scorer.advance(number * self.length * self.superframe if self.has_packets else 0, links)
        tallies = scorer.tallies(*enter(scorer, records))
        # The radios met before the step began, so it has no first packet.
        tallies = {link: replace(tally, meetings=0, total_wait=0.0) for link, tally in tallies.items()}
        return Trial(tallies, all(step.settled for step in records), number=number)

    def _enter_frames(self, scorer: Scorer, records: list[Step]) -> tuple[float, float]:
        """Frame numbers serve as the scorer's time. Returns the part of it that counts."""
        frames = self.counted(records[0].number)
        frame_seconds = self.layout.profile.slots * SLOT_SAMPLES / self.settings["sample_rate"]
        for step in records:
            sent = dict(step.sent)
            for frame in frames:
                for offer in Sending(frame, sent.get(frame, UNSENT * self.layout.frames)).offers(frame):
                    scorer.offer(step.radio, *offer)
        for step in records:
            for hearing in step.heard:
                for arrival in hearing.arrivals(frame_seconds) if hearing.first_frame in frames else ():
                    scorer.hear(step.radio, hearing.first_frame, arrival)
        return 0, frames[-1] + 1

    def _enter_packets(self, scorer: Scorer, records: list[Step]) -> tuple[float, float]:
        offered = {step.radio: {offer.number for offer in step.sent} for step in records}
        for step in records:
            for offer in step.sent:
                scorer.offer(step.radio, *offer)
        for step in records:
            for time, source, number, snr_db in step.heard:
                # A true test packet that is not among these was offered in a neighbouring step.
                if number is None or source not in offered or number in offered[source]:
                    scorer.hear(step.radio, time, Arrival(source, number, snr_db))
        start = (records[0].number * self.length + self.settling) * self.superframe
        return start, start + self.counting * self.superframe
