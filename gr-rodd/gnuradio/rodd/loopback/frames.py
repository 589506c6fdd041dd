"""The loopback without packets: bare messages, one a frame, scored one by one."""

from __future__ import annotations

from rodd.node import FrameNode
from rodd.sim.traffic import FrameTraffic

from .._traffic import ScoringBlock


class FrameScoring(ScoringBlock):
    """Fills every frame of these nodes with a test message, which counts from when it is made."""

    def __init__(self, nodes: list[FrameNode]) -> None:
        ScoringBlock.__init__(self, len(nodes), nodes[0].profile, connections=1 + len(nodes))
        self._traffic = [FrameTraffic(node) for node in nodes]

    def _feed(self, time: float, sample_rate: float) -> float:
        for traffic in self._traffic:
            for offer in traffic.offers(time):
                self._scorer.offer(traffic.address, *offer)
            for arrival in traffic.arrivals():
                self._scorer.hear(traffic.address, time, arrival)
        return 1 / self._layout.frame_rate(sample_rate)
