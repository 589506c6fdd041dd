"""The pulses of the node that made a recording, so that a listener can blank them as that node did.

A plain listener takes the echo for one more neighbour. Once it clips, it cannot be subtracted, and what is
left of it hides the weak neighbours.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from rodd.air.beacon import beacon_messages, beacon_table
from rodd.air.burst import PROBE_SPACING
from rodd.air.clock import Clock
from rodd.air.layout import layout_of
from rodd.air.pulse import timing_error
from rodd.air.window import Window
from rodd.codebook import CodebookMaker, make_book
from rodd.decode.decoder import Decoder
from rodd.profile import Profile
from rodd.receive.neighbors import Track

_RIVAL_SHARE = 0.2  # Of the echo's amplitude. Weaker neighbours cannot disguise what the node sent.
_ROUNDS = 4  # Only the echo's codeword is wanted. With more, a crowd's weak neighbours take the time.
_FREQUENCY_SPREAD = 2e-4  # cycles a slot
_PROBE_PULSES = 7  # In a row. Neighbours' codewords all but never line up like this.
_ECHO_DELAYS = (0.0, -4.0, -8.0, 4.0)  # A listener's clock is the neighbours', which their paths make late.


class RecordedEcho:
    """A node's beacon follows from its address; its data frames are read back from the echo."""

    def __init__(self, address: int, profile: Profile, codebook: CodebookMaker | None = None) -> None:
        self.address, self._layout = address, layout_of(profile)
        self._book = functools.lru_cache(maxsize=128)(functools.partial(make_book, codebook, profile=profile))

    def pulses(self, window: Window, clock: Clock, neighbors: list[Track]) -> NDArray[np.float64]:
        layout = self._layout
        beacon = beacon_table(layout).codewords(beacon_messages(np.array([self.address]), clock.counter))[0]
        clock, level = self._locate(window, clock, beacon)
        values = window.slots(clock, 0, layout.slots)[0]
        own = _probe_slots(values)
        own[layout.beacon_start :] |= beacon != 0

        # A phantom or a twin may bear the node's address.
        rivals = {track.address for track in neighbors if track.power > (_RIVAL_SHARE * level) ** 2}
        decoder = Decoder(map(self._book, [self.address, *sorted(rivals - {self.address})]), rounds=_ROUNDS)
        for first in range(layout.data_start, layout.beacon_start, layout.profile.slots):
            frame = slice(first, first + layout.profile.slots)
            result = decoder.decode(values[frame], own[frame], frequency_spread=_FREQUENCY_SPREAD)
            if result.present[0]:
                own[frame] |= decoder.books[0].codeword(int(result.messages[0])) != 0
        return clock.start + np.flatnonzero(own) * clock.slot_length

    def _locate(self, window: Window, clock: Clock, beacon: NDArray[np.int8]) -> tuple[Clock, float]:
        """The echo's own clock, and its amplitude."""

        def measure(delay: float) -> tuple[float, float]:
            values, slopes = window.slots(clock.delayed(delay), self._layout.beacon_start, len(beacon))
            template = beacon / (np.abs(values) + 1e-30)
            late = float(np.clip(timing_error(values @ template, slopes @ template), -4, 4))
            return float(abs(values @ beacon)) / np.count_nonzero(beacon), delay + late

        level, delay = measure(max(map(measure, _ECHO_DELAYS))[1])
        return clock.delayed(delay), level


def _probe_slots(values: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Runs of loud slots at the spacing of the probes that a node sends while it looks for its echo."""
    sizes = np.abs(values)
    loud = np.pad(sizes > np.quantile(sizes, 0.75), (0, -len(sizes) % PROBE_SPACING))
    runs = scipy.ndimage.binary_opening(loud.reshape(-1, PROBE_SPACING), np.ones((_PROBE_PULSES, 1)))
    runs &= ~np.roll(runs, PROBE_SPACING // 2, axis=1)  # Loud in between too, it is something else.
    return runs.ravel()[: len(sizes)]
