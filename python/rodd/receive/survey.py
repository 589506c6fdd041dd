"""Stage 3: following the neighbours through a superframe's beacon frame.

Each has its own delay. Those that arrive close together share one filter, and one more filter scouts
beside them for a radio that is further away, or has slipped.
"""

import math
from dataclasses import dataclass

from rodd.air.layout import Layout, is_quiet
from rodd.receive.beacons import Beacon, BeaconFit, Expected
from rodd.receive.blanking import Cleared
from rodd.receive.neighbors import SEEN_SCORE, NeighborTable, Track
from rodd.sync.evidence import Arrival, Evidence

_GROUP_WIDTH = 5.0  # Samples of delay that share a filter, which costs those at its edges 1.6 dB.
_SCOUT_DELAYS = (7.0, -7.0, 7.0, 13.0, 7.0, -13.0)  # In turn. Paths only ever add delay.
_PREFER_OWN_FILTER = 1.4  # In amplitude.
_FOLLOW_SCORE = 14.0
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
    counter = cleared.clock.counter
    groups = group_by_delay(list(table.tracks.values())) or {0.0: []}
    twin = [Expected(own_address, 0.0, table.new_cfo_variance)] if own_address else []
    known, fits = list(table.tracks), {}
    for delay in (*groups, *_scouts(counter, groups, len(table.heard_since(now - _SETTLED_SECONDS)))):
        frame = cleared.filter(delay, layout.beacon_start, layout.beacon.slots)
        expected = table.expected(delay) + twin * (own_address not in table.tracks)
        fits[delay] = BeaconFit(layout, counter, frame, expected)
    views = [View(delay, fit.beacons, fit.noise_variance, []) for delay, fit in fits.items()]

    arrivals = []
    # Only half the radios send a beacon in a quiet superframe.
    if not is_quiet(counter):
        arrivals = _follow(groups, views, sending, now)
        table.keep_strongest(now)
        if table.discovers:
            _discover(fits, table)
    delays = sorted(groups, key=abs)
    nearest = fits[delays[0]]
    twin_score = max(view.beacons[own_address].phase_score for view in views) if own_address else 0.0
    hidden = any(math.isinf(nearest.beacons[address].gain_variance) for address in known)
    evidence = Evidence(
        cleared.window, arrivals, delays, nearest.fitted, nearest.remove_from, twin_score, hidden
    )
    return Survey([view for view in views if view.wanted], evidence, nearest)


def group_by_delay(tracks: list[Track]) -> dict[float, list[Track]]:
    """The tracks that share each filter, by its delay, earliest first. Neighbours place it, if it has any."""
    groups: list[list[Track]] = []
    for track in sorted(tracks, key=lambda track: track.delay):
        if not groups or track.delay > groups[-1][0].delay + _GROUP_WIDTH:
            groups.append([])
        groups[-1].append(track)
    return {_middle([track for track in group if track.is_neighbor] or group): group for group in groups}


def _middle(tracks: list[Track]) -> float:
    return (tracks[0].delay + tracks[-1].delay) / 2


def _scouts(counter: int, groups: dict[float, list[Track]], neighbors: int) -> list[float]:
    """Scouting fits every beacon again, so a radio does it less often the more neighbours it hears."""
    cfo, rests = divmod(counter, 1 + math.ceil(neighbors / _NEIGHBORS_A_REST))
    delay = _SCOUT_DELAYS[cfo % len(_SCOUT_DELAYS)]
    return [] if rests or any(abs(delay - other) < _GROUP_WIDTH / 2 for other in groups) else [delay]


def _follow(groups: dict[float, list[Track]], views: list[View], sending: bool, now: float) -> list[Arrival]:
    """Update each track from the view in which it is strongest; returns the beacons to steer by."""
    arrivals = []
    for home, tracks in groups.items():
        for track in tracks:
            view = max(views, key=lambda view: _strength(view, track.address, home))
            beacon = view.beacons[track.address]
            arrival = track.update(beacon, view.delay, view.noise_variance, now)
            if track.is_neighbor:
                view.wanted.append(track.address)
            # Until it sends, a radio may follow addresses that it is not yet sure of.
            if arrival and (track.is_neighbor or (not sending and beacon.score > _FOLLOW_SCORE)):
                arrivals.append(arrival)
    return arrivals


def _strength(view: View, address: int, home: float) -> tuple[float, bool]:
    beacon, at_home = view.beacons[address], view.delay == home
    seen = beacon.score > (SEEN_SCORE if at_home else _FOLLOW_SCORE)
    return seen * abs(beacon.gain) * (_PREFER_OWN_FILTER if at_home else 1.0), at_home


def _discover(fits: dict[float, BeaconFit], table: NeighborTable) -> None:
    found = [
        (score, address, delay)
        for delay, fit in fits.items()
        for address, score in fit.discover(table.new_cfo_variance).items()
    ]
    for score, address, delay in sorted(found, reverse=True):
        table.propose(address, score, delay)
