"""One trial on simulated air: a new network from a cold start, on a seed of its own."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import layout_of
from rodd.capture.recording import Recorder
from rodd.radio.pluto import facts
from rodd.sim.layouts import random_addresses
from rodd.sim.ledger import Pair, Tally
from rodd.sim.network import Network
from rodd.sim.stdma.network import StdmaNetwork
from rodd.sim.team import Member, run_as_team
from rodd.sim.traffic import DEADLINE
from rodd.sim.truth import TruthWriter
from rodd.study.measure.figures import Trial
from rodd.study.measure.link_truth import LinkTruth
from rodd.study.measure.points import Point
from rodd.study.measure.recordings import open_recorder, recording_name

_RADIOS_A_CORE = 6  # With fewer, keeping in step costs more than it saves.
_ADAPTING = 2.0  # Seconds that busy radios on `wide` are given to find their lanes and rates.
_SUPERFRAMES_TO_ARRIVE = 3
_MOMENTS = 100


@dataclass
class SimulatedTrial:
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
        gain_db = self.point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN
        for radio in self.network.channel.radios:
            radio.transmit_gain = 10 ** (gain_db / 20)
        if self.point.min_snr is not None:
            self.network.min_snr_db = self.point.min_snr - gain_db
        return self

    def run(self) -> Trial:
        settled = self.network.settle(self.point.settle)
        start, end = self.count()
        return Trial(self.tallies(start, end), settled, self._moments(start, end) if self.point.size else {})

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
        elif point.publish:
            network.run(point.settle)  # Congestion control is still at work when all have locked.
        start, self._truth = network.time, LinkTruth(point, network.channel, network.scorer)
        network.run(start + point.seconds, self._truth.note)
        self._truth.note(last=True)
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
        tallies = self.network.scorer.tallies(start, end)
        own = [(link, tallies[link]) for link in self._own_links() if link in tallies]
        return self._truth.added_to(dict(self.network.member.gather(own)))

    def _moments(self, start: float, end: float) -> dict[float, Tally]:
        """The age of the newest packet over time, in periods that all the point's trials share."""
        period = (self.point.settle + self.point.seconds) / _MOMENTS
        edges = period * np.arange(math.floor(start / period), math.ceil(end / period) + 1)
        own = self.network.scorer.ages(self._own_links(), np.clip(edges, start, end))
        seconds, ages = np.sum(self.network.member.gather([own]), axis=0).tolist()
        middles = np.round(edges[1:] - period / 2, 4).tolist()
        return {
            time: Tally(seconds=span, total_age=age)
            for time, span, age in zip(middles, seconds, ages, strict=True)
        }

    def _own_links(self) -> list[Pair]:
        """Those that end at a listener in this process."""
        addresses = self.point.addresses
        receivers = self.listeners & {addresses[index] for index in self.network.member.share(len(addresses))}
        return [link for link in self.network.scorer.links() if link[1] in receivers]

    @contextlib.contextmanager
    def recording(self, index: int) -> Iterator[None]:
        """Of each listener, with the simulator's truth beside it."""
        channel, nodes = self.network.channel, self.network.nodes
        with contextlib.ExitStack() as stack:
            for place in map(self.point.addresses.index, self.listeners):
                name = recording_name(self.point, index, self.point.addresses[place])
                recorder = open_recorder(name, self.point, nodes[place].address, "simulated by rodd measure")
                channel.on_step.append(functools.partial(_write, stack.enter_context(recorder), place))
                stack.enter_context(TruthWriter(name, channel, nodes, place))
            yield


def _write(recorder: Recorder, place: int, received: list[NDArray[np.complex64]]) -> None:
    recorder.write(received[place])


def run_trial(point: Point, index: int, cores: int = 1) -> Trial:
    """The result is the same on any number of cores."""
    # The truth beside a recording needs every radio in one process.
    size = 1 if point.record or point.model else max(min(cores, len(point.addresses) // _RADIOS_A_CORE), 1)
    return run_as_team(functools.partial(_run, point, index), size)


def _run(point: Point, index: int, member: Member) -> Trial:
    trial = SimulatedTrial.build(point, index, member)
    with trial.recording(index) if point.record else contextlib.nullcontext():
        return trial.run()
