"""One trial on simulated air: a new network from a cold start, on a seed of its own."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rodd.air.layout import layout_of
from rodd.radio.pluto import facts
from rodd.sim.channel.motion import Motion
from rodd.sim.layouts import random_addresses
from rodd.sim.ledger import Pair, Tally
from rodd.sim.network import Network
from rodd.sim.stdma.network import StdmaNetwork
from rodd.sim.team import Member, run_as_team
from rodd.sim.traffic import DEADLINE
from rodd.study.measure.bound import scheduled_delivery
from rodd.study.measure.points import Point
from rodd.study.measure.results import Trial

_RADIOS_A_CORE = 6  # With fewer, keeping in step costs more than it saves.
_ADAPTING = 2.0  # Seconds that busy radios on `wide` are given to find their lanes and rates.
_SUPERFRAMES_TO_ARRIVE = 3


class SimulatedTrial(NamedTuple):
    network: Network
    point: Point
    listeners: set[int]  # the radios that decode

    @classmethod
    def build(cls, point: Point, index: int, member: Member | None = None) -> SimulatedTrial:
        """Points with one seed meet the same radios and links, which makes them easier to compare."""
        assert point.scenario and point.seed is not None
        seed, count = point.seed << 20 | index, len(point.addresses)
        rng = np.random.default_rng([seed, 1])
        starts = rng.uniform(0, point.interval or 0, count).tolist()
        listeners = {point.addresses[one] for one in rng.permutation(count)[: point.sample]}
        if point.model and point.size and point.interval:
            model = StdmaNetwork(
                point.scenario, seed, point.model, point.size, point.interval, starts, listeners
            )
            return cls(model, point, listeners)._with_gain()
        is_planned = not point.size or point.access.startswith("tdma")
        addresses = point.addresses if is_planned else random_addresses(count, rng)
        nodes = [point.node(address) for address in addresses]
        network = Network(point.scenario, seed, nodes, keep_frames=False, member=member)
        network.scorer.deadline = point.deadline
        for place, (node, radio) in enumerate(zip(nodes, network.channel.radios, strict=True)):
            # A crowd's warnings would bury the results.
            node.change(decode=point.addresses[place] in listeners, log_warnings=not point.size)
            network.traffic[place] = point.traffic(node, starts[place], radio.latency)
        return cls(network, point, listeners)._with_gain()

    def _with_gain(self) -> SimulatedTrial:
        for radio in self.network.channel.radios:
            radio.transmit_gain = 10 ** ((self.point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN) / 20)
        return self

    def run(self) -> Trial:
        settled = self.network.settle(self.point.settle)
        return Trial(self.tallies(*self.count()), settled)

    def count(self) -> tuple[float, float]:
        """Once the network has settled, run the part that counts. Returns when it began and ended."""
        network, point = self.network, self.point
        own = network.member.share(len(point.addresses))
        superframe = layout_of(point.profile).samples / point.sample_rate
        latency = max(radio.latency for radio in network.channel.radios)
        if not point.size:
            network.run(network.time + latency + superframe)  # The frames on the air were made before then.
        elif point.profile.is_wide and not point.interval:
            network.run(network.time + _ADAPTING)
        start = network.time
        network.run(start + point.seconds)
        end = network.time

        def has_sent() -> bool:
            ages = [network.nodes[index].queued * (point.interval or 0) for index in own]
            return max(network.member.gather(ages)) <= network.time - end

        # Until what was offered has left every queue, and has had time to arrive.
        network.run(end + DEADLINE, has_sent)
        passage = latency + _SUPERFRAMES_TO_ARRIVE * superframe
        network.run(min(network.time + passage, end + network.scorer.deadline))
        return start, end

    def tallies(self, start: float, end: float) -> dict[Pair, Tally]:
        network, addresses = self.network, self.point.addresses
        receivers = self.listeners & {addresses[index] for index in network.member.share(len(addresses))}
        tallies = [item for item in network.scorer.tallies(start, end).items() if item[0][1] in receivers]
        return self._with_truth(dict(network.member.gather(tallies)), (start + end) / 2)

    def _with_truth(self, tallies: dict[Pair, Tally], time: float) -> dict[Pair, Tally]:
        """Add what only the simulator knows of each link."""
        point, channel = self.point, self.network.channel
        place = {address: index for index, address in enumerate(point.addresses)}
        levels = channel.snr_db + point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN
        distances = (
            Motion(channel.scenario).distances(time) if channel.scenario.placed else np.zeros(levels.shape)
        )
        in_range = np.zeros(levels.shape, bool)
        for sender, receiver in self.network.links():
            in_range[place[receiver], place[sender]] = True
        bit_rate = 8 * point.size / point.interval if point.size and point.interval else 0
        bounds = scheduled_delivery(channel.scenario, levels, in_range, bit_rate)
        for (sender, receiver), tally in tallies.items():
            if tally.expected:
                at = place[receiver], place[sender]
                tallies[sender, receiver] = replace(
                    tally,
                    scheduled=tally.expected * float(bounds[at]),
                    total_mean_snr_db=tally.expected * float(levels[at]),
                    total_distance=tally.expected * float(distances[at]),
                )
        return tallies


def run_trial(point: Point, index: int, cores: int = 1) -> Trial:
    """The result is the same on any number of cores."""
    size = 1 if point.model else max(min(cores, len(point.addresses) // _RADIOS_A_CORE), 1)
    return run_as_team(functools.partial(_run, point, index), size)


def _run(point: Point, index: int, member: Member) -> Trial:
    return SimulatedTrial.build(point, index, member).run()
