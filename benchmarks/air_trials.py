"""One seeded run of each thing that a network must survive. benchmarks/air.py and the tests both use them.

Every radio sends 48-byte packets without pause, and the channel has all its flaws. Times are air time.
"""

import functools
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from rodd import Node
from rodd.air.layout import layout_of
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.modems.sparse.packet_format import packet_format
from rodd.sim.network import Network, Tally
from rodd.sim.scenario import Event, Interferer, Link, Radio, Scenario, full_mesh

GIVE_UP = 20.0  # seconds
LOCK_LIMIT = 3.0
CHECK_EVERY = 5  # steps of 4 ms


@dataclass
class Outcome:
    seconds: float = math.inf  # until the goal was reached
    frames: Tally = field(default_factory=Tally)
    others_kept_lock: bool = True
    echo_losses: tuple[int, ...] = ()  # how often each radio had to find its echo again


class BusyNetwork(Network):
    def __init__(self, scenario, seed, nodes=None, payload_bytes=48, keep_frames=True):
        super().__init__(scenario, seed, nodes, keep_frames=keep_frames)
        self._rng = np.random.default_rng([seed, 1])
        self._steps = 0
        self.payload_bytes = payload_bytes
        self.idle = set()  # radios that offer nothing
        self.offered = [[] for _ in self.nodes]  # (time, payload)
        self.unlocked_at = [0.0 for _ in self.nodes]  # the latest moment without lock
        self._settling = 3 * layout_of(scenario.profile).samples / scenario.sample_rate

    def step(self):
        super().step()
        self._steps += 1
        for index, node in enumerate(self.nodes):
            if not node.locked:
                self.unlocked_at[index] = self.time
            while self._steps % CHECK_EVERY == 0 and index not in self.idle and node.status().queued < 3:
                self.offered[index].append((self.time, self._rng.bytes(self.payload_bytes)))
                node.send(self.offered[index][-1][1])

    def wait(self, since, goal=None, give_up=GIVE_UP):
        """Seconds from `since` until the goal holds; by default, until all are locked and know each other."""
        goal = goal or self.settled
        self.run(since)
        reached = self.run(since + give_up, lambda: self._steps % CHECK_EVERY == 0 and goal())
        return self.time - since if reached else math.inf

    def measure(self, start, end, links=None):
        self.run(end + self._settling)
        return self.tally(start, end, links)

    @property
    def last_start(self):
        return max(radio.start for radio in self.channel.radios)


def mesh(count, seed, start=(0.0, 0.5), snr_db=(10.0, 35.0), delay=(0.0, 1e-6), drift=0.01, **settings):
    noise_db = settings.pop("transmit_noise_db", Radio.transmit_noise_db)
    addresses = (1 + np.random.default_rng([seed, 2]).choice(65534, count, replace=False)).tolist()
    links = tuple(replace(link, delay=delay) for link in full_mesh(addresses, snr_db))
    radios = tuple(Radio(address, start, drift=drift, transmit_noise_db=noise_db) for address in addresses)
    return Scenario(radios, links, **settings)


def rayleigh(doppler):
    return {"rice_factor": 0.0, "doppler": doppler}


def tones(*levels_db, **settings):
    return {"interferers": tuple(Interferer("tone", level, **settings) for level in levels_db)}


def bursts(level_db, duration=5e-3):
    return {"interferers": (Interferer("bursts", level_db, duration=duration, period=0.1),)}


FOUR_PATHS = {"paths": ((0.0, 0.0), (1e-6, -1.0), (2e-6, -4.0), (5e-6, -8.0))}
LONG_PATHS = {"delay": (0.0, 5e-6)}
ON_THE_SIGNAL = (
    130e3,
    270e3,
)  # Hz: within 3 dB of the middle of the pulse's spectrum, give or take a crystal.

ORDINARY_AIR = {
    "walking": rayleigh(5),
    "cycling": rayleigh(20),
    "driving": rayleigh(80),
    "multipath": rayleigh(3) | FOUR_PATHS,
    "long-paths": LONG_PATHS,
    "tone": tones(20),
    "tone-on-signal": tones(20, frequency=ON_THE_SIGNAL),
    "two-tones": tones(20, 20, frequency=ON_THE_SIGNAL),
    "drifting-tone": tones(20, frequency=(130e3, 200e3), drift=10e3),
    "bursts": bursts(40),
    "walking-long-paths": rayleigh(5) | LONG_PATHS,
    "cycling-multipath-long": rayleigh(20) | FOUR_PATHS | LONG_PATHS,
}


def slot_snr(low, high):
    return (low - SLOT_GAIN_DB, high - SLOT_GAIN_DB)


def _lock_then_measure(scenario, seed, seconds=1.0):
    network = BusyNetwork(scenario, seed)
    waited = network.wait(network.last_start)
    return Outcome(waited, network.measure(network.time, network.time + seconds))


def cold_start(seed, together=False, carrier=915e6, count=None):
    """2 to 5 radios, by the seed, switched on within 1.5 s of each other or all at once."""
    scenario = mesh(count or 2 + seed % 4, seed, 0.0 if together else (0.0, 1.5), carrier=carrier)
    return _lock_then_measure(scenario, seed)


def dense_start(seed):
    return _lock_then_measure(mesh(12, seed, snr_db=slot_snr(0, 40), profile="dense"), seed, 0.3)


def chain(seed):
    """Five in a line. Odd seeds start them all at once, which makes the most networks to merge."""
    scenario = mesh(5, seed, 0.0 if seed % 2 else (0.0, 1.5))
    links = tuple(Link(pair) for pair in itertools.pairwise(scenario.addresses))
    return _lock_then_measure(replace(scenario, links=links), seed)


def _disturb(network, *events):
    """Add events from now on; returns the time of the first."""
    network.channel.schedule(events)
    return min(event.time for event in events)


def _links_without(network, index):
    return [link for link in network.links() if index not in link]


def _all_kept_lock(network, since, indices):
    return all(network.unlocked_at[index] < since for index in indices)


def late_joiner(seed):
    """A fifth joins four. The frames are the others', from its switching on until it is locked."""
    scenario = mesh(5, seed)
    joiner = scenario.addresses[4]
    network = BusyNetwork(replace(scenario, events=(Event(86_400, "join", joiner),)), seed)
    network.wait(network.last_start)
    moment = _disturb(network, Event(network.time + 0.2, "join", joiner))
    waited = network.wait(moment + 0.01)
    frames = network.measure(moment, network.time, _links_without(network, 4))
    return Outcome(waited, frames, _all_kept_lock(network, moment, range(4)))


def leave(seed):
    """One of 3 to 5 leaves, on odd seeds the one that started first. Seconds until all have forgotten it."""
    scenario = mesh(3 + seed % 3, seed)
    network = BusyNetwork(scenario, seed)
    network.wait(network.last_start)
    starts = [radio.start for radio in network.channel.radios]
    index = int(np.argmin(starts)) if seed % 2 else 0
    address, others = scenario.addresses[index], [other for other in range(len(starts)) if other != index]
    moment = _disturb(network, Event(network.time + 0.1, "leave", address))

    def forgotten():
        return all(n.address != address for other in others for n in network.nodes[other].status().neighbors)

    waited = network.wait(moment, forgotten)
    return Outcome(waited, network.measure(moment, network.time), _all_kept_lock(network, moment, others))


def merge(seed):
    """Locked groups of two and three come into range: all at once, or on odd seeds by a single link."""
    scenario = mesh(5, seed)
    group = set(scenario.addresses[:2])
    within = [link for link in scenario.links if len(group & set(link.between)) != 1]
    across = [link for link in scenario.links if link not in within][: 1 if seed % 2 else None]
    never = tuple(Event(86_400, "connect", between=link.between) for link in across)
    network = BusyNetwork(replace(scenario, links=(*within, *across), events=never), seed)
    network.wait(network.last_start)
    moment = _disturb(network, *(replace(event, time=network.time + 0.2) for event in never))
    waited = network.wait(moment + 0.01)
    return Outcome(waited, network.measure(network.time, network.time + 0.5))


def stumble(seed, kind, duration=None, latency=Radio.latency):
    """One of 2 to 5 underruns or overflows, for 1 sample to 1 s (log-uniform; every fifth seed 1 s).

    It is back at the start of the first quarter second in which it sends and hears 99% of the frames.
    """
    scenario = mesh(2 + seed % 4, seed)
    scenario = replace(scenario, radios=tuple(replace(radio, latency=latency) for radio in scenario.radios))
    rng = np.random.default_rng([seed, 3])
    duration = duration or (1.0 if seed % 5 == 0 else 10 ** rng.uniform(-6, 0))
    network = BusyNetwork(scenario, seed)
    network.wait(network.last_start)
    moment = _disturb(
        network, Event(network.time + rng.uniform(0.3, 0.4), kind, scenario.addresses[0], None, duration)
    )
    over = moment + duration
    network.run(over + 2.5)

    def flows(start):
        full = 0.7 * 0.25 * layout_of(scenario.profile).frame_rate(scenario.sample_rate)
        tallies = [network.tally(start, start + 0.25, [link]) for link in network.links() if 0 in link]
        return all(tally.expected > full and tally.missed <= 0.01 * tally.expected for tally in tallies)

    starts = np.arange(over, over + 2.1, 0.05)
    broken = [start for start in starts if not flows(start)]
    back = math.inf if broken and broken[-1] == starts[-1] else max(broken, default=over - 0.05) + 0.05 - over
    losses = tuple(node.status().echo_losses for node in network.nodes)
    kept = _all_kept_lock(network, moment, range(1, len(network.nodes)))
    return Outcome(back, network.tally(moment, over + 2.3), kept, losses)


@dataclass
class Delivery:
    sent: int = 0  # packets
    expected: int = 0  # packets times their receivers
    delivered: int = 0
    wrong: int = 0  # not a payload of the radio that it is attributed to
    slowest_link: float = math.inf  # bit/s of payload
    mean_link: float = 0.0


def packet_flow(seed, count=4, snr_db=(10.0, 35.0), seconds=3.0, payload_bytes=48, **air):
    """Packets offered over `seconds` after a cold start, and what became of them. `air` is as for `mesh`.

    They count once the network has settled, or from LOCK_LIMIT if it has not. A link that stalls is owed
    what the profile could have carried meanwhile.
    """
    scenario = mesh(count, seed, snr_db=snr_db, **air)
    network = BusyNetwork(scenario, seed, payload_bytes=payload_bytes, keep_frames=False)
    network.wait(network.last_start, give_up=LOCK_LIMIT)
    start = network.time
    network.run(start + seconds)
    offered = [{payload for time, payload in log if time >= start} for log in network.offered]
    # Until what was queued at the end has gone out too.
    counts = [len(log) for log in network.offered]
    frame_rate = layout_of(scenario.profile).frame_rate(scenario.sample_rate)
    packet_seconds = packet_format(scenario.profile).frames_for(payload_bytes) / frame_rate
    network.wait(
        network.time,
        lambda: all(len(log) >= n + 3 for log, n in zip(network.offered, counts, strict=True)),
        give_up=1.0 + 3 * packet_seconds,
    )
    network.run(network.time + 0.35)

    result = Delivery(sent=sum(map(len, offered)))
    ever = [{payload for _, payload in log} for log in network.offered]
    for receiver, sender in network.links():
        heard = [
            (t, p.payload) for t, p in network.packets[receiver] if p.source == scenario.addresses[sender]
        ]
        result.expected += max(len(offered[sender]), int(seconds / packet_seconds) - 1)
        result.delivered += len(offered[sender] & {payload for _, payload in heard})
        result.wrong += sum(payload not in ever[sender] for _, payload in heard)
        in_window = sum(start + 0.3 <= time < start + 0.3 + seconds for time, _ in heard)
        speed = 8 * payload_bytes * in_window / seconds
        result.slowest_link = min(result.slowest_link, speed)
        result.mean_link += speed / len(network.links())
    result.wrong += sum(p.source not in scenario.addresses for log in network.packets for _, p in log)
    return result


def packet_delays(seed, packets=10):
    """Seconds from `send` to `receive` of lone 16-byte packets, less the sender's radio buffer."""
    network = BusyNetwork(mesh(4, seed), seed, keep_frames=False)
    network.idle.add(0)
    network.wait(network.last_start)
    rng, delays = np.random.default_rng([seed, 4]), []

    def has_arrived(payload):
        return any(packet.payload == payload for _, packet in network.packets[1][-8:])

    for _ in range(packets):
        network.run(network.time + rng.uniform(0, 0.1))
        payload, sent_at = rng.bytes(16), network.time
        network.nodes[0].send(payload)
        arrived = network.run(sent_at + 1, functools.partial(has_arrived, payload))
        delays.append(network.time - sent_at - network.channel.radios[0].latency if arrived else math.inf)
    return delays


def false_messages(seed, kind, seconds):
    """Messages and neighbours reported where there are none, by a listener and by a node that expects some.

    `kind` is "noise", "tone" (in the signal's band, 30 dB up) or "other profile" (two busy `dense` radios).
    """
    if kind == "other profile":
        addresses = [1, 2, 3, 4]
        scenario = Scenario(tuple(Radio(address) for address in addresses), full_mesh(addresses))
        nodes = [Node(1, profile="dense"), Node(2, profile="dense"), Node(None), Node(4, [1, 2])]
    else:
        tones = (Interferer("tone", 30, frequency=(100e3, 300e3)),) * (kind == "tone")
        scenario = Scenario((Radio(3), Radio(4)), interferers=tones)
        nodes = [Node(None), Node(4, [1, 2])]
    network = BusyNetwork(scenario, seed, nodes)
    network.idle.add(len(nodes) - 2)
    network.run(seconds)
    reports = network.messages(-2) + network.messages(-1)
    # The listener rightly hears the beacons of radio 4, which sends no data.
    return len(reports) + sum(n.address != 4 for node in nodes[-2:] for n in node.status().neighbors)
