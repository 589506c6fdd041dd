"""The wide profile's sending side: a frame of OFDM slots, then the control message, in each superframe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

from rodd.air.clock import Clock
from rodd.air.content import Content, Wave
from rodd.air.control import Mode, Plan
from rodd.air.layout import layout_of
from rodd.codebook import Codebook
from rodd.modems.outflow import Outflow
from rodd.modems.wide import ofdm
from rodd.modems.wide.advice import IDLE_PERIOD, Advice, Reporter
from rodd.modems.wide.control import NO_MCS, Control
from rodd.modems.wide.frame import Frame, back_off_of, capacity
from rodd.modems.wide.masks import idle_lanes
from rodd.modems.wide.packets import Fragmenter
from rodd.modems.wide.scattered import ScatteredFrame, ScatteredHeader

_BUSY_HOLD = 48  # superframes; longer wastes lanes, and shorter makes a halting flow fight for them again


@dataclass
class SenderState:
    """What the modem's receiving half advises, and what its sending half did."""

    advice: Advice
    lone_advice: Advice  # for sending data while it hears nobody
    followed: Advice | None = None  # in the latest superframe that could have data
    busy_for: int = 0  # superframes
    repairs: bool = False  # The link repeats what is lost, so more may be risked.

    @property
    def busy(self) -> bool:
        return self.busy_for > 0


class WideSender(Content):
    def __init__(self, book: Codebook, outflow: Outflow, state: SenderState) -> None:
        super().__init__(book)
        self._outflow, self._packets, self._state = outflow, Fragmenter(self.address, outflow), state
        self._reporter = Reporter()
        self._excess = 0  # bytes that have gone, and would still be waiting on an idle radio's lanes
        self._control = Control(0, False)
        state.repairs = outflow.source.repairs

    def interrupt(self) -> None:
        self._packets.abandon()
        self._state.followed = None

    def close(self) -> None:
        self._outflow.close()

    def message(self, plan: Plan, clock: Clock, frame: int) -> int:
        return self._control.message

    def wave(self, plan: Plan, clock: Clock, phase: float) -> Wave | None:
        state, source = self._state, self._outflow.source
        advice = state.lone_advice if plan.mode == Mode.DATA and not plan.neighbors else state.advice
        self._judge_load(advice, idle_lanes(plan.neighbors))
        rate, data = self._take(advice, clock) if plan.mode == Mode.DATA else (NO_MCS, b"")
        state.repairs = source.repairs

        header = advice.header
        frame: Frame | ScatteredFrame
        if advice.home is None:
            if not data and (clock.counter + self.address) % IDLE_PERIOD == 0:
                rate, data = 0, bytes(capacity(0, 0))
            self._control = Control(None, rate=rate)
            if not data:
                return None
            frame = ScatteredFrame(self.address, clock.counter, rate)
            header = replace(cast(ScatteredHeader, header), busy=state.busy)
        else:
            self._control = Control(advice.home, state.busy)
            frame = Frame(self.address, clock.counter, advice.home)
        report = self._reporter.next(advice.reports)
        header = replace(
            header, rate=rate, about=report.about, wanted_rate=report.wanted_rate, barred=report.barred
        )
        grid = ofdm.reduce_papr(frame.cells(header, data), back_off_of(rate).level_db)
        return Wave(*ofdm.modulate(grid, frame.slots(header), clock, phase))

    def _judge_load(self, advice: Advice, lanes: int) -> None:
        """A radio is busy if an idle one's lanes would fall behind. TCP's replies seldom make it so."""
        # In a crowd any data counts, or a load that needs overlap would seem light enough for one lane.
        light = 0 if advice.home is None else capacity(lanes, advice.header.top_rate)
        # Each of those lanes lets it be a superframe behind: among few radios, a burst of replies may wait.
        allowed = lanes * light
        self._excess = min(max(self._excess - light, 0), allowed)
        is_behind = self._excess + self._outflow.source.backlog + self._packets.backlog > allowed
        self._state.busy_for = _BUSY_HOLD if is_behind else self._state.busy_for - self._state.busy

    def _take(self, advice: Advice, clock: Clock) -> tuple[int, bytes]:
        """The MCS and the data of this superframe's frame."""
        top, lanes = advice.header.top_rate, advice.header.lanes.bit_count()
        self._state.followed, superframe = advice, layout_of(self.profile).first_frame(clock.counter)
        if not (backlog := self._packets.gather(capacity(lanes, top), superframe)):
            return NO_MCS, b""
        self._excess += min(backlog, capacity(lanes, top))
        # The slowest rate that empties the queue costs nothing, and survives more.
        rate = next((slower for slower in range(top) if capacity(lanes, slower) >= backlog), top)
        # Version 0.2 gives up a frame at the first parity, so none begins on lanes.
        return rate, self._packets.take(capacity(lanes, rate), clock.start, with_parity=not lanes)
