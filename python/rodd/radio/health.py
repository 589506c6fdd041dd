"""Turns a radio's flags and levels into a few messages that say what to do."""

import math
from collections.abc import Callable

import numpy as np

from rodd.radio.interface import Block

_REPEAT_SECONDS = 10.0
_LOAD_SECONDS, _MOST_LOAD = 2.0, 0.95
_CLIPPING_STARTS, _CLIPPING_ENDS = 0.005, 0.0005  # shares of the samples
_CLIPPING_WINDOW = 1 << 19  # samples
_FULL_SCALE = 0.99  # An 8-bit converter ends just above this.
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
        self._clipping = self._overloaded = False
        self._cpu = self._air = 0.0
        self._clipped = self._seen = 0

    def note_flags(self, underrun: bool, overflow: bool, now: float) -> None:
        for name, raised in (("underrun", underrun), ("overflow", overflow)):
            self.counts[name] += raised
            if raised and now >= self._told_at[name] + _REPEAT_SECONDS:
                self._told_at[name] = now
                self._notify(
                    f"{name} ({self.counts[name]} so far): {_LOSSES[name]}; if it recurs, {_SPEED_UP}"
                )

    def note_work(self, cpu_seconds: float, air_seconds: float, neighbors: Callable[[], int]) -> None:
        """What receiving some samples has cost the thread that decodes."""
        self._cpu, self._air = self._cpu + cpu_seconds, self._air + air_seconds
        if self._air >= _LOAD_SECONDS:
            overloaded, load = self._overloaded, self._cpu / self._air
            self._overloaded, self._cpu, self._air = load > _MOST_LOAD - 0.2 * overloaded, 0.0, 0.0
            if self._overloaded and not overloaded:
                self._notify(
                    f"this computer cannot keep up: decoding {neighbors()} neighbours takes {load:.1f} of a "
                    "core, and a node can use only one; list fewer with --neighbors, or lower --rate on "
                    "every node"
                )

    def note_samples(self, samples: Block, transmits: bool) -> None:
        parts = np.abs(np.ascontiguousarray(samples, np.complex64).view(np.float32)) > _FULL_SCALE
        self._clipped += int(np.count_nonzero(parts.view(np.uint16)))  # either part
        self._seen += len(samples)
        if self._seen >= _CLIPPING_WINDOW:
            self._note_clipping(self._clipped / self._seen, transmits)
            self._clipped = self._seen = 0

    def _note_clipping(self, share: float, transmits: bool) -> None:
        if share > _CLIPPING_STARTS and not self._clipping:
            advice = "lower --rx-gain"
            if transmits:
                advice = (
                    f"the own echo may do that harmlessly, but if packets are lost, {advice} or --tx-gain"
                )
            self._notify(f"clipping: {share:.1%} of received samples are at full scale; {advice}")
        self._clipping = share > (_CLIPPING_ENDS if self._clipping else _CLIPPING_STARTS)
