"""Where everything sits in a superframe, and which superframes are special (docs/air-format.md)."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from rodd.errors import InputError, real_number
from rodd.hashing import Purpose, draw, make_key
from rodd.profile import Profile

SLOT_SAMPLES = 16
SYNC_SLOTS = 160
BEACON_WEIGHT = 32
COUNTER_MODULUS = 1 << 24
QUIET_PERIOD = 16

MAX_AIR_SLOTS = 2048
MAX_AIR_DUTY = 0.5
SAMPLE_RATES = (250e3, 20e6)
CARRIERS = (1e6, 6e9)

# Enough to measure 128 gains. A longer superframe would lock and track more slowly.
_CROWD_BEACON_SLOTS = 320
_SCHEDULE_KEY = make_key(Purpose.SCHEDULE)


def check_radio_settings(sample_rate: float, carrier: float) -> None:
    real_number("sample_rate", sample_rate, *SAMPLE_RATES)
    real_number("carrier", carrier, *CARRIERS)


@dataclass(frozen=True)
class Layout:
    """A superframe is a sync burst, `frames` data frames, then a beacon frame."""

    profile: Profile
    beacon: Profile
    frames: int
    data_start: int = SYNC_SLOTS  # the slot at which they begin; `wide` has its OFDM slots before that

    @property
    def beacon_start(self) -> int:
        return self.data_start + self.frames * self.profile.slots

    @property
    def slots(self) -> int:
        return self.beacon_start + self.beacon.slots

    @property
    def samples(self) -> int:
        return self.slots * SLOT_SAMPLES

    def first_frame(self, counter: int) -> int:
        """The network-wide number of a superframe's first data frame. Quiet superframes have none."""
        group, place = divmod(counter % COUNTER_MODULUS, QUIET_PERIOD)
        return (group * (QUIET_PERIOD - 1) + place - (place > _quiet_place(group))) * self.frames

    def frame_rate(self, sample_rate: float) -> float:
        """Data frames a second, on average."""
        return self.frames * sample_rate / self.samples * (QUIET_PERIOD - 1) / QUIET_PERIOD


@functools.lru_cache(maxsize=32)
def layout_of(profile: Profile) -> Layout:
    if profile.is_wide:
        bench = layout_of(Profile.parse("bench"))
        return Layout(profile, bench.beacon, 1, bench.beacon_start - profile.slots)
    if profile.slots > MAX_AIR_SLOTS or profile.duty > MAX_AIR_DUTY:
        raise InputError(
            f"on the air a profile is limited to {MAX_AIR_SLOTS} slots and a duty of {MAX_AIR_DUTY}, "
            f"not {profile.slots} and {profile.duty:g}"
        )
    beacon_slots = min(max(BEACON_WEIGHT * profile.slots // profile.weight, 192), 512)
    if profile.family == "crowd":
        beacon_slots = _CROWD_BEACON_SLOTS
    overhead = SYNC_SLOTS + beacon_slots
    frames = -(-13 * overhead // (2 * profile.slots))
    return Layout(profile, Profile(16, beacon_slots, BEACON_WEIGHT / beacon_slots), frames)


def _quiet_place(group: int) -> int:
    # Never near the end of its group, so that a short packet cannot meet two of them.
    return draw(_SCHEDULE_KEY, 2 * group) % (QUIET_PERIOD - 3)


@functools.lru_cache(maxsize=64)
def is_quiet(counter: int) -> bool:
    """A quiet superframe has no data, and it and the next have no sync burst: other networks can be heard."""
    group, place = divmod(counter % COUNTER_MODULUS, QUIET_PERIOD)
    return place == _quiet_place(group)


@functools.lru_cache(maxsize=64)
def has_sparse_sync(counter: int) -> bool:
    """In these superframes few radios send the sync burst, and the rest listen to it."""
    return draw(_SCHEDULE_KEY, 2 * (counter % COUNTER_MODULUS) + 1) % 4 == 0
