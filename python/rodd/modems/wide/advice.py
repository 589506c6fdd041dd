"""What the receiving side of a wide radio tells its sending side: which lanes, which rate, what to report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rodd.modems.wide.control import NO_MCS, Header
from rodd.modems.wide.fading import TARGET_LOSS
from rodd.modems.wide.frame import capacity
from rodd.modems.wide.masks import MaskChooser, heard_lanes, outranked
from rodd.modems.wide.mcs import MCS_TABLE
from rodd.modems.wide.peers import Peer
from rodd.modems.wide.scattered import ScatteredHeader, Tolerance

# While the link repeats what is lost, a lost frame is taken to cost this many: its packets span several, and
# others wait for them. With less, the rate and the delay would both be higher.
_LOSS_COST = 6
_EFFICIENCIES = np.array([mcs.efficiency_x12 for mcs in MCS_TABLE])

IDLE_PERIOD = 4  # Superframes between the frames of a radio that scatters and has nothing to send.


@dataclass(frozen=True)
class RatePolicy:
    """Whom a radio slows down for."""

    listeners: frozenset[int] | None = None  # None is every neighbour
    least_bytes: float = 0  # in a frame; it does not go under this for a listener's sake
    is_repaired: bool = False  # The link repeats what is lost.

    def rate(self, peers: list[Peer], lanes: int, now: int) -> int:
        """The highest MCS at which fades and overlap cost at most TARGET_LOSS, over all listeners.

        If losses are repaired, it is the one that then delivers the most, should that be higher.
        """
        if not (served := self._served(peers, lanes, now)):
            return self._floor(lanes)
        losses = np.mean([peer.fading.losses_back(wish) for peer, wish in served], axis=0)
        if not lanes:
            losses += sum(peer.tolerance.losses for peer, _ in served if peer.tolerance) / len(served)
        granted = min(wish for _, wish in served) if lanes else 0
        best = np.argmax(_EFFICIENCIES * (1 - np.minimum(losses, 1)) ** _LOSS_COST) if self.is_repaired else 0
        return max(int(np.count_nonzero(losses <= TARGET_LOSS)) - 1, granted, int(best))

    def left_out(self, peers: list[Peer], lanes: int, now: int) -> list[int]:
        """The listeners who matter, and for whom the MCS is not chosen."""
        served = {peer.address for peer, _ in self._served(peers, lanes, now)}
        overdue = [peer for peer in peers if now > peer.since + request_life(peers) and self._matters(peer)]
        return [peer.address for peer in overdue if peer.address not in served]

    def _served(self, peers: list[Peer], lanes: int, now: int) -> list[tuple[Peer, int]]:
        since = now - request_life(peers)
        wishes = [(p, wish) for p in peers if self._matters(p) and (wish := _request(p, since)) != NO_MCS]
        # If nobody can keep up with the floor, to hold it would reach nobody.
        least = min(self._floor(lanes), max((wish for _, wish in wishes), default=0))
        return [(peer, wish) for peer, wish in wishes if wish >= least]

    def _floor(self, lanes: int) -> int:
        fast_enough = (n for n in range(len(MCS_TABLE)) if capacity(lanes, n) >= self.least_bytes)
        return next(fast_enough, len(MCS_TABLE) - 1)

    def _matters(self, peer: Peer) -> bool:
        return self.listeners is None or peer.address in self.listeners


def request_life(peers: list[Peer]) -> int:
    """A neighbour that has asked for nothing in so many superframes, or three rounds, does not hear us."""
    return 3 * IDLE_PERIOD * max(len(peers), 8)


def _request(peer: Peer, since: int) -> int:
    """Reports go round one at a time, so until its first a neighbour is taken to hear as it is heard."""
    if max(peer.since, peer.asked_at) < since:
        return NO_MCS
    return peer.fading.wanted if peer.wanted_rate is None else peer.wanted_rate


@dataclass(frozen=True)
class Report:
    about: int = 0
    wanted_rate: int = NO_MCS
    barred: int = 0
    overlaps: bool = False  # it claims some of the barred lanes


@dataclass(frozen=True)
class Advice:
    """Only the newest counts."""

    home: int | None  # None to scatter
    header: Header  # but for its rate and its report
    reports: tuple[Report, ...] = ()


def advise(
    masks: MaskChooser, policy: RatePolicy, peers: list[Peer], now: int, tolerance: Tolerance
) -> Advice:
    reports = []
    for peer in peers:
        if peer.control:
            barred = outranked(peer.address, peer.home, peers) if masks.lanes and peer.claims else 0
            reports.append(Report(peer.address, peer.fading.wanted, barred, bool(barred & peer.claims)))
    rate = policy.rate(peers, masks.lanes.bit_count(), now)
    if not masks.lanes:
        return Advice(
            None,
            ScatteredHeader(0, top_rate=rate, crowded=masks.crowded, tolerance=tolerance),
            tuple(reports),
        )
    header = Header(masks.lanes, heard_lanes(peers), top_rate=rate, share=masks.share, starved=masks.starved)
    return Advice(masks.home, header, tuple(reports))


class Reporter:
    """A header has room for one report. They take turns, and bad news goes first."""

    _URGENCY = 8  # superframes that bad news gains in the line

    def __init__(self) -> None:
        self._told: dict[int, tuple[int, int]] = {}  # address: (turn, rate)
        self._turn = 0

    def next(self, reports: tuple[Report, ...]) -> Report:
        self._turn += 1
        self._told = {one.about: self._told.get(one.about, (0, 0)) for one in reports}
        report = min(reports, key=self._place, default=Report())
        self._told[report.about] = self._turn, report.wanted_rate
        return report

    def _place(self, report: Report) -> int:
        turn, rate = self._told[report.about]
        return turn - self._URGENCY * (report.wanted_rate < rate or report.overlaps)
