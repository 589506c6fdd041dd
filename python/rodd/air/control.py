"""What a radio's receiver and transmitter tell each other."""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.clock import Clock

NO_MESSAGE = -1


class Mode(enum.IntEnum):
    SILENT = 0
    PROBE = 1  # sparse bursts, by which the receiver finds the transmit stream
    BEACON = 2  # in step and announcing itself, while data waits
    DATA = 3


@dataclass(frozen=True)
class Plan:
    """Receiver to transmitter. Only the newest counts, and the transmitter extrapolates from it."""

    mode: Mode = Mode.SILENT
    clock: Clock = Clock(0, 0.0)  # noqa: RUF009 (frozen); in transmit samples
    epoch: int = 0  # changes when the clock jumps, which abandons the superframe under way
    neighbors: int = 0  # heard just now; 0 only for a radio that is on its own
    seed: int = 0  # for choices that must differ between radios
    listening_turn: int = 0  # 1 or 2: leave out the sync burst of odd or even superframes, to hear others'
    echoed_until: float = -math.inf  # the transmit index before which the echo shows that all was in step


@dataclass(frozen=True)
class Sent:
    """Transmitter to receiver: one superframe or probe, once all of it is decided."""

    clock: Clock  # in transmit samples; a probe's counter is its serial number
    symbols: NDArray[Any]  # one a slot: -1, 0 or +1, or complex in the bursts of ALOHA and TDMA
    messages: NDArray[np.int64]  # one a data frame, or NO_MESSAGE; empty for a probe

    @property
    def is_probe(self) -> bool:
        return len(self.messages) == 0

    @property
    def end(self) -> float:
        return self.clock.start + len(self.symbols) * self.clock.slot_length
