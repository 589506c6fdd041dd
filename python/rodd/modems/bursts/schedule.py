"""Who sends when: a frame is cut into equal turns, and a schedule gives each radio some of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rodd.codebook import check_addresses
from rodd.errors import InputError, whole_number
from rodd.hashing import Purpose, draws, make_key
from rodd.modems.bursts.code import shortest_burst
from rodd.profile import MAX_SLOTS, Profile

MAX_REPEATS = 64


class Schedule(Protocol):
    """Its `str` is the text that names it in full."""

    @property
    def turns(self) -> int:
        """In a frame."""

    @property
    def key_fields(self) -> tuple[int, ...]:
        """What radios must agree on."""

    def turns_of(self, address: int, first_frame: int, frames: int) -> NDArray[np.int64]:
        """[frame, burst]: the turns that this radio takes in the superframe that starts with this frame."""


@dataclass(frozen=True)
class Aloha:
    """Each message goes out in `repeats` turns, drawn afresh for every frame.

    The draw follows from the address, so a burst need not name its sender.
    """

    turns: int
    repeats: int

    def __post_init__(self) -> None:
        whole_number("ALOHA's turns", self.turns, 2, MAX_SLOTS)
        whole_number("ALOHA's repeats", self.repeats, 1, min(self.turns - 1, MAX_REPEATS))

    @classmethod
    def tuned(cls, profile: Profile) -> Aloha:
        """Fitted to the results of benchmarks/aloha_tuning.py, where the number of radios hardly matters.

        More turns give more ways to miss each other, and shorter bursts that need more SNR.
        """
        wanted = round(math.sqrt(26 * profile.slots / profile.bits))
        turns = max(min(wanted, profile.slots // shortest_burst(profile.bits)), 2)
        return cls(turns, min(round(1.5 * math.sqrt(turns)), turns // 2))

    @property
    def key_fields(self) -> tuple[int, ...]:
        return (1, self.turns, self.repeats)

    def turns_of(self, address: int, first_frame: int, frames: int) -> NDArray[np.int64]:
        lots = draws(make_key(Purpose.ACCESS, 1, address, first_frame), frames * self.turns)
        return lots.reshape(frames, self.turns).argsort(axis=1, kind="stable")[:, : self.repeats]

    def __str__(self) -> str:
        return f"aloha:turns={self.turns},repeats={self.repeats}"


@dataclass(frozen=True)
class Tdma:
    """`owners[t]` are the addresses that send in turn t. Radios far enough apart may share one."""

    owners: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        check_addresses(address for turn in self.owners for address in turn)
        if len(self.owners) < 2:
            raise InputError("TDMA needs at least two turns, as in tdma:1,2")
        # However a list is typed, the same turns make the same network.
        object.__setattr__(self, "owners", tuple(sorted(tuple(sorted(turn)) for turn in self.owners)))

    @classmethod
    def planned(cls, in_range: dict[int, set[int]]) -> Tdma:
        """Few turns for a known map, in which no radio shares one with any within two hops (DSATUR)."""
        rivals = {
            one: heard.union(*(in_range[other] for other in heard)) - {one} for one, heard in in_range.items()
        }
        turn_of: dict[int, int] = {}

        def barred(one: int) -> set[int]:
            return {turn_of[other] for other in rivals[one] if other in turn_of}

        while waiting := sorted(set(rivals) - set(turn_of)):
            one = max(waiting, key=lambda one: (len(barred(one)), len(rivals[one])))
            turn_of[one] = min(set(range(len(rivals))) - barred(one))
        if not any(turn_of.values()):
            return cls(tuple((one,) for one in turn_of))
        turns = set(turn_of.values())
        return cls(tuple(tuple(one for one in turn_of if turn_of[one] == turn) for turn in turns))

    @property
    def turns(self) -> int:
        return len(self.owners)

    @property
    def key_fields(self) -> tuple[int, ...]:
        return (2, *(field for turn in self.owners for field in (*turn, 0)))

    def turns_of(self, address: int, first_frame: int, frames: int) -> NDArray[np.int64]:
        """One that is not listed has no bursts."""
        own = [turn for turn, owners in enumerate(self.owners) if address in owners]
        return np.tile(np.array(own, np.int64), (frames, 1))

    def __str__(self) -> str:
        return "tdma:" + ",".join("+".join(map(str, turn)) for turn in self.owners)
