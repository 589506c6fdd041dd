"""Links joined with no waveform, so that minutes of air take a moment."""

import functools
import random
from collections import Counter, defaultdict, deque
from dataclasses import replace

from rodd.link.link import LinkLayer
from rodd.link.medium import Incoming, Medium
from rodd.link.settings import LinkSettings
from rodd.modems.table import modem_for
from rodd.settings import Settings

STEP, LATENCY = 0.04, 0.2  # seconds


def medium(bytes_a_second):
    return Medium(256, 1 << 20, "bytes", -8.0, lambda size: size + 10, bytes_a_second)


def medium_of(profile):
    """With the true cost and pace of a sparse profile."""
    true = modem_for(Settings(1, profile=profile)).medium
    return replace(true, cost=functools.cache(true.cost))


class Air:
    """`snr` is in dB, by pair. `loss` is a chance, or a function of (sender, receiver, packet).

    Packets take the air of a `profile`, or else go at `pace` bytes a second.
    """

    def __init__(self, snr, loss=0.0, pace=20_000, seed=0, profile=None, **settings):
        self.medium = medium_of(profile) if profile else medium(pace)
        self.snr = {pair: level for (a, b), level in snr.items() for pair in ((a, b), (b, a))}
        self.loss, self.time, self.rng = loss, 0.0, random.Random(seed)
        self.fading = 0.0  # dB of spread in what the links measure
        self.links, self._leaving, self._free_at = {}, {}, {}
        self.packets = defaultdict(list)  # by receiver: (time, Packet)
        self.sent, self.lost = defaultdict(list), Counter()  # by sender
        for address in sorted({a for a, _ in self.snr}):
            self.start(address, **settings)

    def start(self, address, silence=0.0, **settings):
        """Also to restart one, which then sends nothing for a while."""
        self.links[address] = link = LinkLayer(address, LinkSettings(**settings), self.medium)
        self._leaving[address], self._free_at[address] = deque(), self.time + silence
        return link

    def underrun(self, address, silence=0.5):
        """Of what it has in its buffer, the older half gets out."""
        leaving = [packet for _, packet in self._leaving[address]]
        for packet in leaving[: len(leaving) // 2]:
            self.emit(address, packet)
        self.links[address].settle(leaving, in_step=False)
        self._leaving[address], self._free_at[address] = deque(), self.time + silence
        return len(leaving)

    def run(self, seconds, each_step=None):
        for _ in range(round(seconds / STEP)):
            self.time += STEP
            heard = defaultdict(list)
            for (sender, receiver), level in self.snr.items():
                heard[receiver] += [(sender, level + self.rng.gauss(0, self.fading))] * (sender in self.links)
            for address, link in self.links.items():
                self._deliver(address, link.receive([], heard[address]) + link.advance(STEP, link.medium))
            for address, link in self.links.items():
                self._send(address, link)
            if each_step:
                each_step()

    def payloads(self, address):
        return [packet.payload for _, packet in self.packets[address]]

    def emit(self, sender, packet):
        self.sent[sender].append(packet)
        for receiver, link in self.links.items():
            if (level := self.snr.get((sender, receiver))) is None:
                continue
            if self.rng.random() < (
                self.loss(sender, receiver, packet) if callable(self.loss) else self.loss
            ):
                self.lost[sender] += 1
                continue
            numbers = packet.superframe, packet.superframe
            arrival = Incoming(
                sender, packet.sequence % 256, packet.data, packet.has_header, *numbers, level, 0.0
            )
            self._deliver(receiver, link.receive([arrival]))

    def _send(self, address, link):
        leaving = self._leaving[address]
        while self._free_at[address] <= self.time and (packet := link.pull(round(self.time / STEP))):
            self._free_at[address] = max(self._free_at[address], self.time - STEP)
            self._free_at[address] += link.medium.cost(len(packet.data)) / link.medium.pace
            leaving.append((self._free_at[address] + LATENCY, packet))
        while leaving and leaving[0][0] <= self.time:
            link.settle([packet := leaving.popleft()[1]], in_step=True)
            self.emit(address, packet)

    def _deliver(self, address, packets):
        self.packets[address] += [(self.time, packet) for packet in packets]


def room(count, snr=25):
    return {(a, b): snr for a in range(1, count + 1) for b in range(1, a)}


def chain(count, snr=25):
    return {(a, a + 1): snr for a in range(1, count)}
