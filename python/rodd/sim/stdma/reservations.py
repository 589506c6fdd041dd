"""What one radio knows of the frame's slots, and how it picks its own. Slots are numbered from time zero."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd.sim.stdma.modem import StdmaFrame

_WINDOW = 0.2  # Of the spacing of reports: a tenth either way of the nominal slot.
_FRAMES_KEPT = (3, 7)


class Reservation(NamedTuple):
    report: int  # counts a radio's reports
    slot: int
    last_slot: int  # the same place in the last frame for which it is kept


class SlotMaps:
    """What each radio has learnt of each place in the frame, as [radio, place]. Powers are over the noise."""

    def __init__(self, radios: int, frame: StdmaFrame) -> None:
        self._slots = frame.slots
        self._owner_power = np.zeros((radios, frame.slots))  # the mean, of the nearest known owner
        self._owned_until = np.full((radios, frame.slots), -1)
        self._undecoded_power = np.zeros((radios, frame.slots))  # in the last frame

    def note_owner(self, heard: NDArray[np.bool_], powers: NDArray[np.float64], told: Reservation) -> None:
        """Those that `heard` a burst learn of a reservation, by a sender that reaches them so strongly."""
        place = told.slot % self._slots
        known, until = self._owner_power[:, place], self._owned_until[:, place]
        nearest = heard & ((until < told.slot) | (powers >= known))
        known[nearest] = powers[nearest]
        until[heard] = np.maximum(until[heard], told.last_slot)

    def note_undecoded(self, slot: int, powers: NDArray[np.float64] | float) -> None:
        self._undecoded_power[:, slot % self._slots] = powers

    def occupancy(self, radio: int, slots: NDArray[np.int64]) -> NDArray[np.float64]:
        """The power that this radio expects in these coming slots, or 0 where that is under the noise."""
        places = slots % self._slots
        owned = self._owner_power[radio, places] * (self._owned_until[radio, places] >= slots)
        powers = owned + self._undecoded_power[radio, places]
        return np.where(powers < 1, 0, powers)

    def forget(self, radio: int) -> None:
        self._owned_until[radio], self._undecoded_power[radio] = -1, 0


class Planner:
    """One radio's reservations. Its reports are made at `phase`, and then evenly through each frame."""

    def __init__(
        self, index: int, phase: float, frame: StdmaFrame, maps: SlotMaps, rng: np.random.Generator
    ) -> None:
        self._index, self._phase, self._frame, self._maps, self._rng = index, phase, frame, maps, rng
        self._interval = frame.seconds / frame.reports
        self._width = math.floor(_WINDOW * frame.slots / frame.reports) + 1
        self._first_report = 0

    def enter(self, time: float) -> Reservation:
        """The slot for the first report that is made after this time."""
        self._first_report = math.floor((time - self._phase) / self._interval) + 1
        return self._pick(self._first_report)

    def after(self, used: Reservation) -> list[Reservation]:
        """What the burst in this slot announces."""
        report, slot = used.report + self._frame.reports, used.slot + self._frame.slots
        told = [Reservation(report, slot, used.last_slot) if slot <= used.last_slot else self._pick(report)]
        # In its first frame a radio picks each slot as late as it can, and names it in the burst before.
        if used.report + 1 < self._first_report + self._frame.reports:
            told.append(self._pick(used.report + 1))
        return told

    def _pick(self, report: int) -> Reservation:
        # The window opens as the report is made, so that it waits as little as it can.
        first = math.ceil((self._phase + report * self._interval) / self._frame.slot_seconds)
        window = np.arange(first, first + self._width)
        occupancy = self._maps.occupancy(self._index, window)
        slot = int(self._rng.choice(window[occupancy == occupancy.min()]))
        frames = int(self._rng.integers(*_FRAMES_KEPT, endpoint=True))
        return Reservation(report, slot, slot + (frames - 1) * self._frame.slots)
