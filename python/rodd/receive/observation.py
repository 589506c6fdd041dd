"""What the shared stages know of one superframe: all that any kind of frame needs to be read."""

import math
from dataclasses import dataclass

from rodd.air.control import Sent
from rodd.air.layout import SLOT_SAMPLES
from rodd.air.window import Window
from rodd.receive.blanking import Cleared
from rodd.receive.neighbors import Track
from rodd.receive.survey import View


@dataclass(frozen=True)
class Observation:
    """Valid until the receiver takes its next block."""

    window: Window  # cleaned of DC and tones, with the own echo still in it
    cleared: Cleared  # the same with the own pulses blanked, and the superframe's clock
    own: list[Sent]  # what this radio sent meanwhile, on clocks in receive samples
    own_in_place: bool  # nothing suggests that its pulses fell anywhere else
    neighbors: list[Track]  # by address
    views: list[View]  # their beacons; each neighbour is wanted in one
    sample_rate: float

    def frequency_offset(self, track: Track) -> float:
        return frequency_offset(track, self.cleared.clock.frequency, self.sample_rate)


def frequency_offset(track: Track, clock_frequency: float, sample_rate: float) -> float:
    """In Hz from this radio's tuning."""
    return (clock_frequency + track.cfo / (2 * math.pi * SLOT_SAMPLES)) * sample_rate
