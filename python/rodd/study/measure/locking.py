"""What a network must survive, one seeded run of each, for docs/performance.md and the tests.

Every radio sends 48-byte packets without pause, under a random address. Times are air time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rodd.air.layout import layout_of
from rodd.node import Node
from rodd.sim.layouts import random_addresses, room
from rodd.sim.ledger import Pair, Tally
from rodd.sim.network import Network
from rodd.sim.scenario import MAX_DURATION, Event, Interferer, Radio, Scenario

_GIVE_UP = 20.0  # seconds


class Recovery(NamedTuple):
    seconds: float  # until the goal was reached
    frames: Tally
    others_kept_lock: bool = True
    echo_losses: tuple[int, ...] = ()  # how often each radio had to find its echo again


class BusyNetwork(Network):
    """It begins by running until it has settled, which took `locking` seconds from the last start."""

    def __init__(self, scenario: Scenario, seed: int, size: int = 48) -> None:
        addresses = random_addresses(len(scenario.radios), np.random.default_rng([seed, 2]))
        settings = (None, scenario.sample_rate, scenario.carrier, scenario.profile)
        super().__init__(scenario, seed, [Node(address, *settings) for address in addresses])
        self.keep_busy(size)
        self._unlocked: set[int] = set()  # at any time since the disturbance
        self.locking = self.wait(max(radio.start for radio in self.channel.radios))

    def step(self) -> None:
        super().step()
        self._unlocked.update(index for index, node in enumerate(self.nodes) if not node.locked)

    def wait(self, since: float) -> float:
        """Seconds from then until it has settled."""
        self.run(since)
        return self.time - since if self.settle(since + _GIVE_UP) else math.inf

    def disturb(self, events: Iterable[Event], after: float) -> float:
        """Bring these events about, so many seconds from now; returns when that is."""
        self._unlocked.clear()
        self.channel.schedule(replace(event, time=self.time + after) for event in events)
        return self.time + after

    def frames(self, start: float, end: float, links: Iterable[Pair] | None = None) -> Tally:
        """Run until those on the air in this time have arrived, and count them."""
        scenario = self.channel.scenario
        self.run(end + 3 * layout_of(scenario.profile).samples / scenario.sample_rate)
        return self.tally(start, end, links)

    def kept_lock(self, but: int) -> bool:
        return self._unlocked <= {but}


def cold_start(scenario: Scenario, seed: int, seconds: float = 1.0) -> Recovery:
    network = BusyNetwork(scenario, seed)
    return Recovery(network.locking, network.frames(network.time, network.time + seconds))


def late_joiner(seed: int) -> Recovery:
    """A fifth joins four. The frames are the others', from its switching on until it is locked."""
    join = Event(MAX_DURATION, "join", 5)
    network = BusyNetwork(room(5, events=(join,)), seed)
    others = network.links()
    waited = network.wait((moment := network.disturb([join], 0.2)) + 0.01)
    return Recovery(waited, network.frames(moment, network.time, others), network.kept_lock(but=4))


def leave(seed: int) -> Recovery:
    """One of 3 to 5 leaves, on odd seeds the one that started first. Seconds until all have forgotten it."""
    network = BusyNetwork(room(3 + seed % 3), seed)
    index = int(np.argmin([radio.start for radio in network.channel.radios])) if seed % 2 else 0
    moment, gone = network.disturb([Event(0, "leave", index + 1)], 0.1), network.nodes[index]

    def is_forgotten() -> bool:
        others = (node for node in network.nodes if node is not gone)
        return all(one.address != gone.address for node in others for one in node.status().neighbors)

    waited = network.time - moment if network.run(moment + _GIVE_UP, is_forgotten) else math.inf
    return Recovery(waited, network.frames(moment, network.time), network.kept_lock(but=index))


def merge(seed: int) -> Recovery:
    """Locked groups of two and three come into range: all at once, or on odd seeds by a single link."""
    links = room(5).links
    within = [link for link in links if len({1, 2} & set(link.between)) != 1]
    across = [link for link in links if link not in within][: 1 if seed % 2 else None]
    meeting = tuple(Event(MAX_DURATION, "connect", between=link.between) for link in across)
    network = BusyNetwork(Scenario(room(5).radios, (*within, *across), meeting), seed)
    waited = network.wait(network.disturb(meeting, 0.2) + 0.01)
    return Recovery(waited, network.frames(network.time, network.time + 0.5))


def stumble(seed: int, kind: str, duration: float | None = None, latency: float | None = None) -> Recovery:
    """One of 2 to 5 underruns or overflows, for 1 sample to 1 s (log-uniform; every fifth seed 1 s).

    It is back at the start of the first quarter second in which it sends and hears 99% of the frames.
    """
    scenario, rng = room(2 + seed % 4), np.random.default_rng([seed, 3])
    radios = tuple(replace(radio, latency=latency or Radio.latency) for radio in scenario.radios)
    duration = duration or (1.0 if seed % 5 == 0 else 10 ** rng.uniform(-6, 0))
    network = BusyNetwork(replace(scenario, radios=radios), seed)
    moment = network.disturb([Event(0, kind, 1, duration=duration)], rng.uniform(0.3, 0.4))
    over, full = moment + duration, 0.7 * 0.25 * layout_of(scenario.profile).frame_rate(scenario.sample_rate)
    network.run(over + 2.5)

    def flows(start: float) -> bool:
        tallies = [network.tally(start, start + 0.25, [link]) for link in network.links() if 1 in link]
        return all(one.expected > full and one.undelivered <= 0.01 * one.expected for one in tallies)

    starts = np.arange(over, over + 2.1, 0.05)
    broken = [start for start in starts if not flows(start)]
    back = math.inf if broken and broken[-1] == starts[-1] else max(broken, default=over - 0.05) + 0.05 - over
    losses = tuple(node.status().echo_losses for node in network.nodes)
    return Recovery(back, network.tally(moment, over + 2.3), network.kept_lock(but=0), losses)


def packet_delays(seed: int, packets: int = 10) -> list[float]:
    """Seconds from `send` to `receive` of lone 16-byte packets less the sender's buffer."""
    network, rng, delays = BusyNetwork(room(4), seed), np.random.default_rng([seed, 4]), []
    del network.traffic[0]
    network.run(network.time + 0.5)

    def has_arrived() -> bool:
        return any(packet.payload == payload for _, packet in network.packets[1][-8:])

    for _ in range(packets):
        network.run(network.time + rng.uniform(0, 0.1))
        network.nodes[0].send(payload := rng.bytes(16))
        leaves_at = network.time + network.channel.radios[0].latency
        delays.append(network.time - leaves_at if network.run(leaves_at + 1, has_arrived) else math.inf)
    return delays


def false_messages(seed: int, kind: str, seconds: float) -> int:
    """Messages and neighbours reported where there are none, by a listener and by a node that expects some.

    `kind` is "noise", "tone" (in the signal's band, 30 dB up) or "other profile" (two busy `dense` radios).
    """
    nodes = [Node(None), Node(4, [1, 2])]
    if kind == "other profile":
        network = Network(room(4), seed, [Node(1, profile="dense"), Node(2, profile="dense"), *nodes])
    else:
        tones = (Interferer("tone", 30, frequency=(100e3, 300e3)),) * (kind == "tone")
        network = Network(Scenario((Radio(3), Radio(4)), interferers=tones), seed, nodes)
    network.keep_busy()
    network.run(seconds)
    # The listener rightly hears the beacons of radio 4, which sends no data.
    phantoms = sum(one.address != 4 for node in nodes for one in node.status().neighbors)
    return len(network.messages(-2)) + len(network.messages(-1)) + phantoms
