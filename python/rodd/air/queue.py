"""Messages waiting for their frames."""

import threading
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.bookings import FrameBookings
from rodd.air.control import NO_MESSAGE
from rodd.errors import InputError, QueueFullError, whole_number
from rodd.profile import Profile

MAX_QUEUED_FRAMES = 32_768


class MessageQueue:
    """Runs of messages, each sent in consecutive frames. One thread may put while another takes."""

    def __init__(self, profile: Profile) -> None:
        self._limit = profile.messages
        self._lock = threading.Lock()
        self._runs: deque[list[int]] = deque()
        self._taken = 0  # from the first run
        self._frames = 0
        self.bookings = FrameBookings(profile)  # They go before the runs.
        self.filler: Callable[[int], int] | None = None  # gives the message for a frame that has none

    def __len__(self) -> int:
        """Runs not yet wholly sent."""
        return len(self._runs) + len(self.bookings)

    @property
    def frames(self) -> int:
        return self._frames - self._taken

    def put(self, messages: ArrayLike, singly: bool = False) -> None:
        """Queue all or none: as one run, or `singly`, so that none is ever sent twice."""
        run = self._checked(messages)
        with self._lock:
            if self._frames + len(run) > MAX_QUEUED_FRAMES:
                raise QueueFullError(f"the transmit queue is full ({self._frames} frames are waiting)")
            self._runs.extend(run.reshape(-1, 1 if singly else len(run)).tolist())
            self._frames += len(run)

    def book(self, messages: ArrayLike, frame: int) -> None:
        self.bookings.book(self._checked(messages).tolist(), frame)

    def _checked(self, messages: ArrayLike) -> NDArray[np.int64]:
        try:
            run = np.atleast_1d(messages)
        except ValueError:
            run = np.zeros(0)
        if run.ndim != 1 or not len(run) or run.dtype.kind not in "iu":
            raise InputError("messages must be one or more whole numbers")
        if len(run) > MAX_QUEUED_FRAMES:
            raise InputError(f"at most {MAX_QUEUED_FRAMES} messages can be queued, not {len(run)}")
        if run.min() < 0 or run.max() >= self._limit:
            wrong = run.min() if run.min() < 0 else run.max()
            raise InputError(f"message {wrong} is out of range: this profile carries 0 to {self._limit - 1}")
        return run

    def take(self, frame: int) -> int:
        if (message := self.bookings.take(frame)) != NO_MESSAGE:
            return message
        if (message := self._take_queued()) != NO_MESSAGE or not self.filler:
            return message
        return whole_number("a frame's message", self.filler(frame), NO_MESSAGE, self._limit - 1)

    def _take_queued(self) -> int:
        with self._lock:
            if not self._runs:
                return NO_MESSAGE
            message = self._runs[0][self._taken]
            self._taken += 1
            if self._taken == len(self._runs[0]):
                self._frames -= len(self._runs.popleft())
                self._taken = 0
            return message

    def rewind(self) -> None:
        """Start the run under way again: half a packet is no use to anyone."""
        self.bookings.pause()
        with self._lock:
            self._taken = 0
