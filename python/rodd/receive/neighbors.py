"""Who is out there: each address's presence, delay, frequency and level, gathered beacon by beacon."""

import math
from dataclasses import dataclass

from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import SLOT_GAIN_DB, overlap
from rodd.receive.beacons import DISCOVERY_SCORE, Beacon, Expected
from rodd.sync.evidence import Arrival

MAX_NEIGHBORS = 128
FORGET_SECONDS = 6.0
SEEN_SCORE = 7.0
MAX_DELAY = 1.5 * SLOT_SAMPLES

_MAX_CANDIDATES = 32
# A sequential test. A beacon adds its score less this, so noise, which scores 1, loses ground.
_EVIDENCE_COST = 2.5
_DISCOVERY_EVIDENCE, _LARGEST_STEP = 4.0, 15.0  # Neither alone confirms an address.
_CONFIRMED, _DISMISSED, _STILL_THERE = 17.0, -3.0, 11.0

_UNMISSABLE_SCORE = 30.0  # A beacon that would score this at its mean power is missing only in a deep fade.
_LEVEL_GAIN, _LASTING_GAIN = 0.2, 0.03
_LEVEL_LEAP = 4.0  # The most that one beacon counts for, against the average: it may be interference.
_DELAY_GAIN, _DELAY_WANDER = 0.6, 0.5  # The second is a variance, in samples.
_MULTIPATH_VARIANCE = 0.3  # Of the delay, for each time that the mean power exceeds a faded beacon's.
_WANDER_HZ = 4.0  # The least by which a neighbour's frequency is taken to move in a superframe.


@dataclass
class Track:
    """One address. It is a candidate until `last_heard` is set, and a neighbour from then on."""

    address: int
    cfo_variance: float
    delay: float = 0.0  # samples after the clock
    evidence: float = 0.0
    last_heard: float = -math.inf  # seconds
    cfo: float = 0.0  # its carrier less the clock's, radians a slot
    cfo_scatter: float = 0.0  # the variance that fading adds to that from beacon to beacon
    power: float = 0.0  # averaged over fades
    noise_variance: float = 1.0
    lasting_power: float = 0.0  # averaged over a second or two
    since: float = math.inf  # when it became a neighbour
    gain: complex = 0j  # of the last beacon that was seen

    @property
    def is_neighbor(self) -> bool:
        return self.last_heard > -math.inf

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.power / self.noise_variance + 1e-9) - SLOT_GAIN_DB

    def is_missing(self, beacon: Beacon) -> bool:
        """A fade, or lost samples: one beacon cannot tell which."""
        return beacon.score <= SEEN_SCORE and self.power > _UNMISSABLE_SCORE * beacon.gain_variance

    def update(
        self, beacon: Beacon, filter_delay: float, noise_variance: float, now: float
    ) -> Arrival | None:
        """Returns what a beacon that was seen says of the clock."""
        arrival = self._follow(beacon, filter_delay) if beacon.score > SEEN_SCORE else None
        if arrival or (beacon.gain_variance < self.power and not self.is_missing(beacon)):
            self._average_levels(beacon, overlap(self.delay - filter_delay), noise_variance)
        if not arrival:
            self.cfo *= 0.8  # Neighbours steer towards the same carrier as we do.
        self._weigh(min(beacon.score, beacon.phase_score) - _EVIDENCE_COST, now)
        return arrival

    def _follow(self, beacon: Beacon, filter_delay: float) -> Arrival:
        # In a fade the paths cancel, and what is left of them can have any delay and frequency.
        fade = max(self.power / abs(beacon.gain) ** 2, 1.0)
        delay = filter_delay + min(max(beacon.timing_error, -SLOT_SAMPLES / 2), SLOT_SAMPLES / 2)
        variance = beacon.timing_variance + _MULTIPATH_VARIANCE * (fade - 1)
        share = (_DELAY_GAIN if self.is_neighbor else 1.0) / (1 + variance / _DELAY_WANDER)
        self.delay += share * (delay - self.delay)

        surprise = beacon.cfo - self.cfo
        if self.is_neighbor:
            self.cfo_scatter += _LEVEL_GAIN * (surprise**2 / fade - self.cfo_scatter)
        self.cfo += surprise / fade
        self.cfo_variance, self.gain = beacon.cfo_variance, beacon.gain
        radians = 2 * math.pi * SLOT_SAMPLES
        cfo_variance = beacon.cfo_variance + self.cfo_scatter * (fade - 1)
        return Arrival(self.address, delay, variance, beacon.cfo / radians, cfo_variance / radians**2)

    def _average_levels(self, beacon: Beacon, gathered: float, noise_variance: float) -> None:
        power = max(abs(beacon.gain) ** 2 - beacon.gain_variance, 0.1 * beacon.gain_variance)
        power /= max(gathered, 0.5) ** 2
        if not self.is_neighbor:
            self.power, self.noise_variance, self.lasting_power = power, noise_variance, power
            return
        self.power += _LEVEL_GAIN * (min(power, _LEVEL_LEAP * self.power) - self.power)
        # By ratio, since the noise falls by orders of magnitude as a crowd is discovered.
        self.noise_variance *= (
            min(noise_variance / (self.noise_variance + 1e-300), _LEVEL_LEAP) ** _LEVEL_GAIN
        )
        self.lasting_power += _LASTING_GAIN * (self.power - self.lasting_power)

    def _weigh(self, step: float, now: float) -> None:
        self.evidence += min(step, _LARGEST_STEP)
        if self.power and self.evidence >= (_STILL_THERE if self.is_neighbor else _CONFIRMED):
            self.last_heard, self.since, self.evidence = now, min(self.since, now), 0.0
        elif self.is_neighbor:
            self.evidence = max(self.evidence, 0.0)


class NeighborTable:
    """With `fixed` addresses only those are tracked; otherwise they come and go."""

    def __init__(self, fixed: list[int] | None, layout: Layout, sample_rate: float) -> None:
        self.discovers = fixed is None
        self._fixed, self._layout = fixed or [], layout
        self.new_cfo_variance = layout.beacon.slots**-2.0
        self._wander = (2 * math.pi * SLOT_SAMPLES * _WANDER_HZ / sample_rate) ** 2
        self._clock: Clock | None = None
        self._epoch = 0
        self.full_at = -math.inf  # when it last had to drop a neighbour
        self._clear()

    def heard_since(self, time: float) -> list[Track]:
        # A copy, because another thread may ask for the status while a beacon changes the table.
        return [track for track in list(self.tracks.values()) if track.last_heard >= time]

    def rebase(self, clock: Clock | None, epoch: int) -> None:
        """Delays and frequencies are against the clock. A step moves them, and a jump voids them."""
        if epoch != self._epoch:
            self._clear()
        elif clock and self._clock and clock is not self._clock:
            step = self._clock.lead_over(clock, self._layout)
            cfo = 2 * math.pi * SLOT_SAMPLES * (clock.frequency - self._clock.frequency)
            for track in self.tracks.values():
                track.delay = (
                    min(max(track.delay - step, -MAX_DELAY), MAX_DELAY) if track.power else track.delay
                )
                track.cfo -= cfo
        self._clock, self._epoch = clock, epoch

    def expected(self, filter_delay: float) -> list[Expected]:
        """What a filter at this delay should find: every beacon, and the spill of those that are strong."""
        beacons = []
        for track in self.tracks.values():
            # A neighbour that is off the clock is also moving towards it.
            variance = track.cfo_variance + track.cfo_scatter + self._wander + (0.3 * track.cfo) ** 2
            prior = track.address, track.cfo, min(variance, self.new_cfo_variance)
            beacons.append(Expected(*prior))
            offset = track.delay - filter_delay
            if (
                track.power * overlap(SLOT_SAMPLES - min(abs(offset), SLOT_SAMPLES)) ** 2
                > track.noise_variance
            ):
                beacons.append(Expected(*prior, shift=1 if offset > 0 else -1))
        return beacons

    def prune(self, now: float, own_address: int | None = None) -> None:
        self.tracks.pop(own_address or 0, None)
        for address, track in list(self.tracks.items()):
            if track.last_heard < now - FORGET_SECONDS if track.is_neighbor else track.evidence < _DISMISSED:
                del self.tracks[address]
                if not self.discovers:
                    self.tracks[address] = Track(address, self.new_cfo_variance)

    def keep_strongest(self, now: float) -> None:
        if len(self.tracks) > MAX_NEIGHBORS:
            neighbors = sorted(self.heard_since(now - FORGET_SECONDS), key=lambda track: track.lasting_power)
            for track in neighbors[:-MAX_NEIGHBORS]:
                del self.tracks[track.address]
                self.full_at = now

    def propose(self, address: int, score: float, delay: float) -> None:
        """An address that a search has turned up."""
        candidates = sum(not track.is_neighbor for track in self.tracks.values())
        if address not in self.tracks and candidates < _MAX_CANDIDATES:
            evidence = min(score - DISCOVERY_SCORE, _DISCOVERY_EVIDENCE)
            self.tracks[address] = Track(address, self.new_cfo_variance, delay, evidence)

    def _clear(self) -> None:
        self.tracks = {address: Track(address, self.new_cfo_variance) for address in self._fixed}
