"""One trial in which every radio broadcasts a packet at a steady interval, as vehicles and drones do."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections import defaultdict
from typing import Any

import numpy as np

from rodd.air.layout import layout_of
from rodd.errors import QueueFullError
from rodd.radio.pluto import facts
from rodd.sim.channel import Channel
from rodd.sim.channel.motion import Motion
from rodd.sim.ledger import Ledger, Link, Tally
from rodd.sim.team import Member, run_as_team
from rodd.study.measure.bound import scheduled_delivery
from rodd.study.measure.points import Point
from rodd.study.measure.scoring import Counts, Span, Trial
from rodd.wiring import wiring_of

DEADLINE = 1.0  # Seconds in which a packet must arrive.

_NUMBER_BYTES = 4
_MOST_QUEUED = 8  # A source that finds more waiting drops its packet, which counts as lost.
_CHECK_STEPS = 10
_RADIOS_A_CORE = 6  # With fewer, keeping in step costs more than it saves.


def payload_of(address: int, number: int, size: int) -> bytes:
    head = number.to_bytes(_NUMBER_BYTES, "big")
    return head + hashlib.shake_128(head + address.to_bytes(2, "big")).digest(size - _NUMBER_BYTES)


def run_packets(point: Point, seed: int, cores: int) -> tuple[Trial, bool]:
    """Each link's counts, and whether the network had settled when they began."""
    size = max(min(cores, len(point.addresses) // _RADIOS_A_CORE), 1)
    return run_as_team(functools.partial(_run, point, seed), size)


def _run(point: Point, seed: int, member: Member) -> tuple[Trial, bool]:
    run = _Run(point, seed, member)
    channel, settled = run.channel, False
    while channel.time < point.settle and not settled:
        run.advance()
        settled = all(member.gather(run.is_settled()))
    start = channel.time
    while channel.time < start + point.seconds:
        run.advance()
    window, offered = (start, channel.time), run.offered.copy()
    # Until what was offered has left every queue, and has had time to arrive.
    while channel.time < window[1] + DEADLINE and not all(member.gather(run.has_sent(offered))):
        run.advance()
    superframe = layout_of(point.profile).samples / point.sample_rate
    passage = max(radio.latency for radio in channel.radios) + 3 * superframe
    end = min(channel.time + passage, window[1] + DEADLINE)
    while channel.time < end:
        run.advance()
    return {
        link: counts for part in member.gather(run.counts(window)) for link, counts in part.items()
    }, settled


class _Run:
    """The radios of one member of a team. Radios are known here by their place in the scenario."""

    def __init__(self, point: Point, seed: int, member: Member) -> None:
        assert point.scenario and point.size and point.interval
        self._point, self._member, self._size, self._interval = point, member, point.size, point.interval
        self.channel = Channel(point.scenario, seed)
        count, rng = len(point.addresses), np.random.default_rng([seed, 1])
        for radio in self.channel.radios:
            radio.transmit_gain = 10 ** ((point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN) / 20)
        self._phases = rng.uniform(0, self._interval, count)
        self._listeners = set(rng.permutation(count)[: point.sample].tolist())
        # Radios switched on by different people have no addresses in a row, but a schedule needs its own.
        drawn = rng.choice(65534, count, replace=False) + 1
        self._addresses = list(point.addresses) if point.access.startswith("tdma") else drawn.tolist()
        self._index_of = {address: index for index, address in enumerate(self._addresses)}
        self._nodes: dict[int, Any] = {
            index: point.node(self._addresses[index]) for index in member.share(count)
        }
        for index, node in self._nodes.items():
            wiring_of(node).decodes = index in self._listeners
            node.change(log_warnings=False)  # A crowd's warnings would bury the results.

        self.offered = np.zeros(count, np.int64)
        self._ledger = Ledger()
        self._arrivals: dict[Link, list[tuple[float, float, float]]] = defaultdict(list)  # time, offer's, SNR
        self._spans: dict[Link, list[Span]] = defaultdict(list)  # in range

    def advance(self) -> None:
        began, before = self.channel.time, self._in_range()
        for _ in range(_CHECK_STEPS):
            self._step()
        now = self.channel.time
        for receiver, sender in np.argwhere(before & self._in_range()).tolist():
            if receiver in self._listeners and receiver in self._nodes:
                spans = self._spans[sender, receiver]
                spans.append((spans.pop()[0] if spans and spans[-1][1] == began else began, now))

    def is_settled(self) -> bool:
        if self.channel.time < max(radio.start for radio in self.channel.radios):
            return False
        in_range = self._in_range()
        for index, node in self._nodes.items():
            if self.channel.radios[index].on:
                known = {neighbor.address for neighbor in node.status().neighbors} if node.locked else None
                if known is None or any(
                    self._addresses[one] not in known for one in in_range[index].nonzero()[0]
                ):
                    return False
        return True

    def has_sent(self, offered: np.ndarray) -> bool:
        return all(node.status().queued <= self.offered[n] - offered[n] for n, node in self._nodes.items())

    def counts(self, window: Span) -> Trial:
        point, scenario = self._point, self.channel.scenario
        levels = self.channel.snr_db + point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN
        distances = Motion(scenario).distances(sum(window) / 2) if scenario.placed else np.zeros(levels.shape)
        bounds = scheduled_delivery(scenario, levels, self._in_range(), 8 * self._size / self._interval)
        trial, levels = {}, np.nan_to_num(levels, neginf=0)
        for link in sorted({*self._spans, *self._ledger.wrong}):
            sender, receiver = link
            spans = [(max(a, window[0]), min(b, window[1])) for a, b in self._spans[link]]
            spans = [(a, b) for a, b in spans if a < b]
            tally = sum((self._ledger.tally(link, *span) for span in spans), Tally())
            wrong, arrivals = len(self._ledger.wrong.get(link, ())), self._arrivals[link]
            timed = [one for one in arrivals if any(a <= one[1] < b for a, b in spans)]
            delays = [time - offered for time, offered, _ in timed if time <= offered + DEADLINE]
            waits = [next((t for t, _, _ in arrivals if t > a), b) - a for a, b in self._spans[link]]
            if tally.expected or wrong:
                names = point.addresses[sender] if sender >= 0 else 0, point.addresses[receiver]
                trial[names] = Counts(
                    tally.expected, tally.missed, tally.missed, wrong,
                    len(delays), sum(delays), sum(snr for _, _, snr in timed[: len(delays)]),
                    seconds=sum(b - a for a, b in spans),
                    total_age=sum(_age(arrivals, span, self._spans[link][0][0]) for span in spans),
                    meetings=len(waits), total_wait=sum(waits),
                    scheduled=tally.expected * float(bounds[receiver, sender]),
                    total_mean_snr_db=tally.expected * float(levels[receiver, sender]),
                    total_distance=tally.expected * float(distances[receiver, sender]),
                    worst_delay=max(delays, default=0.0),
                )  # fmt: skip
        return trial

    def _in_range(self) -> np.ndarray:
        on = np.array([radio.on for radio in self.channel.radios])
        return self.channel.connected & on & on[:, None] & ~np.eye(len(on), dtype=bool)

    def _step(self) -> None:
        channel = self.channel
        for sender in np.flatnonzero(
            self._offer_time(np.arange(len(self.offered)), self.offered) <= channel.time
        ):
            self._offer(int(sender))
        made = {index: node.transmit(channel.wanted(index)) for index, node in self._nodes.items()}
        for part in self._member.gather(made):
            for index, samples in part.items():
                channel.push(index, samples)
        heard = channel.step(self._nodes)
        for receiver, node in self._nodes.items():
            for packet in node.receive(heard[receiver]):
                self._hear(receiver, packet)

    def _offer_time(self, sender: Any, number: Any) -> Any:
        return self._phases[sender] + number * self._interval

    def _offer(self, sender: int) -> None:
        while (time := self._offer_time(sender, self.offered[sender])) <= self.channel.time:
            payload = payload_of(self._addresses[sender], int(self.offered[sender]), self._size)
            self._ledger.offer(sender, time, payload)
            self.offered[sender] += 1
            node = self._nodes.get(sender)
            if (
                node
                and node.locked
                and wiring_of(node).queued < max(_MOST_QUEUED, DEADLINE / 2 / self._interval)
            ):
                with contextlib.suppress(QueueFullError):
                    node.send(payload)

    def _hear(self, receiver: int, packet: Any) -> None:
        sender, now = self._index_of.get(packet.source, -1), self.channel.time
        number = int.from_bytes(packet.payload[:_NUMBER_BYTES], "big")
        is_right = sender >= 0 and packet.payload == payload_of(packet.source, number, self._size)
        if not is_right or now <= self._offer_time(sender, number) + DEADLINE:
            self._ledger.hear((sender, receiver), now, packet.payload)
        if is_right:
            self._arrivals[sender, receiver].append(
                (now, float(self._offer_time(sender, number)), packet.snr_db)
            )


def _age(arrivals: list[tuple[float, float, float]], span: Span, met: float) -> float:
    """The age of the newest packet, integrated over the span.

    With none, it is the time since the radios `met`.
    """
    total, since, newest = 0.0, span[0], met
    for time, offered, _ in [*arrivals, (span[1], 0.0, 0.0)]:
        if (until := min(time, span[1])) > since:
            total, since = total + (until - since) * ((until + since) / 2 - newest), until
        newest = max(newest, offered)
    return total
