"""The timetable of an experiment on radios, and the scoring of their records under it.

Radios agree on the superframe counter, so it can say which gain is in use: they need no other link.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rodd.air.layout import SLOT_SAMPLES, is_quiet, layout_of
from rodd.errors import InputError
from rodd.profile import Profile
from rodd.sim.scorer import Scorer
from rodd.sim.traffic import UNSENT, Hearing, Sending
from rodd.study.measure.results import Trial, measured_row
from rodd.study.rows import Row

LEAST_SETTLING = 5  # Superframes, in which a radio decodes the last of a step and changes its gain.


@dataclass(frozen=True)
class Step:
    """One radio's record of one step."""

    radio: int
    number: int
    settled: bool  # It was locked, and knew all the others, when counting began.
    sent: list[Sending]
    heard: list[Hearing]


class Timetable:
    """Step n is `length` superframes from counter n x `length`. The gains take turns, step by step.

    `settings` are the parameters of the points, which differ only in their gain.
    """

    def __init__(self, settings: Row, gains: Sequence[float]) -> None:
        self.settings: Row = {**settings, "tx_gain": None}
        self.gains = sorted(gains, reverse=True)
        self.layout = layout_of(Profile.parse(settings["profile"]))
        self.superframe = self.layout.samples / settings["sample_rate"]
        self.settling = max(math.ceil(settings["settle"] / self.superframe), LEAST_SETTLING)
        self.length = self.settling + max(round(settings["seconds"] / self.superframe), 2)
        self.steps: int = len(gains) * settings["trials"]

    def gain(self, step: int) -> float:
        return self.gains[step % len(self.gains)]

    def counted(self, step: int) -> list[int]:
        """The first frame of each superframe that counts."""
        counters = range(step * self.length + self.settling, (step + 1) * self.length)
        return [self.layout.first_frame(counter) for counter in counters if not is_quiet(counter)]

    def score(self, steps: Iterable[Step], radios: Sequence[int]) -> list[Row]:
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
            rows.append(measured_row(parameters, [self._trial(records) for records in chosen]))
        return rows

    def _trial(self, records: list[Step]) -> Trial:
        """Frame numbers serve as the scorer's time."""
        scorer, radios = Scorer(timed=True), {step.radio for step in records}
        scorer.advance(0, set(itertools.permutations(radios, 2)))
        frames = self.counted(records[0].number)
        frame_seconds = self.layout.profile.slots * SLOT_SAMPLES / self.settings["sample_rate"]
        # Without a radio's record, nothing can be said of what was heard from it.
        absent = set(range(1, self.settings["radios"] + 1)) - radios
        for step in records:
            sent = dict(step.sent)
            for frame in frames:
                for offer in Sending(frame, sent.get(frame, UNSENT * self.layout.frames)).offers(frame):
                    scorer.offer(step.radio, *offer)
        for step in records:
            for hearing in step.heard:
                if hearing.first_frame in frames and hearing.source not in absent:
                    for arrival in hearing.arrivals(frame_seconds):
                        scorer.hear(step.radio, hearing.first_frame, arrival)
        return Trial(scorer.tallies(0, frames[-1] + 1), all(step.settled for step in records))
