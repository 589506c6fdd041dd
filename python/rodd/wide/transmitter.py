"""The wide profile's sending side: a frame of OFDM slots, then the control message, in each superframe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan
from rodd.air.transmitter import Transmitter, Wave
from rodd.profile import Profile
from rodd.wide import ofdm
from rodd.wide.advice import Advice, Reporter
from rodd.wide.control import NO_RATE, Control
from rodd.wide.frame import Frame, capacity, drive_of
from rodd.wide.packets import PacketQueue

_BUSY_HOLD = 48  # superframes; longer wastes lanes, and shorter makes a halting flow fight for them again


class WideTransmitter(Transmitter):
    """Follows `advice`, or `lone_advice` if it is to send data while it hears nobody."""

    _is_wide = True

    def __init__(self, address: int, profile: Profile) -> None:
        super().__init__(address, profile)
        self.packets = PacketQueue(self.address)
        self.advice: Advice | None = None
        self.lone_advice: Advice | None = None
        self._reporter = Reporter()
        self._busy_for = 0
        self._control = Control(0, False)

    @property
    def queued(self) -> int:
        return len(self.packets)

    @property
    def busy(self) -> bool:
        return self._busy_for > 0

    def advice_for(self, plan: Plan) -> Advice | None:
        return self.lone_advice if plan.mode == Mode.DATA and not plan.neighbors else self.advice

    def transmit(self, count: int) -> NDArray[np.complex64]:
        self.packets.confirm(self.plan.echoed_until)
        if self.plan.mode == Mode.PROBE:
            # The echo is lost, so what has not been heard in it may have left late, as after an underrun.
            self.packets.repeat()
        return super().transmit(count)

    def _rewind(self) -> None:
        self.packets.rewind()

    def _next_message(self, plan: Plan, counter: int, frame: int) -> int:
        return self._control.message

    def _wave(self, plan: Plan, clock: Clock, phase: float) -> Wave | None:
        if (advice := self.advice_for(plan)) is None:
            return None
        top, lanes, backlog = advice.header.top_rate, advice.header.lanes.bit_count(), self.packets.backlog
        self._busy_for = _BUSY_HOLD if backlog > capacity(1, top) else self._busy_for - self.busy
        self._control = Control(advice.home, self.busy)
        if plan.mode != Mode.DATA:
            self._rewind()

        rate, data = NO_RATE, b""
        if backlog and plan.mode == Mode.DATA and advice.understood:
            # The slowest rate that empties the queue costs nothing, and survives more.
            rate = next((slower for slower in range(top) if capacity(lanes, slower) >= backlog), top)
            data = self.packets.take(capacity(lanes, rate), clock.start)
        report = self._reporter.next(advice.reports)
        header = replace(
            advice.header, rate=rate, about=report.about, wanted_rate=report.wanted_rate, barred=report.barred
        )
        frame = Frame(self.address, clock.counter, advice.home)
        grid = ofdm.limit_peaks(frame.cells(header, data), drive_of(rate).level_db)
        return Wave(*ofdm.modulate(grid, frame.slots(header), clock, phase))
