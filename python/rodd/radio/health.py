"""Turns a radio's flags and levels into a few messages that say what to do."""

import math
from collections.abc import Callable

_REPEAT_SECONDS = 10.0
_CLIPPING_STARTS, _CLIPPING_ENDS = 0.005, 0.0005  # shares of the samples
_LOSSES = {
    "underrun": "the radio ran out of samples to send",
    "overflow": "the radio's samples were not collected in time",
}
_SPEED_UP = "close other programs, plug the radio straight into the computer, or lower --rate on every node"


class Health:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self.counts = dict.fromkeys(_LOSSES, 0)  # Checks that found the flag up; the radio keeps no count.
        self._notify = notify
        self._told_at = dict.fromkeys(_LOSSES, -math.inf)
        self._clipping = False

    def note_flags(self, underrun: bool, overflow: bool, now: float) -> None:
        for name, raised in (("underrun", underrun), ("overflow", overflow)):
            self.counts[name] += raised
            if raised and now >= self._told_at[name] + _REPEAT_SECONDS:
                self._told_at[name] = now
                self._notify(
                    f"{name} ({self.counts[name]} so far): {_LOSSES[name]}; if it recurs, {_SPEED_UP}"
                )

    def note_clipping(self, share: float, transmits: bool) -> None:
        if share > _CLIPPING_STARTS and not self._clipping:
            advice = "lower --rx-gain"
            if transmits:
                advice = (
                    f"the own echo may do that harmlessly, but if packets are lost, {advice} or --tx-gain"
                )
            self._notify(f"clipping: {share:.1%} of received samples are at full scale; {advice}")
        self._clipping = share > (_CLIPPING_ENDS if self._clipping else _CLIPPING_STARTS)
