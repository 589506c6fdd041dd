"""What ALOHA and TDMA put in a data frame (docs/access-format.md)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import layout_of
from rodd.errors import InputError
from rodd.hashing import Purpose, draws, make_key
from rodd.modems.bursts.code import code_table, shortest_burst
from rodd.modems.bursts.schedule import Schedule
from rodd.profile import Profile

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


@dataclass(frozen=True)
class _Scheduled(Profile):
    """Its sync bursts and beacons follow the schedule too, so radios that disagree on that never join."""

    schedule: Schedule | None = None

    @property
    def key_fields(self) -> tuple[int, ...]:
        assert self.schedule
        return (*super().key_fields, *self.schedule.key_fields)

    def __str__(self) -> str:
        return f"{Profile(self.bits, self.slots, self.duty, self.codebook)} with access {self.schedule}"


class Bursts:
    """A schedule fitted to a profile's frame."""

    def __init__(self, schedule: Schedule, profile: Profile) -> None:
        if profile.is_wide:
            raise InputError(f"the wide profile has no access but rodd; use {schedule} on another profile")
        self.schedule = schedule
        self.profile = _Scheduled(profile.bits, profile.slots, profile.duty, profile.codebook, schedule)
        self.frames = layout_of(self.profile).frames
        self.length = profile.slots // schedule.turns
        if self.length < (shortest := shortest_burst(profile.bits)):
            raise InputError(
                f"{schedule.turns} turns do not fit a frame of {profile.slots} slots, since {profile.bits} "
                f"bits need a burst of {shortest}; use fewer turns, or a profile with more slots"
            )
        self.table = code_table(profile.bits, self.length)

    def places(self, address: int, first_frame: int) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """[frame, pulse]: the slot of each of this radio's pulses in a superframe, and what multiplies it."""
        slots = self.profile.slots
        starts = self.schedule.turns_of(address, first_frame, self.frames) * slots // self.schedule.turns
        places = (starts[:, :, None] + np.arange(self.length)).reshape(self.frames, -1)
        # Scrambling tells colliding senders apart, and keeps a repeated message from becoming a tone.
        words = draws(make_key(Purpose.ACCESS, 2, address, first_frame), self.frames * slots)
        quarters = np.take_along_axis(words.reshape(self.frames, slots), places, axis=1) & np.uint64(3)
        return places, _QUARTER_TURNS[quarters]

    def word(self, message: int) -> NDArray[np.complex64]:
        """One burst, before scrambling."""
        real, imaginary = self.table[:, :, message]
        return np.resize(real + 1j * imaginary, self.length)
