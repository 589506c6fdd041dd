"""One run of radios on the wide profile, sending without pause or at intervals, and what each link delivered."""

import hashlib
import itertools
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from rodd.air.layout import SLOT_SAMPLES, layout_of
from rodd.codebook import MAX_ADDRESS
from rodd.modems.wide import ofdm
from rodd.modems.wide.mcs import MCS_TABLE, headroom
from rodd.node import Node, wiring_of
from rodd.sim.channel import Channel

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

    With an `interval`, it counts from when it was offered, and only if it arrives within DEADLINE.
    """
    scenario = readdressed(scenario, seed)
    channel, result = Channel(scenario, seed), Run()
    settings = (None, scenario.sample_rate, scenario.carrier, scenario.profile)
    nodes = [Node(address, *settings) for address in scenario.addresses]
    offered, left_at, arrived = [0] * len(nodes), [[] for _ in nodes], defaultdict(set)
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
            left_at[index] += [channel.time] * (offered[index] - wiring.queued - len(left_at[index]))
            due = channel.time / (interval or 1) + index / len(nodes)
            while offered[index] < due if interval else wiring.queued * size < _BACKLOG:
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
                numbers.add(number)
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
    scheduled = perfect_schedule(scenario, pairs, spare, allowed_loss)
    for sender, receiver in pairs:
        times = np.array(left_at[scenario.addresses.index(sender)]) - (start or np.inf)
        counted = np.flatnonzero((times >= 0) & (times < seconds))
        got = counted[np.isin(counted, list(arrived[sender, receiver]))]
        rate, first = 8 * size * len(got) / seconds, 8 * size * np.count_nonzero(times[got] < 1)
        result.links[sender, receiver] = LinkResult(len(counted), len(got), rate, first, scheduled[sender])
    return result


def perfect_schedule(scenario, pairs, spare, allowed_loss):
    """Bit/s for each sender if turns were handed out for free, and its rate chosen with hindsight.

    The modem, sync burst and beacons are the same. Radios within two hops share the time equally, with no
    control frame, header or packet overhead. Each uses the highest fixed rate that its listeners' measured
    SNRs would have carried with the allowed loss.
    """
    layout = layout_of(scenario.profile)
    slots = ofdm.SLOTS + layout.profile.slots * SLOT_SAMPLES / ofdm.SLOT_LENGTH
    crowd = 1 + max(sum(sender == address for sender, _ in pairs) for address in scenario.addresses)
    cells = slots * len(ofdm.DATA) * layout.frame_rate(scenario.sample_rate) / crowd
    rates = {}
    for address in scenario.addresses:
        losses = [
            np.mean(np.array(spare[pair]) < 0, axis=0) for pair in pairs if pair[0] == address and spare[pair]
        ]
        usable = np.flatnonzero(np.max(losses, axis=0) <= allowed_loss) if losses else []
        rates[address] = cells * MCS_TABLE[max(usable, default=0)].efficiency_x12 / 12
    return rates
