"""Messages that are to go in frames of the user's choosing."""

import threading

from rodd.air.control import NO_MESSAGE
from rodd.air.layout import COUNTER_MODULUS, QUIET_PERIOD, layout_of
from rodd.errors import InputError, TooLateError, whole_number
from rodd.profile import Profile

HORIZON = 32_768  # how many frames ahead one may be chosen


class FrameBookings:
    """One thread may book while another takes."""

    def __init__(self, profile: Profile) -> None:
        self._modulus = COUNTER_MODULUS // QUIET_PERIOD * (QUIET_PERIOD - 1) * layout_of(profile).frames
        self._lock = threading.Lock()
        self._messages: dict[int, int] = {}
        self.next_frame: int | None = None  # the first that is not decided; None while data cannot go
        self.missed = 0

    def __len__(self) -> int:
        return len(self._messages)

    def book(self, messages: list[int], first: int) -> None:
        """For consecutive frames, all or none."""
        first = whole_number("frame", first, 0, 2 * self._modulus)
        frames = [(first + offset) % self._modulus for offset in range(len(messages))]
        with self._lock:
            if self.next_frame is None:
                raise TooLateError(f"frame {first} cannot be promised: the node is not locked")
            if (ahead := self._ahead(first, self.next_frame)) > self._modulus // 2:
                raise TooLateError(f"it is too late for frame {first}: the next is {self.next_frame}")
            if ahead + len(messages) > HORIZON:
                raise InputError(f"frames can be chosen up to {HORIZON} after the next, {self.next_frame}")
            if taken := self._messages.keys() & frames:
                raise InputError(f"frame {min(taken)} already has a message")
            self._messages.update(zip(frames, messages, strict=True))

    def take(self, frame: int) -> int:
        with self._lock:
            if frame != self.next_frame:  # Frames have passed without data, or the clock has jumped.
                kept = {
                    one: self._messages[one] for one in self._messages if self._ahead(one, frame) < HORIZON
                }
                self.missed += len(self._messages) - len(kept)
                self._messages = kept
            self.next_frame = (frame + 1) % self._modulus
            return self._messages.pop(frame, NO_MESSAGE)

    def pause(self) -> None:
        self.next_frame = None

    def _ahead(self, frame: int, of: int) -> int:
        return (frame - of) % self._modulus
