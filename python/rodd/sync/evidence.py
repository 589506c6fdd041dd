"""What the receiver's stages tell the clock's rules about the neighbours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.window import Window

HOLD_SECONDS = 3.0  # Company outlasts the last neighbour by this, which covers its underrun and return.

Slots = NDArray[np.complex128]


@dataclass(frozen=True)
class Company:
    present: tuple[int, ...] = ()  # addresses heard in the last few superframes
    recent: bool = False  # whether any was heard within HOLD_SECONDS


@dataclass(frozen=True)
class BeaconArrival:
    """One beacon against the clock."""

    address: int
    delay: float  # samples; its path's delay and its clock's error together
    delay_variance: float
    frequency: float  # cycles a sample
    frequency_variance: float


@dataclass(frozen=True)
class Evidence:
    """From one superframe."""

    cleared: Window  # its samples, with the own pulses blanked
    arrivals: list[BeaconArrival]
    delays: list[float]  # at which groups of neighbours arrive, nearest to the clock first
    # In the beacon frame, filtered at the first of those:
    beacons: Slots  # the sum of the neighbours' beacons; 0 where erased
    without_beacons: Callable[[Slots], Slots]  # takes them out of any filtering of that frame
    twin_score: float  # how much a beacon with the own address seems to be there
    hidden_beacon: bool = False  # a known radio drew the same slots for its beacon as this one
