"""A network of STDMA radios, on the channel's links and fades but with no waveform."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError
from rodd.sim.ledger import Arrival
from rodd.sim.network import Network
from rodd.sim.scenario import Scenario
from rodd.sim.stdma.modem import BurstModel
from rodd.sim.stdma.reservations import Planner, Reservation, SlotMaps
from rodd.sim.traffic import PacketTraffic

_STEADY_AFTER = 20.0  # Seconds in which the collisions of a cold start die out.

Bursts = list[tuple[int, Reservation]]  # (sender, its reservation) for each burst in one slot


@dataclass
class StdmaNode:
    """As much of a node as the traffic needs."""

    address: int
    locked: bool = False  # It has listened for a frame.
    on_since: float = math.inf
    report: bytes | None = None  # that waits for its slot

    @property
    def queued(self) -> int:
        return int(self.report is not None)

    def send(self, payload: bytes) -> None:
        self.report = payload


def check_scenario(scenario: Scenario) -> None:
    if scenario.interferers:
        raise InputError("stdma is a model with no waveform, so it cannot be run beside interferers")


class StdmaNetwork(Network):
    """Each radio reports `size` bytes every `interval` seconds, from its own one of `phases` on.

    The same seed gives the same links and fades as in a `Network`. Only `listeners` are scored.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        modem: BurstModel,
        size: int,
        interval: float,
        phases: Sequence[float],
        listeners: Set[int] | None = None,
    ) -> None:
        check_scenario(scenario)
        nodes: list = [StdmaNode(address) for address in scenario.addresses]
        super().__init__(scenario, seed, nodes, keep_frames=False)
        self._modem, self._frame = modem, modem.frame(size, interval)
        self._maps, rng = SlotMaps(len(nodes), self._frame), np.random.default_rng([seed, 2])
        self._planners = [Planner(*each, self._frame, self._maps, rng) for each in enumerate(phases)]
        self._scored = np.isin(scenario.addresses, list(listeners or scenario.addresses))
        self._reserved: dict[int, Bursts] = defaultdict(list)
        self._next_slot = 0
        for index, node in enumerate(nodes):
            self.traffic[index] = PacketTraffic(node, size, interval, phases[index])

    def step(self) -> None:
        """Send the bursts whose middle falls in the next step."""
        began, duration, slot_seconds = self.time, self.channel.step_duration, self._frame.slot_seconds
        self.scorer.advance(began, self.links())
        on = np.array([radio.on for radio in self.channel.radios])
        for index in range(len(on)):
            self._take_offers(index, began)
            self._follow_switch(index, on[index])
        slots = range(self._next_slot, math.ceil((began + duration) / slot_seconds - 0.5))
        self._next_slot = slots.stop
        gains = self._modem.gain * np.array([radio.transmit_gain**2 for radio in self.channel.radios])
        means, powers_at = self.channel.snr_db.copy(), self.channel.step_powers()
        for slot in slots:
            if not (bursts := self._reserved.pop(slot, [])):
                self._maps.note_undecoded(slot, 0.0)
                continue
            middle, senders = (slot + 0.5) * slot_seconds, [sender for sender, _ in bursts]
            listening = on.copy()
            listening[senders] = False
            powers = [gains[one] * listening * powers_at(one, (middle - began) / duration) for one in senders]
            self._send(middle, bursts, np.array(powers), (gains[senders] * 10 ** (means[:, senders] / 10)).T)

    def settled(self) -> bool:
        """Whether every radio that is on has had a frame to listen in, and another to reserve its slots."""
        times = [node.on_since for node in self.nodes if node.on_since < math.inf]
        started = max(radio.start for radio in self.channel.radios)
        return self.time >= max(started, *times, 0) + 2 * self._frame.seconds

    def settle(self, until: float) -> bool:
        """It takes all the time that it is given, and more if the air is the same at any time."""
        scenario = self.channel.scenario
        changes = scenario.events or any(radio.top_speed or radio.trajectory for radio in scenario.radios)
        self.run(until if changes else max(until, _STEADY_AFTER))
        return self.settled()

    def _take_offers(self, index: int, time: float) -> None:
        for offer in self.traffic[index].offers(time):
            self.scorer.offer(self.nodes[index].address, *offer)

    def _follow_switch(self, index: int, on: bool) -> None:
        node = self.nodes[index]
        if on and node.on_since == math.inf:
            node.on_since = self.time
            self._maps.forget(index)
        elif on and not node.locked and self.time >= node.on_since + self._frame.seconds:
            node.locked = True
            first = self._planners[index].enter(self.time)
            self._reserved[first.slot].append((index, first))
        elif not on and node.on_since < math.inf:
            node.on_since, node.locked, node.report = math.inf, False, None
            for bursts in self._reserved.values():
                bursts[:] = [burst for burst in bursts if burst[0] != index]

    def _send(
        self, time: float, bursts: Bursts, powers: NDArray[np.float64], means: NDArray[np.float64]
    ) -> None:
        """One slot. `powers` and their `means` are [burst, receiver], over the noise."""
        decoded = powers >= 10 ** (self._modem.threshold / 10) * (1 + powers.sum(axis=0) - powers)
        self._maps.note_undecoded(bursts[0][1].slot, (powers * ~decoded).sum(axis=0))
        for (sender, used), heard, power, mean in zip(bursts, decoded, powers, means, strict=True):
            for told in self._planners[sender].after(used):
                self._reserved[told.slot].append((sender, told))
                self._maps.note_owner(heard, mean, told)
            self._take_offers(sender, time)
            node, receivers = self.nodes[sender], np.flatnonzero(heard & self._scored)
            levels = 10 * np.log10(power[receivers] / self._modem.gain)
            for receiver, level in zip(receivers.tolist(), levels.tolist(), strict=True):
                self._hear(self.scorer, receiver, Arrival(node.address, node.report, level))
            node.report = None
