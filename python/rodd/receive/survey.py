"""Stage 3: following the neighbours through a superframe's beacon frame.

Each has its own delay, and those that arrive close together share one filter. The search for new ones tries
every whole slot of delay, so one more filter scouts a third of a slot to either side, in turn.
"""

import math
from dataclasses import dataclass

from rodd.air.layout import SLOT_SAMPLES, Layout, is_quiet
from rodd.receive.beacons import Beacon, BeaconFit, Expected, ExpectedBeacons
from rodd.receive.blanking import Cleared
from rodd.receive.discovery import BeaconSighting, discover
from rodd.receive.neighbors import SEEN_SCORE, NeighborTable, Track
from rodd.sync.evidence import BeaconArrival, Evidence

_GROUP_WIDTH = 5.0  # Samples of delay that share a filter, which costs those at its edges 1.6 dB.
_PREFER_OWN_FILTER = 1.4  # In amplitude.
_FOLLOW_SCORE = 14.0
_POOR_SCORE, _TUNED_SCORE = 10.0, 15.0  # Phase scores. At the best of all frequencies, noise scores about 5.
_NEIGHBORS_A_REST = 8
_SETTLED_SECONDS = 0.1


@dataclass(frozen=True)
class View:
    """The beacon frame through one filter."""

    delay: float
    beacons: dict[int, Beacon]  # by address
    noise_variance: float
    wanted: list[int]  # the neighbours that this filter serves best


@dataclass(frozen=True)
class Survey:
    views: list[View]
    evidence: Evidence
    nearest: BeaconFit  # through the filter nearest to the clock, on which the own pulses lie


def survey(
    cleared: Cleared, table: NeighborTable, layout: Layout, own_address: int | None, sending: bool, now: float
) -> Survey:
    """Measure the beacons and update the table. Give `own_address` to listen for a twin."""
    counter, tracks = cleared.clock.counter, list(table.tracks.values())
    table.mark_faint()
    groups = group_by_delay(tracks) or {0.0: []}
    delays = sorted(groups, key=abs)
    expected = [track.expected for track in tracks]
    if own_address and own_address not in table.tracks:
        expected.append(Expected(own_address, table.new_doppler_variance))
    codewords, fits = ExpectedBeacons(layout, counter, expected), {}
    for delay in (*groups, *_scouts(counter, delays, len(table.heard_since(now - _SETTLED_SECONDS)))):
        frame = cleared.filter(delay, layout.beacon_start, layout.beacon.slots)
        fits[delay] = BeaconFit(codewords, frame, delay)
    views = {delay: View(delay, fit.beacons, fit.noise_variance, []) for delay, fit in fits.items()}

    arrivals, sightings = [], []
    # Only half the radios send a beacon in a quiet superframe.
    if not is_quiet(counter):
        arrivals = _follow(groups, views, sending, now)
        table.keep_strongest(now)
        for delay, fit in fits.items() if table.wants_search else ():
            scouting = delay != delays[0] and not views[delay].wanted
            sightings += discover(layout, counter, delay, fit.innovations, fit.innovation_variances, scouting)
        for delay, members in groups.items():
            sightings += _retuned(fits[delay], members, counter)
        for sighting in sorted(sightings, reverse=True):
            table.propose(sighting)
    nearest = fits[delays[0]]
    twin_score = max(view.beacons[own_address].phase_score for view in views.values()) if own_address else 0.0
    hidden = any(math.isinf(nearest.beacons[track.address].gain_variance) for track in tracks)
    evidence = Evidence(
        cleared.window, arrivals, delays, nearest.fitted, nearest.remove_from, twin_score, hidden
    )
    return Survey([view for view in views.values() if view.wanted], evidence, nearest)


def group_by_delay(tracks: list[Track]) -> dict[float, list[Track]]:
    """The tracks that share each filter, by its delay. Those to decode place the filters first."""
    groups = _grouped([track for track in tracks if track.is_decoded])
    apart: list[Track] = []
    for track in tracks:
        if not track.is_decoded:
            # Its data is not wanted, and any filter that is whole slots away can measure its beacon.
            near = (delay for delay in groups if _within_slot(track.delay - delay) < _GROUP_WIDTH * 2 / 3)
            groups.get(next(near, math.nan), apart).append(track)
    return _grouped(apart) | groups


def _grouped(tracks: list[Track]) -> dict[float, list[Track]]:
    groups: list[list[Track]] = []
    for track in sorted(tracks, key=lambda track: track.delay):
        if not groups or track.delay > groups[-1][0].delay + _GROUP_WIDTH:
            groups.append([])
        groups[-1].append(track)
    return {(group[0].delay + group[-1].delay) / 2: group for group in groups}


def _within_slot(offset: float) -> float:
    return abs(math.remainder(offset, SLOT_SAMPLES))


def _scouts(counter: int, delays: list[float], neighbors: int) -> list[float]:
    """Scouting fits every beacon again, so a radio does it less often the more neighbours it hears."""
    turn, rests = divmod(counter, 1 + math.ceil(neighbors / _NEIGHBORS_A_REST))
    delay = math.remainder(delays[0] + (-1) ** turn * SLOT_SAMPLES / 3, SLOT_SAMPLES)
    is_covered = any(_within_slot(delay - other) < _GROUP_WIDTH / 2 for other in delays)
    return [] if rests or is_covered else [delay]


def _retuned(fit: BeaconFit, tracks: list[Track], counter: int) -> list[BeaconSighting]:
    """A track on a wrong frequency still claims its beacon's slots, so the search cannot find it again.

    Most poor beacons are only in a fade, so one in each superframe is tried at every frequency, in turn.
    """
    poor = [one for one in tracks if one.is_decoded and fit.beacons[one.address].phase_score < _POOR_SCORE]
    if not poor:
        return []
    track = poor[counter % len(poor)]
    score, cfo, amplitude = fit.best_tuning(track.address)
    return [BeaconSighting(score, track.address, track.delay, cfo, amplitude)] if score > _TUNED_SCORE else []


def _follow(
    groups: dict[float, list[Track]], views: dict[float, View], sending: bool, now: float
) -> list[BeaconArrival]:
    """Update each track from the view in which it is strongest; returns the beacons to steer by."""
    arrivals = []
    for delay, tracks in groups.items():
        home, others = views[delay], [view for view in views.values() if view.delay != delay]
        for track in tracks:
            view, beacon = home, home.beacons[track.address]
            strength = _PREFER_OWN_FILTER * abs(beacon.gain) * (beacon.score > SEEN_SCORE)
            for other in others:
                rival = other.beacons[track.address]
                if rival.score > _FOLLOW_SCORE and abs(rival.gain) > strength:
                    view, beacon, strength = other, rival, abs(rival.gain)
            arrival = track.update(beacon, view.delay, view.noise_variance, now)
            if track.is_decoded:
                home.wanted.append(track.address)
            # Until it sends, a radio may follow addresses that it is not yet sure of.
            if arrival and (track.is_neighbor or (not sending and beacon.score > _FOLLOW_SCORE)):
                arrivals.append(arrival)
    return arrivals
