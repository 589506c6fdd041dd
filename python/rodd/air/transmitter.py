"""Messages in, samples out, on the clock that the receiver's plan gives."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd.air.beacon import beacon_messages, beacon_table
from rodd.air.burst import PROBE_SPACING, probe_code, sync_code
from rodd.air.clock import Clock
from rodd.air.content import Content, Wave
from rodd.air.control import NO_MESSAGE, Mode, Plan, Sent
from rodd.air.layout import SLOT_SAMPLES, SYNC_SLOTS, has_sparse_sync, is_quiet, layout_of
from rodd.air.pulse import SHIFT, add_pulses
from rodd.errors import whole_number
from rodd.hashing import Purpose, draw, make_key

MAX_COUNT = 1 << 27  # A gigabyte of samples.

_LEAD = 2 * SLOT_SAMPLES  # Samples before its first slot at which a part is decided.
_PROBE_GAP = 64 * SLOT_SAMPLES
_EAGER_PROBES = 60  # After these, the echo is probably missing, and the channel is left to others.
_PATIENT_PROBE_GAP = 150_000
_LONE_SYNC_CHANCE = (
    0.75  # A lone radio sometimes listens instead, in case another's burst hides under its own.
)
_LEAD_IN_SUPERFRAMES = 12
_MAX_REPORTS = 4096


class FrameStart(NamedTuple):
    sample: int
    frame: int
    message: int


@dataclass
class _Transmission:
    """A superframe or probe on the air. Symbols are filled in just before they are needed."""

    sent: Sent
    phase: float
    epoch: int
    parts_decided: int = 0
    wave: Wave | None = None


class Transmitter:
    """Silent until `plan` is set by a Receiver, unless `standalone`: then it keeps its own time.

    `reports` collects what was sent, for that Receiver.
    """

    def __init__(self, content: Content, *, standalone: bool = False) -> None:
        self.content, self.address = content, content.address
        self.layout = layout_of(content.profile)
        self._sync = sync_code(content.profile)
        self.reports: deque[Sent] = deque(maxlen=_MAX_REPORTS)
        self.plan = Plan(Mode.DATA, Clock(0, float(_LEAD))) if standalone else Plan()
        # With nobody to say when listeners have found it, a standalone radio gives them time.
        self._first_data = _LEAD_IN_SUPERFRAMES if standalone else None
        self.position = 0  # The index of the next sample.
        self.frame_starts: list[FrameStart] = []  # in the samples that were made last
        self._coming: list[FrameStart] = []  # with `sample` counted from the first ever made
        self._runs: deque[_Transmission] = deque()
        self._open: _Transmission | None = None
        self._free_from = 0.0
        self._probes = self._probes_in_a_row = self._epoch = 0

    def transmit(self, count: int) -> NDArray[np.complex64]:
        """The next `count` samples, full scale 1.0."""
        samples = np.zeros(whole_number("count", count, 0, MAX_COUNT), np.complex64)
        end = self.position + count
        plan = self.plan
        if plan.mode != Mode.PROBE:
            self._probes_in_a_row = 0
        if plan.mode != Mode.DATA or plan.epoch != self._epoch:
            self._epoch = plan.epoch
            self.content.interrupt()
        if self._open and (plan.mode < Mode.BEACON or plan.epoch != self._open.epoch):
            self._abandon(self._open)
        while self._decide_next(plan, end):
            pass
        for run in self._runs:
            clock = run.sent.clock
            add_pulses(
                samples,
                run.sent.symbols,
                clock.start - self.position,
                clock.slot_length,
                clock.frequency,
                run.phase,
            )
            if run.wave:
                run.wave.add_to(samples, self.position)
        while self._runs and self._runs[0].sent.end < end:
            self._runs.popleft()
        begun = [start for start in self._coming if start.sample < end]
        self.frame_starts = [FrameStart(sample - self.position, *rest) for sample, *rest in begun]
        del self._coming[: len(begun)]
        self.position = end
        return samples

    def _decide_next(self, plan: Plan, end: int) -> bool:
        """Settle the next part, if it starts before `end`."""
        if self._open:
            if self._part_start(self._open) - _LEAD >= end:
                return False
            self._fill_part(self._open, plan)
            return True
        earliest = max(self._free_from, self.position + SLOT_SAMPLES)
        if plan.mode == Mode.PROBE and earliest - _LEAD < end:
            self._start_probe(plan, float(earliest))
            return True
        if plan.mode >= Mode.BEACON:
            clock = plan.clock.first_from(earliest, self.layout)
            if clock.start - _LEAD < end:
                self._start_superframe(plan, clock)
                return True
        return False

    def _start_probe(self, plan: Plan, start: float) -> None:
        symbols = np.zeros(SYNC_SLOTS * PROBE_SPACING, np.int8)
        symbols[::PROBE_SPACING] = probe_code(self.address, plan.seed).symbols(self._probes)
        sent = Sent(Clock(self._probes, start), symbols, np.zeros(0, np.int64))
        self._runs.append(_Transmission(sent, SHIFT * start % 1, plan.epoch))
        self.reports.append(sent)
        self._probes += 1
        self._probes_in_a_row += 1
        self._free_from = sent.end + (
            _PROBE_GAP if self._probes_in_a_row < _EAGER_PROBES else _PATIENT_PROBE_GAP
        )

    def _start_superframe(self, plan: Plan, clock: Clock) -> None:
        layout = self.layout
        word = draw(make_key(Purpose.PRIVATE, self.address, plan.seed), clock.counter)
        sent = Sent(
            clock, np.zeros(layout.slots, self.content.symbol_type), np.full(layout.frames, NO_MESSAGE)
        )
        # A random phase keeps two radios' sync bursts from cancelling twice running.
        self._open = _Transmission(sent, (word >> 32) / 2**32, plan.epoch)
        self._runs.append(self._open)
        if is_quiet(clock.counter):
            if word & 1:
                # The other half listen: only then can a radio hear one that shares its address.
                self._fill_beacon(sent)
            self._close(sent.end)
            return
        chance = 1.0 if plan.neighbors else _LONE_SYNC_CHANCE
        if has_sparse_sync(clock.counter):
            chance = 1 / (plan.neighbors + 2)
        listens = plan.listening_turn and (clock.counter - plan.listening_turn) % 2 == 0
        if not (listens or is_quiet(clock.counter - 1)) and (word & 0xFFFFFFFF) < chance * 2**32:
            sent.symbols[:SYNC_SLOTS] = self._sync.symbols(clock.counter, alone=not plan.neighbors)
        self._open.wave = self.content.wave(plan, clock, self._open.phase)

    def _abandon(self, run: _Transmission) -> None:
        # A wave stops at once; frames stop after the one under way.
        self._close(self.position if run.wave else self._part_start(run))
        run.wave = None

    def _part_start(self, run: _Transmission) -> float:
        slot = self.layout.data_start + run.parts_decided * self.layout.profile.slots
        return run.sent.clock.start + slot * run.sent.clock.slot_length

    def _fill_part(self, run: _Transmission, plan: Plan) -> None:
        layout, sent, frame = self.layout, run.sent, run.parts_decided
        counter = sent.clock.counter
        if frame == layout.frames:
            self._fill_beacon(sent)
            self._close(sent.end)
            return
        number = layout.first_frame(counter) + frame
        is_early = self._first_data is not None and counter < self._first_data
        sent.messages[frame] = message = (
            NO_MESSAGE if is_early else self.content.message(plan, sent.clock, number)
        )
        if message != NO_MESSAGE:
            first = layout.data_start + frame * layout.profile.slots
            sent.symbols[first : first + layout.profile.slots] = self.content.spell(message, number)
        edge = round(self._part_start(run) - SLOT_SAMPLES / 2)
        self._coming.append(FrameStart(edge, number, int(message)))
        run.parts_decided += 1

    def _fill_beacon(self, sent: Sent) -> None:
        message = beacon_messages(np.array([self.address]), sent.clock.counter)
        sent.symbols[self.layout.beacon_start :] = beacon_table(self.layout).codewords(message)[0]

    def _close(self, end: float) -> None:
        assert self._open is not None
        self.reports.append(self._open.sent)
        self._open = None
        # Room for the next superframe to come a little early.
        self._free_from = end - SLOT_SAMPLES / 2
