"""Which of two clocks a radio keeps. No radio is special: of two networks, the one that is ahead wins."""

import math
from collections import deque
from dataclasses import dataclass

from rodd.air.burst import Burst
from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, Layout, has_sparse_sync
from rodd.sync.reach import MAX_DELAY, MAX_SHIFT

SAME_TIME = SLOT_SAMPLES  # A burst this near is of our own network, at the end of a long path.

_SIGHTING_JITTER = 4.0  # samples
_SIGHTING_DRIFT = 1.5e-4  # samples a sample
_MEMORY_SECONDS = 8.0
# A clock that is behind must last this long: it may be a stalled radio replaying its buffer, and meanwhile
# another may be joining ours.
_OUTLAST_BUFFERS_SECONDS = 0.7
_SIGHTINGS_UNDER_OURS = 3


@dataclass(frozen=True)
class Standing:
    """What a radio has to lose by a jump."""

    sending: bool
    has_neighbors: bool  # heard just now
    in_company: bool  # within the last few seconds


def yields_to(ahead: bool, alone: bool, standing: Standing) -> bool:
    """Whether a radio gives up its clock for one that is ahead or behind, kept by a lone radio or a group."""
    if ahead:
        return not (alone and standing.in_company)
    if standing.sending:
        return not (alone or standing.in_company or standing.has_neighbors)
    return not standing.has_neighbors


class Agreement:
    """Judges sync bursts, and counts the sightings of each clock that would win."""

    def __init__(self, layout: Layout, sample_rate: float) -> None:
        self._layout = layout
        self._sample_rate = sample_rate
        self._sightings: deque[Clock] = deque(maxlen=64)

    def adopts(self, burst: Burst, theirs: Clock, ours: Clock | None, standing: Standing) -> bool:
        """Whether to jump to `theirs`, the clock of this burst."""
        needed = 1 if burst.sure else 2
        if ours is None:
            return self._is_proven(burst, theirs, needed, 0.0)
        lead = self._lead(burst, theirs, ours, standing)
        if not lead or not yields_to(lead > 0, burst.alone, standing):
            return False
        if ours.first_from(burst.start - SAME_TIME, self._layout).start < burst.start + SAME_TIME:
            # Several of our own bursts, adding up badly, can be read as another clock's.
            if standing.has_neighbors and not has_sparse_sync(burst.counter):
                return False
            needed = _SIGHTINGS_UNDER_OURS
        return self._is_proven(burst, theirs, needed, 0.0 if lead > 0 else _OUTLAST_BUFFERS_SECONDS)

    def shares_carrier(self, burst: Burst, clock: Clock) -> bool:
        """Whether the burst has this clock's carrier, or one of its aliases a slot rate away."""
        return self._is_near(math.remainder(burst.frequency - clock.frequency, 1 / clock.slot_length), burst)

    def _lead(self, burst: Burst, theirs: Clock, ours: Clock, standing: Standing) -> float:
        """Above 0 for a clock that is ahead, in time or failing that in frequency, and 0 for our own."""
        lead, offset = theirs.lead_over(ours, self._layout), theirs.frequency - ours.frequency
        # Following our own clock back from too far away would only trade places with its keeper.
        if not -(MAX_DELAY if standing.sending else SAME_TIME) < lead < SAME_TIME:
            return lead
        # Fading bends a burst's frequency, so beacons that are heard overrule it.
        return 0.0 if standing.has_neighbors or self._is_near(offset, burst) else offset

    def _is_near(self, offset: float, burst: Burst) -> bool:
        return abs(offset) < MAX_SHIFT + 4 * burst.frequency_error

    def _is_proven(self, burst: Burst, theirs: Clock, needed: int, seconds: float) -> bool:
        """Note a sighting; returns whether there are now enough, over a long enough time."""
        earlier = [seen for seen in self._sightings if self._continues(seen, theirs, burst)]
        if all(seen.counter != theirs.counter for seen in earlier):
            self._sightings.append(theirs)
            earlier.append(theirs)
        proven = len(earlier) >= needed and theirs.start - earlier[0].start >= seconds * self._sample_rate
        if proven:
            self._sightings.clear()
        return proven

    def _continues(self, earlier: Clock, later: Clock, burst: Burst) -> bool:
        elapsed = later.start - earlier.start
        return (
            elapsed < _MEMORY_SECONDS * self._sample_rate
            and abs(later.lead_over(earlier, self._layout)) < _SIGHTING_JITTER + elapsed * _SIGHTING_DRIFT
            and self._is_near(later.frequency - earlier.frequency, burst)
        )
