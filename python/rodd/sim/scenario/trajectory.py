"""Where one radio is over time."""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.errors import InputError

MAX_SPEED = 1e3  # metres a second
MAX_COORDINATE = 1e8  # metres; a map grid's northings run to millions


class Trajectory:
    """A radio moves in a straight line from each point to the next, and is on from the first to the last.

    Args:
        times: Seconds, rising.
        positions: `[x, y]` or `[x, y, z]` in metres, for each time.
        absent: For each leg between two points, whether the radio is off along it.
        stays: Whether it stays on at its last point.
    """

    def __init__(
        self, times: ArrayLike, positions: ArrayLike, absent: ArrayLike | None = None, stays: bool = True
    ) -> None:
        self.times, places = np.array(times, float), np.array(positions, float)
        count = self.times.size
        if self.times.ndim != 1 or not count or places.shape not in ((count, 2), (count, 3)):
            raise InputError("a trajectory needs a position [x, y] or [x, y, z] for each of its times")
        if not (np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise InputError("a trajectory's times must rise")
        if not (np.abs(places) <= MAX_COORDINATE).all():
            raise InputError(f"a trajectory's coordinates must be within ±{MAX_COORDINATE:g} m")
        self.positions = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
        self.absent = np.zeros(len(places) - 1, bool) if absent is None else np.array(absent, bool)
        if self.absent.shape != (len(places) - 1,):
            raise InputError("absent needs one value for each leg of the trajectory")
        self.stays = stays
        self.top_speed = float(leg_speeds(self.times, self.positions)[~self.absent].max(initial=0))
        if self.top_speed > MAX_SPEED:
            raise InputError(f"a trajectory may not be faster than {MAX_SPEED:g} m/s")
        parts = (self.times, self.positions, self.absent, np.array(stays))
        self._digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    def spans(self) -> list[tuple[float, float]]:
        """From when to when the radio is on."""
        gaps = np.flatnonzero(self.absent)
        starts = [self.times[0], *self.times[gaps + 1]]
        ends = [*self.times[gaps], np.inf if self.stays else self.times[-1]]
        return [(float(start), float(end)) for start, end in zip(starts, ends, strict=True) if end > start]

    def is_on(self, time: float) -> bool:
        return any(start <= time <= end for start, end in self.spans())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trajectory) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self.times)} points, {self._digest}>"


def leg_speeds(times: NDArray[np.float64], positions: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        return np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(times)
