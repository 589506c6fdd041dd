"""The simulated air: the one model behind the tests, the channel block and the emulator."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.errors import whole_number
from rodd.sim.hardware import HISTORY, LOOKAHEAD, Hardware
from rodd.sim.path import Fading, add_path, radio_filter
from rodd.sim.scenario import Event, Scenario, pick

_STEP_SAMPLES = 4096


class Channel:
    """N radios in, N out, numbered in the scenario's order. Time moves in steps of `step_duration`:

        for index in range(n):
            channel.push(index, source[index](channel.wanted(index)))
        received = channel.step()

    A radio given too few samples sends zeros, and its later samples leave late. A radio that is switched
    off wants and gives none. With `buffered=False` the caller keeps the transmit buffers itself.
    """

    def __init__(self, scenario: Scenario, seed: int = 0, *, buffered: bool = True) -> None:
        self.scenario = scenario
        count = len(scenario.radios)
        seeds = np.random.SeedSequence(whole_number("seed", seed, 0, 2**63)).spawn(count + 1)
        rng, *radio_rngs = (np.random.default_rng(child) for child in seeds)
        self.radios = [
            Hardware(radio, scenario.sample_rate, scenario.carrier, scenario.ideal, buffered, radio_rng)
            for radio, radio_rng in zip(scenario.radios, radio_rngs, strict=True)
        ]
        self.step_duration = _STEP_SAMPLES / scenario.sample_rate
        self._steps = 0
        self._index_of = {address: index for index, address in enumerate(scenario.addresses)}

        # The truth about the links, [receiver, sender], with each radio's echo on the diagonal.
        self.snr_db = np.full((count, count), -np.inf)
        self._delays = np.zeros((count, count))
        np.fill_diagonal(self.snr_db, [radio.echo_db for radio in self.radios])
        for link in scenario.links:
            one, other = (self._index_of[address] for address in link.between)
            self.snr_db[one, other] = self.snr_db[other, one] = pick(link.snr_db, rng)
            self._delays[one, other] = self._delays[other, one] = pick(link.delay, rng) * (not scenario.ideal)
        self.connected = np.isfinite(self.snr_db)
        self._fading = Fading(count, scenario.ideal, rng)
        self._gains = self._path_gains(0.0)
        self._events = deque(self._timeline())
        self._apply_events()

    @property
    def time(self) -> float:
        """Seconds of air so far."""
        return self._steps * self.step_duration

    def wanted(self, index: int) -> int:
        """How many transmit samples this radio needs before the next step."""
        return self.radios[index].wanted(self.step_duration)

    def push(self, index: int, samples: ArrayLike) -> None:
        self.radios[index].push(np.array(samples, np.complex64))

    def schedule(self, events: Iterable[Event]) -> None:
        """Add events to those of the scenario."""
        self._events = deque(sorted([*self._events, *events], key=lambda event: event.time))

    def step(self) -> list[NDArray[np.complex64]]:
        """Advance by one step and return each radio's receive samples, full scale 1.0."""
        duration, nominal = self.step_duration, self.scenario.carrier
        transmit_offsets, receive_offsets = [], []
        for radio in self.radios:
            radio.radiate(duration)
            transmit_error, receive_error = radio.carrier_errors(duration)
            transmit_offsets.append(radio.transmit_carrier - nominal + transmit_error)
            receive_offsets.append(radio.receive_carrier - nominal + receive_error)
        self._steps += 1
        before, self._gains = self._gains, self._path_gains(self.time)

        received = [
            self._receive(index, before, np.array(transmit_offsets) - receive_offsets[index])
            for index in range(len(self.radios))
        ]
        for radio, *offsets in zip(self.radios, transmit_offsets, receive_offsets, strict=True):
            radio.advance(duration, *offsets)
        self._apply_events()
        return received

    def _receive(self, index: int, before: NDArray[np.complex128], shifts: NDArray) -> NDArray[np.complex64]:
        radio = self.radios[index]
        if not radio.on:
            return np.zeros(0, np.complex64)
        rate = radio.true_rate
        first = math.ceil(radio.ticks)
        air = np.zeros((2, math.ceil(radio.ticks + rate * self.step_duration) - first), np.float32)
        wait = (first - radio.ticks) / rate
        for source, sender in enumerate(self.radios):
            # A carrier outside the receiver's band is filtered away.
            if not (sender.on and self.connected[index, source]) or abs(shifts[source]) > rate / 2:
                continue
            delay = min(self._delays[index, source] * sender.true_rate, HISTORY - 2 * LOOKAHEAD)
            position = (
                sender.ticks - sender.first_tick + wait * sender.true_rate - delay - sender.converter_delay
            )
            cycles = sender.transmit_phase - radio.receive_phase + shifts[source] * wait
            factor = sender.transmit_gain * np.exp(2j * math.pi * cycles)
            add_path(
                air, sender.antenna, sender.leakage, position, sender.true_rate / rate,
                before[index, source] * factor, self._gains[index, source] * factor,
                shifts[source] / rate, radio_filter(self.scenario.ideal),
            )  # fmt: skip
        return radio.digitise(air)

    def _path_gains(self, time: float) -> NDArray[np.complex128]:
        return 10 ** (self.snr_db / 20) * self._fading.at(time)

    def _timeline(self) -> list[Event]:
        """The scenario's events in order. What is first joined or connected by an event starts absent."""
        events = sorted(self.scenario.events, key=lambda event: event.time)
        first: dict[object, str] = {}
        for event in events:
            if event.type not in ("underrun", "overflow"):
                first.setdefault(event.radio or event.between, event.type)
        starts = [
            Event(radio.start, "join", address)
            for address, radio in zip(self.scenario.addresses, self.radios, strict=True)
            if first.get(address) != "join"
        ]
        starts += [
            Event(0.0, "disconnect", between=link.between)
            for link in self.scenario.links
            if first.get(link.between) == "connect"
        ]
        return sorted(starts + events, key=lambda event: event.time)

    def _apply_events(self) -> None:
        while self._events and self._events[0].time <= self.time:
            event = self._events.popleft()
            if event.between is not None:
                one, other = (self._index_of[address] for address in event.between)
                self.connected[one, other] = self.connected[other, one] = event.type == "connect"
            elif event.radio is not None:
                radio = self.radios[self._index_of[event.radio]]
                samples = round((event.duration or 0) * radio.true_rate)
                if event.type == "underrun":
                    radio.silence_owed += samples
                elif event.type == "overflow":
                    radio.loss_owed += samples
                else:
                    radio.on = event.type == "join"
