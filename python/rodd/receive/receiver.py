"""The receiver's row of stages.

samples -> stream -> blanking -> survey -> Observation -> slots -> Superframe
              |         ^          |
              '---> timekeeper <---'  ---> Plan, for the transmitter
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.burst import PROBE_SPACING
from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan, Sent
from rodd.air.layout import SLOT_SAMPLES, SYNC_SLOTS, check_radio_settings, layout_of
from rodd.air.window import BLOCK, Window
from rodd.codebook import check_address, check_addresses
from rodd.errors import InputError
from rodd.profile import Profile
from rodd.receive.blanking import away_from, blank
from rodd.receive.diagnosis import TOO_MANY, Diagnosis
from rodd.receive.neighbors import FORGET_SECONDS, MAX_NEIGHBORS, NeighborTable, Track
from rodd.receive.observation import Observation, frequency_offset
from rodd.receive.slots import cut_slots
from rodd.receive.spill import Spill
from rodd.receive.status import Neighbor, Status
from rodd.receive.stream import Stream
from rodd.receive.superframe import Superframe
from rodd.receive.survey import survey
from rodd.sync.echo import pulse_times
from rodd.sync.evidence import HOLD_SECONDS, Company
from rodd.sync.permission import Stage
from rodd.sync.strangers import Strangers
from rodd.sync.timekeeper import Timekeeper

_PRESENT_SUPERFRAMES = 6
_COMPANY_SECONDS = 0.1


class OwnSignal(Protocol):
    """The echo of a radio whose transmitter cannot be asked, as in its own recording."""

    address: int

    def pulses(self, window: Window, clock: Clock, neighbors: list[Track]) -> NDArray[np.float64]:
        """The centres of its pulses in this superframe."""


class Receiver:
    """`address` is None for a radio that only listens; `neighbors` is None to discover them.

    Give it every report of the Transmitter with `note_sent`, and give the Transmitter its `plan`.
    """

    def __init__(
        self,
        address: int | None,
        profile: Profile | str = "bench",
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        neighbors: Iterable[int] | None = None,
        *,
        send_alone: bool = False,
        own_signal: OwnSignal | None = None,
    ) -> None:
        self.address = None if address is None else check_address(address)
        self.layout = layout = layout_of(Profile.parse(profile))
        check_radio_settings(sample_rate, carrier)
        self._sample_rate = float(sample_rate)
        self._own_signal = own_signal
        self._stream = Stream(max(3 * layout.samples, SYNC_SLOTS * PROBE_SPACING * SLOT_SAMPLES) + 3 * BLOCK)
        self._table = NeighborTable(_fixed_neighbors(self.address, neighbors), layout)
        self._timekeeper = Timekeeper(self.address, layout, sample_rate, carrier, send_alone)
        self._strangers = Strangers(layout.profile, sample_rate)
        self._spill = Spill()
        self._last_company, self._company_at = Company(), 0.0
        self._own_pulses: deque[NDArray[np.float64]] = deque(maxlen=4)  # of the latest superframes

    @property
    def plan(self) -> Plan:
        return self._timekeeper.plan

    def retune(self, carrier: float) -> None:
        """The radio has moved to this carrier. Call it from the thread that calls `receive`."""
        check_radio_settings(self._sample_rate, carrier)
        self._timekeeper.retune(carrier)

    def note_sent(self, sent: Sent) -> None:
        self._timekeeper.note_sent(sent)

    def interrupt(self) -> None:
        """Samples may have been lost: send no data until the link shows again."""
        self._timekeeper.interrupt()

    def hold_data(self, hold: bool) -> None:
        self._timekeeper.permission.modem_is_ready = not hold

    def receive(self, samples: ArrayLike) -> list[Superframe]:
        """Any number of samples; returns the slots of the superframes that they complete."""
        return [part for observation in self.observe(samples) for part in cut_slots(observation, self.layout)]

    def observe(self, samples: ArrayLike) -> Iterator[Observation]:
        """The same up to the last stage, for another kind of frame. Use each before taking the next."""
        keeper = self._timekeeper
        for window in self._stream.extend(samples):
            epoch = keeper.epoch
            keeper.scan(window, self._last_company)
            self._table.rebase(keeper.clock, keeper.epoch)
            # Who is there changes with a beacon frame or a jump of the clock, and else only slowly.
            changed = epoch != keeper.epoch or self._now > self._company_at + _COMPANY_SECONDS
            while clock := keeper.due(window.end):
                changed = True
                observation = self._read(window, clock)
                if observation.views:
                    yield observation
                self._table.rebase(keeper.clock, keeper.epoch)
            if changed:
                self._last_company, self._company_at = self._company(), self._now
            company = self._last_company
            keeper.update_plan(company)
            self._spill.note_leak(self._stream.dc * keeper.transmits)
            if company.recent:
                self._strangers.forget()
            else:
                self._strangers.listen(window, self._others_alone(window), self._now)

    @property
    def locked(self) -> bool:
        return self.plan.mode == Mode.DATA if self._timekeeper.transmits else self._company().recent

    @property
    def echo_offset(self) -> float | None:
        return echo.offset if (echo := self._timekeeper.echo) else None

    def status(self) -> Status:
        keeper, tracks, clipping = self._timekeeper, self.neighbors(), self._stream.clipping
        network = keeper.clock.frequency if keeper.clock else 0.0
        diagnosis = Diagnosis(tracks, self.layout, self._spill, self._now)
        neighbors = tuple(
            Neighbor(
                track.address,
                track.snr_db,
                frequency_offset(track, network, self._sample_rate),
                track.gain,
                masked_by=diagnosis.mask(track),
                fades_fast=diagnosis.fades_fast(track),
            )
            for track in tracks
        )
        warnings = [
            *keeper.warnings(),
            self._strangers.warning,
            *diagnosis.warnings(clipping),
            TOO_MANY if self._table.full_at > self._now - FORGET_SECONDS else None,
        ]
        status = Status(
            self._state(bool(tracks)), neighbors, tuple(filter(None, warnings)), clipping=clipping
        )
        if not (echo := keeper.echo):
            return status
        level = None if echo.offset is None else echo.amplitude
        return replace(status, echo_offset=echo.offset, echo_level=level, echo_losses=echo.losses)

    def _read(self, window: Window, clock: Clock) -> Observation:
        keeper = self._timekeeper
        reports = keeper.echo.during(clock) if keeper.echo else []
        if self._own_signal:
            pulses = self._own_signal.pulses(window, clock, self.neighbors())
            self._table.prune(self._now, self._own_signal.address)
        else:
            pulses = pulse_times(reports)
            # To a radio that has not sent, its own address is one more to decode.
            self._table.prune(self._now, self.address if keeper.transmits else None)
        self._own_pulses.append(pulses)
        cleared = blank(window, clock, self.layout, pulses)
        own = keeper.own_superframe(reports, clock)
        sending = self.plan.mode >= Mode.BEACON
        found = survey(cleared, self._table, self.layout, None if own else self.address, sending, self._now)
        if own:
            self._spill.measure(found.nearest.residual, found.nearest.erased)
        in_place = keeper.close(window, own, found.evidence, self._company())
        return Observation(
            window, cleared, reports, in_place, self.neighbors(), found.views, self._sample_rate
        )

    def _others_alone(self, window: Window) -> NDArray[np.complex64] | None:
        """A block without the own signal, from long enough ago for the transmitter to have told of it."""
        if not self._timekeeper.knows_own_pulses:
            return None
        pulses = np.concatenate([np.zeros(0), *self._own_pulses])
        return away_from(pulses, window, window.end - 2 * self.layout.samples)

    @property
    def _now(self) -> float:
        return self._stream.end / self._sample_rate

    def neighbors(self) -> list[Track]:
        return sorted(self._table.heard_since(self._now - FORGET_SECONDS), key=lambda track: track.address)

    def _company(self) -> Company:
        now, superframe = self._now, self.layout.samples / self._sample_rate
        recent = self._table.heard_since(now - max(HOLD_SECONDS, _PRESENT_SUPERFRAMES * superframe))
        since = now - _PRESENT_SUPERFRAMES * superframe
        return Company(tuple(track.address for track in recent if track.last_heard >= since), bool(recent))

    def _state(self, has_neighbors: bool) -> str:
        if self.locked:
            return "locked"
        if self._timekeeper.transmits and self.plan.mode == Mode.PROBE:
            return "probing"
        if has_neighbors or self._timekeeper.permission.stage == Stage.HOLDING:
            return "joining"
        return "alone" if self.plan.mode == Mode.BEACON else "searching"


def _fixed_neighbors(address: int | None, neighbors: Iterable[int] | None) -> list[int] | None:
    if neighbors is None:
        return None
    if not isinstance(neighbors, Iterable):
        raise InputError(f"neighbors must be a list of addresses or None, not {neighbors!r}")
    fixed = check_addresses(neighbors)
    if address in fixed:
        raise InputError(f"duplicate address {address}: a radio is not its own neighbour")
    if len(fixed) > MAX_NEIGHBORS:
        raise InputError(f"a radio follows at most {MAX_NEIGHBORS} neighbours, not {len(fixed)}")
    return fixed
