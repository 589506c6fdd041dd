"""Who is out there: each address's presence, delay, frequency and level, gathered beacon by beacon."""

import math
from dataclasses import dataclass

from rodd.air.clock import Clock
from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import SLOT_GAIN_DB, overlap
from rodd.receive.beacons import Beacon, Expected
from rodd.receive.discovery import DISCOVERY_SCORE, BeaconSighting
from rodd.sync.evidence import BeaconArrival
from rodd.sync.reach import MAX_DELAY

MAX_NEIGHBORS = 128
FORGET_SECONDS = 6.0
SEEN_SCORE = 7.0

_MAX_CANDIDATES = 48
# A sequential test. A beacon adds its score less this, so noise, which scores 1, loses ground.
_EVIDENCE_COST = 2.5
# A codeword that resembles another radio's can score highly once, so it takes two after the discovery.
_DISCOVERY_EVIDENCE, _LARGEST_STEP = 3.0, 12.0
_CONFIRMED, _DISMISSED, _STILL_THERE = 17.0, -3.0, 11.0
_PROBATION_SECONDS = 1.0  # A new neighbour must be heard again within this, as a false one is not.

# What a codeword must gather for each bit, over the noise: an SNR of about -7 dB. Higher saves more CPU, and
# leaves more interference in the others' frames.
_FAINT_BIT_SNR, _ALWAYS_DECODED = 1.7, 16

_UNMISSABLE_SCORE = 30.0  # A beacon that would score this at its mean power is missing only in a deep fade.
_LEVEL_GAIN, _LASTING_GAIN = 0.2, 0.03
_LEVEL_LEAP = 4.0  # The most that one beacon counts for, against the average: it may be interference.
_DELAY_GAIN, _DELAY_WANDER = 0.6, 0.5  # The second is a variance, in samples.
_MULTIPATH_VARIANCE = 0.3  # Of the delay, for each time that the mean power exceeds a faded beacon's.
_CFO_GAIN = 0.35  # Higher follows a change of speed sooner, and takes more of the fading for one.
_SPREAD_GAIN = 0.1
_COMMON_STEP_GAIN = 0.1  # Higher follows a network whose frequency climbs sooner, and overshoots more.
_LEAST_SPREAD = 3e-4  # Radians a slot, or 3 Hz at 1 MS/s: what the neighbours' own steering adds.
_RADIANS = 2 * math.pi * SLOT_SAMPLES  # a slot, for each cycle a sample


@dataclass(slots=True)
class Track:
    """One address. It is a candidate until `last_heard` is set, and a neighbour from then on."""

    address: int
    doppler_variance: float  # the mean square of its fading's spread about `cfo`
    delay: float = 0.0  # samples after the clock
    evidence: float = 0.0
    last_heard: float = -math.inf  # seconds
    cfo: float = 0.0  # its carrier less the clock's, averaged over fades, in radians a slot
    power: float = 0.0  # averaged over fades
    noise_variance: float = 1.0
    lasting_power: float = 0.0  # averaged over a second or two
    since: float = math.inf  # when it became a neighbour
    gain: complex = 0j  # of the last beacon that was seen
    was_seen: bool = False  # in the last beacon frame
    cfo_error: float = 0.0  # by which `cfo` missed that beacon
    is_faint: bool = False  # a neighbour that is not worth decoding

    @property
    def is_neighbor(self) -> bool:
        return self.last_heard > -math.inf

    @property
    def is_decoded(self) -> bool:
        return self.last_heard > -math.inf and not self.is_faint

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.power / self.noise_variance + 1e-9) - SLOT_GAIN_DB

    @property
    def expected(self) -> Expected:
        return Expected(
            self.address, self.doppler_variance, self.delay, self.cfo, self.power or abs(self.gain) ** 2,
            self.noise_variance,
        )  # fmt: skip

    def is_missing(self, beacon: Beacon) -> bool:
        """A fade, or lost samples: one beacon cannot tell which."""
        return beacon.score <= SEEN_SCORE and self.power > _UNMISSABLE_SCORE * beacon.gain_variance

    def is_gone(self, now: float) -> bool:
        if not self.is_neighbor:
            return self.evidence < _DISMISSED
        return now - self.last_heard > (
            FORGET_SECONDS if self.last_heard > self.since else _PROBATION_SECONDS
        )

    def update(
        self, beacon: Beacon, filter_delay: float, noise_variance: float, now: float
    ) -> BeaconArrival | None:
        """Returns what a beacon that was seen says of the clock."""
        filter_delay += SLOT_SAMPLES * beacon.slot_shift
        self.was_seen = beacon.score > SEEN_SCORE
        arrival = self._follow(beacon, filter_delay) if self.was_seen else None
        if arrival or (beacon.gain_variance < self.power and not self.is_missing(beacon)):
            self._average_levels(beacon, overlap(self.delay - filter_delay), noise_variance)
        self._weigh(min(beacon.score, beacon.phase_score) - _EVIDENCE_COST, now)
        return arrival

    def _follow(self, beacon: Beacon, filter_delay: float) -> BeaconArrival:
        # In a fade the paths cancel, and what is left of them can have any delay and frequency.
        self.gain, power = beacon.gain, abs(beacon.gain) ** 2
        usual = max(self.power, power)
        delay = filter_delay + min(max(beacon.timing_error, -SLOT_SAMPLES / 2), SLOT_SAMPLES / 2)
        variance = beacon.timing_variance + _MULTIPATH_VARIANCE * (usual / power - 1)
        share = (_DELAY_GAIN if self.is_neighbor else 1.0) / (1 + variance / _DELAY_WANDER)
        self.delay += share * (delay - self.delay)

        # The slope across the gain is a frequency offset, and its whole size tells the Doppler spread.
        turn, turn_variance = (
            (beacon.slope * beacon.gain.conjugate()).imag / usual,
            beacon.slope_variance / usual,
        )
        clarity = self.doppler_variance / (self.doppler_variance + turn_variance)
        self.cfo += _CFO_GAIN * clarity * turn
        self.cfo_error = clarity * turn if self.is_neighbor else 0.0
        spread = min(abs(beacon.slope) ** 2 / usual, _LEVEL_LEAP**2 * (self.doppler_variance + turn_variance))
        step = _SPREAD_GAIN * clarity**2 * (spread - turn_variance - self.doppler_variance)
        self.doppler_variance = max(self.doppler_variance + step, _LEAST_SPREAD**2)
        return BeaconArrival(
            self.address, delay, variance, (beacon.cfo + turn) / _RADIANS, turn_variance / 2 / _RADIANS**2
        )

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

    def __init__(self, fixed: list[int] | None, layout: Layout) -> None:
        self._fixed, self._layout = fixed, layout
        # About what the search's steps in frequency leave.
        self.new_doppler_variance = layout.beacon.slots**-2.0
        self._clock: Clock | None = None
        self._epoch = 0
        self.full_at = -math.inf  # when it last had to drop a neighbour
        self._clear()

    @property
    def wants_search(self) -> bool:
        return self._fixed is None or not all(track.was_seen for track in self.tracks.values())

    def heard_since(self, time: float) -> list[Track]:
        # A copy, because another thread may ask for the status while a beacon changes the table.
        return [track for track in list(self.tracks.values()) if track.last_heard >= time]

    def rebase(self, clock: Clock | None, epoch: int) -> None:
        """Delays and frequencies are against the clock. A step moves them, and a jump voids them."""
        if epoch != self._epoch:
            self._clear()
        elif clock and self._clock and clock is not self._clock:
            step = self._clock.lead_over(clock, self._layout)
            cfo = _RADIANS * (clock.frequency - self._clock.frequency)
            # The neighbours' clocks step too. What their frequencies miss by on average tells how far.
            if errors := [track.cfo_error for track in self.tracks.values() if track.cfo_error]:
                self._common_step += _COMMON_STEP_GAIN * sum(errors) / len(errors)
                cfo -= self._common_step
            for track in self.tracks.values():
                track.cfo, track.cfo_error = track.cfo - cfo, 0.0
                # One that is out of sight for long is better taken to move with the network.
                if track.was_seen:
                    track.delay = min(max(track.delay - step, -MAX_DELAY), MAX_DELAY)
        self._clock, self._epoch = clock, epoch

    def prune(self, now: float, own_address: int | None = None) -> None:
        self.tracks.pop(own_address or 0, None)
        for track in [track for track in self.tracks.values() if track.is_gone(now)]:
            del self.tracks[track.address]
            if self._fixed is not None:
                self.tracks[track.address] = Track(track.address, self.new_doppler_variance)

    def keep_strongest(self, now: float) -> None:
        if len(self.tracks) > MAX_NEIGHBORS:
            neighbors = sorted(self.heard_since(now - FORGET_SECONDS), key=lambda track: track.lasting_power)
            for track in neighbors[:-MAX_NEIGHBORS]:
                del self.tracks[track.address]
                self.full_at = now

    def mark_faint(self) -> None:
        """Among many neighbours, those whose packets could seldom arrive are left to be noise."""
        neighbors = [track for track in self.tracks.values() if track.is_neighbor]
        least = _FAINT_BIT_SNR * self._layout.profile.bits / self._layout.profile.weight
        for rank, track in enumerate(sorted(neighbors, key=lambda track: -track.lasting_power)):
            power = max(track.lasting_power, track.power / _LEVEL_LEAP)
            track.is_faint = rank >= _ALWAYS_DECODED and power < least * track.noise_variance

    def propose(self, sighting: BeaconSighting) -> None:
        """A beacon that the search has turned up: a new address, or a known one that is not where it was."""
        if abs(sighting.delay) > MAX_DELAY:
            return
        if track := self.tracks.get(sighting.address):
            if track.was_seen and abs(track.gain) > sighting.amplitude:
                return
            # Within its slot, its own beacons tell its delay better than the search does.
            if abs(sighting.delay - track.delay) > SLOT_SAMPLES / 2:
                track.delay = sighting.delay
        elif (
            self._fixed is None and sum(not one.is_neighbor for one in self.tracks.values()) < _MAX_CANDIDATES
        ):
            evidence = min(sighting.score - DISCOVERY_SCORE, _DISCOVERY_EVIDENCE)
            track = self.tracks[sighting.address] = Track(sighting.address, 0.0, sighting.delay, evidence)
        else:
            return
        track.cfo, track.gain = sighting.cfo, sighting.amplitude
        track.doppler_variance, track.was_seen = max(track.doppler_variance, self.new_doppler_variance), True

    def _clear(self) -> None:
        self._common_step = 0.0  # radians a slot, each superframe
        self.tracks = {address: Track(address, self.new_doppler_variance) for address in self._fixed or ()}
