"""From a superframe's receptions to the next advice: who is there, how well each is heard, what it holds."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from rodd.modems.wide.advice import Advice, RatePolicy, advise, request_life
from rodd.modems.wide.cancellation import Demodulated
from rodd.modems.wide.control import NO_MCS, Control, Header
from rodd.modems.wide.fading import Levels
from rodd.modems.wide.frame import SCATTERED_LOAD
from rodd.modems.wide.lanes import ALL_LANES, LANE_SLOTS, LANES, lanes_in
from rodd.modems.wide.masks import MaskChooser, heard_lanes
from rodd.modems.wide.mcs import headroom
from rodd.modems.wide.overlap import Overlap
from rodd.modems.wide.peers import SILENT_AFTER, Peer
from rodd.modems.wide.scattered import ScatteredFrame

Heard = dict[int, tuple[Control | None, Demodulated | None]]  # by address

_IN_FLIGHT = 12  # Superframes in which a lane that was given up may still leave this radio's buffer.
_ANSWER_WAIT = 36  # The most that first data waits for every neighbour to say that it decodes our header.


class Neighborhood:
    """Time is in superframes."""

    def __init__(self, address: int, policy: RatePolicy) -> None:
        self._address, self.policy = address, policy
        self._masks = MaskChooser(address)
        self._overlap = Overlap()
        self._own_lanes: deque[int] = deque(maxlen=_IN_FLIGHT)
        self.is_answered = True  # The neighbours decode its header, so its data will not be wasted.
        self._was_answered = False
        self._now = 0
        self.peers: dict[int, Peer] = {}

    def update(self, heard: Heard, busy: bool, now: int) -> None:
        self._now = now
        known = {address: peer for address, peer in self.peers.items() if now <= peer.heard_at + SILENT_AFTER}
        for address, (control, reception) in heard.items():
            if control and address not in known:
                known[address] = Peer(address, now, now)
            if peer := known.get(address):
                peer.note(control, reception.header if reception else None, self._address, now)
        self.peers, peers = known, list(known.values())  # A new dictionary, as other threads read it.
        overlapping = []
        for address, (control, reception) in heard.items():
            if address in known and reception and reception.snrs.size and (control or reception.header):
                spare = self._measure(known[address], reception)
                if isinstance(reception.frame, ScatteredFrame) and known[address].fading.wanted != NO_MCS:
                    overlapping.append((reception, spare))
        self._overlap.note(overlapping)

        scattered = not self._masks.lanes
        if peers:
            self._masks.update(peers, busy, now)
        else:
            self._masks = MaskChooser(self._address)
        if scattered != (not self._masks.lanes):
            for peer in peers:
                peer.start_afresh()
        self._own_lanes.append(self._masks.lanes)
        answered = not self._masks.lanes or all(
            peer.wanted_rate is not None or now > peer.since + _ANSWER_WAIT for peer in peers
        )
        self.is_answered = answered or (self._was_answered and any(p.wanted_rate is not None for p in peers))
        self._was_answered = self.is_answered

    def advice(self, is_repaired: bool = False) -> Advice:
        policy = replace(self.policy, is_repaired=is_repaired)
        return advise(self._masks, policy, list(self.peers.values()), self._now, self._overlap.tolerance)

    def lone_advice(self) -> Advice:
        """For a radio that hears nobody: every lane, at the slowest rate that its user allows."""
        header = Header(ALL_LANES, top_rate=self.policy.rate([], LANES, 0))
        return Advice(self._masks.home, header)

    def is_heard_by(self, address: int) -> bool:
        """Whether that neighbour has lately reported on this radio."""
        peers = self.peers
        if not (peer := peers.get(address)) or peer.wanted_rate is None:
            return False
        return self._now <= peer.asked_at + request_life(list(peers.values()))

    def troubles(self, own: Header | None) -> list[tuple[int, str]]:
        """The address and a warning for each link that cannot carry data."""
        peers, lanes = list(self.peers.values()), own.lanes.bit_count() if own else 0
        left_out = self.policy.left_out(peers, lanes, self._now) if own else []
        lost = "use the bench profile" if self._masks.lanes else "in such a crowd, use the crowd profile"
        weak = f"is heard, but too weakly for the slowest wide rate: raise its transmit gain, or {lost}"
        old = "keeps to lanes in a crowd, and cannot decode this radio: upgrade it"
        deaf = "cannot decode this radio's data: raise the transmit gain, or lower min_rate"
        troubles = []
        for peer in peers:
            if peer.fading.wanted == NO_MCS:
                troubles.append((peer.address, weak))
            if peer.address in left_out:
                troubles.append((peer.address, old if self._masks.crowded and not peer.scatters else deaf))
        return [(address, f"radio {address} {text}") for address, text in troubles]

    def _measure(self, peer: Peer, reception: Demodulated) -> Levels:
        frame, header = reception.frame, reception.header
        if isinstance(frame, ScatteredFrame):
            spare = _borne_out(headroom(reception.snrs, SCATTERED_LOAD), frame.rate, reception)
            peer.fading.note(spare, spare)
            return spare
        # Without its header, only the home lane is known to have been sent.
        snrs = reception.snrs if header else reception.snrs[:LANE_SLOTS]
        spare = _borne_out(headroom(snrs), header.rate if header else 0, reception)

        others = [other for other in self.peers.values() if other is not peer]
        contested = heard_lanes(others)
        for lanes in self._own_lanes:
            contested |= lanes
        newcomers = [one for one in self.peers.values() if self._now < one.since + SILENT_AFTER]
        if not all(one.header for one in newcomers):
            contested = ALL_LANES  # It may be anywhere.
        used = header.lanes if header and header.rate != NO_MCS else 0
        clear = np.repeat(
            [not contested >> n & 1 for n in (frame.home, *lanes_in(used & ~(1 << frame.home)))], LANE_SLOTS
        )
        lasting = spare if clear.all() else headroom(snrs[clear]) if clear.any() else None
        peer.fading.note(spare, lasting)
        return spare


def _borne_out(spare: Levels, rate: int, reception: Demodulated) -> Levels:
    """If this rate has just failed, it had nothing to spare, whatever the pilots say."""
    return spare if reception.data is not None else spare - max(spare[rate] + 1, 0.0)
