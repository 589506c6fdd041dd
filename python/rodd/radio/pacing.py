"""When to make each transmit block: as late as this computer's stalls allow.

The received samples are the radio's clock, and the own echo says where the transmitted ones lie among them.
"""

import time
from collections import deque
from collections.abc import Callable

# In seconds.
_UNSEEN = 0.02  # A received sample is this old at best, and a written one this far from the antenna.
_SEARCHING = 0.15  # The least lead while the echo is unknown, since the true one may then be shorter.
_USUAL_STALL = 0.02  # until the computer has shown its own
_CLOCK_MEMORY = 1.0  # Outlasts a decoder's backlog, in which samples are collected late.
_HALF_LIFE = 300.0  # of the worst stall; a shorter one gives less delay and more underruns

_MARGIN = 1.5  # over the worst stall, for one that is worse still


class Pacer:
    """The `lead` is the time from making a block to its first sample leaving, and is at most `longest`.

    `echo_offset` gives how many samples later a transmitted sample is received, or None.
    """

    def __init__(
        self,
        sample_rate: float,
        longest: float,
        echo_offset: Callable[[], float | None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._rate, self._longest, self._echo_offset, self._clock = sample_rate, longest, echo_offset, clock
        self._origin = self._stall_at = clock()  # when the first sample would have been received
        self._origins: deque[tuple[float, float]] = deque()  # (noted at, origin), with the origins rising
        self._received = self._made = 0
        self._offset, self._stall = 0.0, _USUAL_STALL
        self._due: float | None = None

    @property
    def lead(self) -> float:
        return min(_UNSEEN + _MARGIN * self._worst_stall(), self._longest)

    def note_received(self, count: int) -> None:
        self._received += count
        origin = (now := self._clock()) - self._received / self._rate
        while self._origins and self._origins[-1][1] >= origin:
            self._origins.pop()
        self._origins.append((now, origin))
        while self._origins[0][0] < now - _CLOCK_MEMORY:
            self._origins.popleft()
        self._origin = self._origins[0][1]

    def wait(self) -> float:
        """Seconds until the next block is to be made. Ask again afterwards."""
        offset, now = self._echo_offset(), self._clock()
        self._offset = self._offset if offset is None else offset
        lead = max(self.lead, _SEARCHING) if offset is None else self.lead
        due = self._origin + (self._made + self._offset) / self._rate - lead
        # Only a block that was waited for can be late through a stall, and not through a longer lead.
        if due > now:
            self._due = due
        return due - now

    def note_written(self, count: int) -> None:
        self._made += count
        if self._due is not None:
            self._note_stall(self._clock() - self._due)
        self._due = None

    def note_underrun(self) -> None:
        self._note_stall(self.lead)

    def _note_stall(self, seconds: float) -> None:
        self._stall, self._stall_at = max(self._worst_stall(), min(seconds, self._longest)), self._clock()

    def _worst_stall(self) -> float:
        return float(self._stall * 0.5 ** ((self._clock() - self._stall_at) / _HALF_LIFE))
