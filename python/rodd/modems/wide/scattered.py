"""The frame of a radio in a crowd: a sixth of the slots, drawn afresh each superframe, with no agreement.

Any of its slots may be lost under a listener's own, so its header shares the one code with its data.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.hashing import draws
from rodd.modems.wide import ofdm
from rodd.modems.wide.control import Header, is_rate
from rodd.modems.wide.frame import SCATTERED_HEADER_BYTES, SCATTERED_SLOTS, FrameOf, data_code
from rodd.modems.wide.keys import Use
from rodd.modems.wide.mcs import MCS_TABLE

LOSS_STEPS = np.array([0.02, 0.06, 0.18, 0.54])

_RUN = ofdm.SLOTS // SCATTERED_SLOTS


@dataclass(frozen=True)
class Tolerance:
    """What overlap costs a listener, in the six bits that its every header has for that."""

    rate: int = len(MCS_TABLE) - 1  # the highest MCS that loses next to nothing
    step: int = 0  # which of LOSS_STEPS the next one loses

    @property
    def losses(self) -> NDArray[np.float64]:
        over = np.arange(len(MCS_TABLE)) - self.rate
        return np.where(over > 1, 1.0, (over == 1) * LOSS_STEPS[self.step])


@dataclass(frozen=True)
class ScatteredHeader(Header):
    busy: bool = False  # it has sent data lately
    crowded: bool = False  # It scatters for its own neighbours' sake, and not just beside a radio that does.
    tolerance: Tolerance = Tolerance()


@dataclass(frozen=True)
class ScatteredFrame(FrameOf):
    rate: int

    def slots(self, header: Header | None = None) -> NDArray[np.int64]:
        return self._slots

    @functools.cached_property
    def _slots(self) -> NDArray[np.int64]:
        """One in each run of six."""
        choices = draws(self.key(Use.SCATTER), SCATTERED_SLOTS) % np.uint64(_RUN)
        return np.arange(0, ofdm.SLOTS, _RUN, np.int64) + choices.astype(np.int64)

    def cells(self, header: Header, data: bytes) -> ofdm.Grid:
        assert isinstance(header, ScatteredHeader)
        flags = header.busy << 7 | header.crowded << 6 | header.tolerance.rate << 2 | header.tolerance.step
        fields = header.wanted_rate << 4 | header.top_rate, flags
        content = header.about.to_bytes(2, "big") + bytes(fields) + data
        return self.with_pilots(self.slots(), self.encode(data_code(0, self.rate), content))

    def read(
        self, points: NDArray[np.complex64], snrs: NDArray[np.float32]
    ) -> tuple[ScatteredHeader, bytes] | tuple[None, None]:
        content = self.decode(data_code(0, self.rate), points, snrs)
        if content is None:
            return None, None
        (wanted, top), flags = divmod(content[2], 16), content[3]
        tolerance = Tolerance(*divmod(flags & 0x3F, 4))
        if not is_rate(wanted) or max(top, tolerance.rate) >= len(MCS_TABLE):
            return None, None
        header = ScatteredHeader(
            0, rate=self.rate, top_rate=top, about=int.from_bytes(content[:2], "big"), wanted_rate=wanted,
            busy=bool(flags & 0x80), crowded=bool(flags & 0x40), tolerance=tolerance,
        )  # fmt: skip
        return header, content[SCATTERED_HEADER_BYTES:]
