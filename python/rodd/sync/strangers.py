"""Telling why a radio is alone, when others are sending with another profile or sample rate.

Pulses on a grid of slots put a line in the spectrum of their power, at the slot rate, whatever they spell.
"""

from collections import deque

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rodd.air.burst import sync_code
from rodd.air.layout import SLOT_SAMPLES
from rodd.air.window import BLOCK, Window
from rodd.profile import Profile, named_profiles
from rodd.sync.scan import SyncScanner

_OWN_BIN = BLOCK // SLOT_SAMPLES
_BINS = slice(_OWN_BIN // 4, _OWN_BIN * 4 + 1)
_AROUND = 63  # bins
_PROMINENCE = 36.0  # Over the mean around it. Noise stays under it, and so does the comb of a probe.
_SAME_RATE = 0.02
_LINES_TO_TELL = 8
# Radios that do match find each other well within the first of these.
_TELL_SECONDS, _MEMORY_SECONDS = 1.8, 2.5


class Strangers:
    def __init__(self, profile: Profile, sample_rate: float) -> None:
        self._profile, self._sample_rate = profile, sample_rate
        others = [other for other in named_profiles() if other != profile]
        self._scanners = {other: SyncScanner(sync_code(other), sample_rate, None) for other in others}
        self.forget()

    def forget(self) -> None:
        self._lines: deque[tuple[float, float]] = deque()  # (time, their sample rate over ours)
        self._named: Profile | None = None
        self.warning: str | None = None

    def listen(self, window: Window, others: NDArray[np.complex64] | None, now: float) -> None:
        """Take in the window's last block, and a recent one without the own signal if there is one."""
        if others is not None and (ratio := slot_rate_ratio(others)):
            self._lines.append((now, ratio))
        while self._lines and self._lines[0][0] < now - _MEMORY_SECONDS:
            self._lines.popleft()
        if len(self._lines) < _LINES_TO_TELL:
            self._named = self.warning = None
        elif not self.warning:
            for profile, scanner in self._scanners.items():
                self._named = profile if scanner.scan_newest(window) else self._named
            self.warning = self._explain()

    def _explain(self) -> str | None:
        ratio = sorted(ratio for _, ratio in self._lines)[len(self._lines) // 2]
        times = [time for time, other in self._lines if abs(other / ratio - 1) < _SAME_RATE]
        if len(times) < _LINES_TO_TELL or times[-1] - times[0] < _TELL_SECONDS:
            return None
        if abs(ratio - 1) > _SAME_RATE:
            return (
                f"radios nearby seem to run at about {ratio * self._sample_rate / 1e6:.2g} MS/s, and this "
                f"one at {self._sample_rate / 1e6:g}; give them all the same sample rate"
            )
        if self._named:
            return f"radios nearby use the profile {self._named}, not {self._profile}; all must use one"
        return (
            "radios are sending nearby, but none can be decoded; check that they use the profile "
            f"{self._profile}, the same access and frequency, and that any list of neighbours names them"
        )


def slot_rate_ratio(block: NDArray[np.complex64]) -> float | None:
    """The slot rate of the pulses in a block over our own, if it holds any."""
    spectrum = np.abs(scipy.fft.rfft(np.abs(block))).astype(float) ** 2
    peak = _BINS.start + int(spectrum[_BINS].argmax())
    if spectrum[peak] <= _PROMINENCE * spectrum[peak - _AROUND : peak + _AROUND].mean():
        return None
    return peak / _OWN_BIN
