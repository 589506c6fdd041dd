"""Choosing the own mask: a fair share of the lanes while that is at least three, or else scattered slots.

Nobody assigns lanes and nobody waits for an answer. Each radio gives up what is over its share or has a
better claimant, takes what is free, and says what it holds. Overlap is the decoder's to undo.
"""

from __future__ import annotations

from collections import Counter

from rodd.modems.wide.lanes import ALL_LANES, LANES, lanes_in, priorities
from rodd.modems.wide.peers import Peer

_LEAST_LANES = 3  # For a busy radio. On fewer, the header takes more than overlap does.
_IDLE_LANES = 6  # Kept among a neighbourhood's idle radios, for replies that cannot wait for more.
# In superframes. They trade the time to reach a fair share against two radios taking the same lane.
_INTRODUCTION = 4
_PATIENCE = 8
_STARVATION = 48


class MaskChooser:
    def __init__(self, address: int) -> None:
        self._address = address
        self._preference = sorted(range(LANES), key=priorities(address).__getitem__, reverse=True)
        self.crowded = False
        self._start()

    def _start(self) -> None:
        self.home = (self._address - 1) % LANES  # so that radios numbered in a row start apart
        self.lanes = 1 << self.home  # none while it scatters
        self.share = LANES
        self.starved = False
        self._taken_at = [0] * LANES
        self._content_at = self._crowded_at = 0

    def update(self, peers: list[Peer], busy: bool, now: int) -> None:
        wants = [busy, *(peer.busy for peer in peers)]
        self.crowded = sum(_LEAST_LANES if want else 1 for want in wants) > LANES
        # Beside a crowd, lanes would be scattered over all the same.
        scatters = self.crowded or any(peer.crowded for peer in peers)
        if scatters or not self.lanes:
            self._start()
        if scatters:
            self.lanes = 0
        else:
            self._share_lanes(peers, busy, now)

    def _share_lanes(self, peers: list[Peer], busy: bool, now: int) -> None:
        headers = [peer.header for peer in peers if peer.header]
        taken = heard_lanes(peers)
        for header in headers:
            taken |= header.heard
        self._yield(peers, taken)

        busy_peers = [peer for peer in peers if peer.busy]
        reserve = idle_lanes(len(peers))
        share = self._fair_share(peers, len(busy_peers) + busy, reserve)
        if share < self.share:
            self._crowded_at = now
        self.share = share
        quota = min([self.share, *(header.share for header in headers)])
        if busy_peers and not busy:
            quota = min(quota, reserve)

        # Dealing the lanes by address lets radios that see the same neighbours all move at once.
        rivals = {peer.address: peer.claims.bit_count() for peer in busy_peers or ([] if busy else peers)}
        takers = sorted([*rivals, self._address])
        self._shrink(quota, takers, rivals)
        for lane in lanes_in(taken | self.lanes):
            self._taken_at[lane] = now
        # A neighbour that still announces a larger share has not heard the news, and may be taking lanes too.
        agreed = all(header.share <= share for header in headers) or now > self._crowded_at + 2 * _PATIENCE
        if agreed and all(now >= peer.since + _INTRODUCTION for peer in peers):
            place = sum(address < self._address and held < quota for address, held in rivals.items())
            self._grow(quota, takers, ~taken, now - _PATIENCE * (1 + place))
        if self.lanes.bit_count() >= quota or not busy:
            self._content_at = now
        self.starved = now > self._content_at + _STARVATION or (
            self.starved and busy and self._is_poor(peers)
        )

    def _yield(self, peers: list[Peer], taken: int) -> None:
        lost = outranked(self._address, self.home, peers)
        for peer in peers:
            if peer.header and peer.header.about == self._address and peer.header_at == peer.heard_at:
                lost |= peer.header.barred
        if lost >> self.home & 1:
            homes = sum({1 << peer.home for peer in peers if peer.home is not None})
            choices = self.lanes & ~lost or ALL_LANES & ~taken & ~lost or ALL_LANES & ~homes or ALL_LANES
            self.home = next(lane for lane in self._preference if choices >> lane & 1)
        self.lanes = self.lanes & ~lost | 1 << self.home

    def _fair_share(self, peers: list[Peer], busy: int, reserve: int) -> int:
        radios = len(peers) + 1
        share = max((LANES - reserve * (radios - busy)) // busy if busy else LANES // radios, 1)
        # Radios two hops apart can fill every lane around a third. Its neighbours then make them hold fewer.
        starving = [peer.header.lanes for peer in peers if peer.header and peer.header.starved]
        starving += [self.lanes] * self.starved
        return min([share, *((lanes.bit_count() + share + 1) // 2 for lanes in starving)])

    def _is_poor(self, peers: list[Peer]) -> bool:
        return self.lanes.bit_count() < LANES // (1 + sum(peer.busy for peer in peers))

    def _shrink(self, quota: int, takers: list[int], held: dict[int, int]) -> None:
        lanes_held = Counter({**held, self._address: LANES + 1})
        while self.lanes.bit_count() > quota:
            lane = min(
                lanes_in(self.lanes & ~(1 << self.home)), key=lambda n: lanes_held[takers[n % len(takers)]]
            )
            lanes_held[takers[lane % len(takers)]] += 1
            self.lanes &= ~(1 << lane)

    def _grow(self, quota: int, takers: list[int], free: int, unclaimed_since: int) -> None:
        lanes = [lane for lane in self._preference if (free & ~self.lanes) >> lane & 1]
        own = [lane for lane in lanes if takers[lane % len(takers)] == self._address]
        spare = [lane for lane in lanes if lane not in own and self._taken_at[lane] <= unclaimed_since]
        for lane in (own + spare)[: quota - self.lanes.bit_count()]:
            self.lanes |= 1 << lane


def idle_lanes(neighbors: int) -> int:
    """How many a radio keeps while it is not busy and others are."""
    return max(_IDLE_LANES // (neighbors + 1), 1)


def heard_lanes(peers: list[Peer]) -> int:
    lanes = 0
    for peer in peers:
        lanes |= peer.claims
    return lanes


def outranked(address: int, home: int | None, peers: list[Peer]) -> int:
    """The lanes that one of these radios claims with a higher priority than this address has."""
    lanes, own = 0, priorities(address)
    for peer in peers:
        if peer.address != address and peer.control:
            theirs = priorities(peer.address)
            for lane in lanes_in(peer.claims):
                lanes |= ((lane == peer.home, theirs[lane]) > (lane == home, own[lane])) << lane
    return lanes
