"""One run of radios on the wide profile, busy or sending at intervals, and what each link delivered."""

import hashlib
import itertools
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from rodd.air.layout import SLOT_SAMPLES, layout_of
from rodd.codebook import MAX_ADDRESS
from rodd.modems.wide import ofdm
from rodd.modems.wide.mcs import MCS_TABLE, headroom
from rodd.node import Node
from rodd.sim.channel import Channel
from rodd.wiring import wiring_of

SETTLING = 2.0  # seconds from lock to the start of the measurement
_GIVE_UP = 8.0  # seconds without lock
DEADLINE = 1.0  # seconds
_BACKLOG = 16_000  # bytes kept in each queue


@dataclass
class LinkResult:
    sent: int
    delivered: int
    rate: float  # bit/s
    first_second: float  # bit/s
    scheduled: float  # bit/s under a perfect schedule


@dataclass
class Run:
    links: dict[tuple[int, int], LinkResult] = field(default_factory=dict)  # by (sender, receiver)
    locked_at: float | None = None
    receptions: int = 0  # from the very start
    wrong: int = 0
    cpu: float = 0.0  # of one node, in cores

    @property
    def slowest(self):
        return min(self.links.values(), key=lambda link: link.rate)


def payload_of(address, number, size):
    """Its first four bytes are its number, and all the rest follow from that."""
    head = number.to_bytes(4, "big")
    return head + hashlib.shake_128(head + address.to_bytes(2, "big")).digest(size - 4)


def readdressed(scenario, seed):
    """Addresses in a row would start the radios on separate lanes, which is the easy case."""
    drawn = np.random.default_rng(seed).choice(MAX_ADDRESS, len(scenario.radios), replace=False) + 1
    new = dict(zip(scenario.addresses, drawn.tolist(), strict=True))
    radios = tuple(replace(radio, address=new[radio.address]) for radio in scenario.radios)
    links = tuple(replace(link, between=tuple(new[one] for one in link.between)) for link in scenario.links)
    return replace(scenario, radios=radios, links=links)


def run(scenario, seed, seconds, size=500, allowed_loss=0.01, watch=None, interval=None):
    """A packet counts if it left its queue between SETTLING and SETTLING + `seconds` after all had locked.

    With an `interval`, it counts from when it was offered. Either way it must arrive within DEADLINE.
    """
    scenario = readdressed(scenario, seed)
    channel, result = Channel(scenario, seed), Run()
    settings = (None, scenario.sample_rate, scenario.carrier, scenario.profile)
    nodes = [Node(address, *settings) for address in scenario.addresses]
    offered, left_at, arrived = [0] * len(nodes), [[] for _ in nodes], defaultdict(dict)
    spare, locked, start, cpu = defaultdict(list), set(), None, 0.0

    def note_headroom(receiver, decoded):
        for one in filter(None, decoded.receptions if start and start <= channel.time else ()):
            if one.snrs.size:
                spare[one.frame.address, receiver].append(headroom(one.snrs))

    decodings = []
    for node in nodes:
        wiring_of(node).on_decoded.append(lambda one, node=node: decodings.append((node.address, one)))

    while channel.time < (_GIVE_UP if start is None else start + seconds + DEADLINE):
        for index, node in enumerate(nodes):
            wiring = wiring_of(node)
            if not interval:
                left_at[index] += [channel.time] * (offered[index] - wiring.queued - len(left_at[index]))
            while (
                offered[index] < channel.time / interval + index / len(nodes)
                if interval
                else wiring.queued * size < _BACKLOG
            ):
                left_at[index] += [channel.time] * bool(interval)
                node.send(payload_of(node.address, offered[index], size))
                offered[index] += 1
        began = time.process_time()
        made = [node.transmit(channel.wanted(index)) for index, node in enumerate(nodes)]
        spent = time.process_time() - began
        for index, samples in enumerate(made):
            channel.push(index, samples)
        heard = channel.step()
        began = time.process_time()
        packets = [node.receive(samples) for node, samples in zip(nodes, heard, strict=True)]
        if start and channel.time >= start:
            cpu += spent + time.process_time() - began
        for node, its in zip(nodes, packets, strict=True):
            for packet in its:
                number = int.from_bytes(packet.payload[:4], "big")
                numbers = arrived[packet.source, node.address]
                result.receptions += 1
                result.wrong += packet.payload != payload_of(packet.source, number, size) or number in numbers
                numbers[number] = channel.time
        for receiver, decoded in decodings:
            note_headroom(receiver, decoded)
        if watch:
            watch(channel, nodes, decodings)
        decodings.clear()
        if start is None:
            locked |= {node.address for node in nodes if node.locked}
            if len(locked) == len(nodes):
                result.locked_at, start = channel.time, channel.time + SETTLING

    result.cpu = cpu / len(nodes) / (seconds + DEADLINE)
    pairs = [pair for link in scenario.links for pair in itertools.permutations(link.between)]
    scheduled = {
        sender: rate_of_turns(scenario, min(best_rate(spare[pair], allowed_loss) for pair in its))
        for sender, its in itertools.groupby(sorted(pairs), lambda pair: pair[0])
    }
    for sender, receiver in pairs:
        times = np.array(left_at[scenario.addresses.index(sender)]) - (start or np.inf)
        counted = np.flatnonzero((times >= 0) & (times < seconds))
        ended = np.array([arrived[sender, receiver].get(number, np.inf) for number in counted.tolist()])
        got = counted[ended - (start or 0) <= times[counted] + DEADLINE]
        rate, first = 8 * size * len(got) / seconds, 8 * size * np.count_nonzero(times[got] < 1)
        result.links[sender, receiver] = LinkResult(len(counted), len(got), rate, first, scheduled[sender])
    return result


def best_rate(headrooms, allowed_loss):
    """The highest MCS that would have carried these frames, chosen with hindsight."""
    losses = np.mean(np.array(headrooms).reshape(-1, len(MCS_TABLE)) < 0, axis=0) if len(headrooms) else 1
    return max(np.flatnonzero(losses <= allowed_loss), default=0)


def rate_of_turns(scenario, mcs):
    """Bit/s for a sender in a perfect schedule, whose turns are handed out for free.

    The modem, sync burst and beacons are the same. The radios around the busiest one share the time equally,
    with no control frame, header or packet overhead.
    """
    layout = layout_of(scenario.profile)
    slots = ofdm.SLOTS + layout.profile.slots * SLOT_SAMPLES / ofdm.SLOT_LENGTH
    crowd = 1 + max(Counter(address for link in scenario.links for address in link.between).values())
    cells = slots * len(ofdm.DATA) * layout.frame_rate(scenario.sample_rate) / crowd
    return cells * MCS_TABLE[mcs].efficiency_x12 / 12
