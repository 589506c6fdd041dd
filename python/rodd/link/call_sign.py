"""When a radio says who it is."""

from __future__ import annotations

import math
import re

CALL_SIGN = re.compile(rb"DE [A-Z0-9/-]{3,16}")

_PERIOD = 570.0  # Seconds. Ten minutes, less time for a long packet that is under way.


def identification(call_sign: str | None) -> bytes:
    return f"DE {call_sign}".upper().encode(errors="replace")


class Identifier:
    def __init__(self, call_sign: str | None) -> None:
        self.text = None if call_sign is None else identification(call_sign)
        self._due_at = 0.0 if self.text else math.inf
        self._under_way = 0

    def is_due(self, now: float) -> bool:
        return now >= self._due_at

    def is_pending(self, now: float) -> bool:
        """Due, or not yet known to have left."""
        return self.is_due(now) or self._under_way > 0

    def request(self) -> None:
        if self.text:
            self._due_at = 0.0

    def take(self, now: float) -> bytes | None:
        if not self.is_due(now):
            return None
        self._due_at, self._under_way = now + _PERIOD, self._under_way + 1
        return self.text

    def settle(self, in_step: bool) -> None:
        self._under_way = max(self._under_way - 1, 0)
        if not in_step:
            self._due_at = 0.0
