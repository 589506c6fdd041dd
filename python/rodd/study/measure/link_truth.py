"""What only the simulator knows of each link, averaged over the packets that were counted."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rodd.radio.pluto import facts
from rodd.sim.channel import Channel
from rodd.sim.channel.motion import Motion
from rodd.sim.ledger import Ledger, Pair, Tally
from rodd.study.measure.bound import scheduled_delivery
from rodd.study.measure.points import Point

_LOOK_SECONDS = 0.1  # A link's mean level hardly changes in this time, and the bound is slow to work out.
_NO_PACKETS = 1e-9  # the weight of a look at a link that was offered nothing since the last


class LinkTruth:
    """Make it when counting begins, and call `note` after each step until counting ends."""

    def __init__(self, point: Point, channel: Channel, ledger: Ledger) -> None:
        self._point, self._channel, self._ledger = point, channel, ledger
        self._motion = Motion(channel.scenario) if channel.scenario.placed else None
        self._sums = np.zeros((4, *channel.snr_db.shape))  # of the weights, and of each figure times them
        self._offered, self._looked = self._count_offers(), -math.inf
        self.note()

    def note(self, last: bool = False) -> None:
        point, channel = self._point, self._channel
        if channel.time < self._looked + _LOOK_SECONDS and not last:
            return
        before, self._offered, self._looked = self._offered, self._count_offers(), channel.time
        on = np.array([radio.on for radio in channel.radios])
        in_range = channel.connected & on & on[:, None] & ~np.eye(len(on), dtype=bool)
        levels = np.where(in_range, channel.snr_db + point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN, 0)
        distances = self._motion.distances(channel.time) if self._motion else np.zeros(levels.shape)
        bit_rate = 8 * point.size / point.interval if point.size and point.interval else 0
        bounds = scheduled_delivery(channel.scenario, levels, in_range, bit_rate)
        scored = in_range if point.min_snr is None else in_range & (levels >= point.min_snr)
        weights = scored * (self._offered - before + _NO_PACKETS)
        self._sums += weights * np.array([np.ones(levels.shape), bounds, levels, distances])

    def added_to(self, tallies: dict[Pair, Tally]) -> dict[Pair, Tally]:
        place = {address: index for index, address in enumerate(self._point.addresses)}

        def with_truth(sender: int, receiver: int, tally: Tally) -> Tally:
            if not tally.expected or not (sums := self._sums[:, place[receiver], place[sender]])[0]:
                return tally
            bound, level, distance = (tally.expected * sums[1:] / sums[0]).tolist()
            return replace(
                tally, known=tally.expected, scheduled=bound, total_mean_snr_db=level, total_distance=distance
            )

        return {link: with_truth(*link, tally) for link, tally in tallies.items()}

    def _count_offers(self) -> np.ndarray:
        return np.array([self._ledger.offered(address) for address in self._point.addresses])
