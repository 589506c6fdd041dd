"""The simulated air: the one model behind the tests, the channel block and the emulator."""

import cmath
import itertools
import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.errors import InputError, whole_number
from rodd.sim.fading import STEADY, Fading
from rodd.sim.hardware import Hardware
from rodd.sim.interference import Source, source_of
from rodd.sim.motion import LIGHT_SPEED, Motion
from rodd.sim.path import add_path, radio_filter
from rodd.sim.scenario import MAX_DELAY, ONE_PATH, Event, Scenario, pick


class Channel:
    """N radios in, N out, numbered in the scenario's order. Time moves in steps of `step_duration`:

        for index in range(n):
            channel.push(index, source[index](channel.wanted(index)))
        received = channel.step()

    A radio given too few samples sends zeros, and its later samples leave late. A radio that is switched
    off wants and gives none. With `buffered=False` the caller keeps the transmit buffers itself.

    `snr_db` and `connected`, both [receiver, sender], say how strong each link is now, before fading, and
    whether it is in range.
    """

    def __init__(
        self, scenario: Scenario, seed: int = 0, *, buffered: bool = True, step_samples: int = 4096
    ) -> None:
        self.scenario = scenario
        count = len(scenario.radios)
        seeds = np.random.SeedSequence(whole_number("seed", seed, 0, 2**63))
        # Each part draws from its own generator, so that adding one leaves the rest of a seed as it was.
        rng, *radio_rngs, fading_rng = map(np.random.default_rng, seeds.spawn(count + 2))
        interferer_rngs = map(np.random.default_rng, seeds.spawn(len(scenario.interferers)))
        self.radios = [
            Hardware(radio, scenario.sample_rate, scenario.carrier, scenario.ideal, buffered, radio_rng)
            for radio, radio_rng in zip(scenario.radios, radio_rngs, strict=True)
        ]
        self.step_duration = step_samples / scenario.sample_rate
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
        self._growth = np.ones((count, count))  # of each link's amplitude during the next step
        self._open = np.isfinite(self.snr_db)  # not cut by an event
        self._motion = Motion(scenario) if scenario.placed else None
        # Unless radios move, they are in range exactly when their link is open.
        self.connected = self._open.copy() if self._motion else self._open
        self._fading = Fading(count, scenario.ideal, rng)
        self._draw_fading(fading_rng)
        self._interferers = [self._draw_interferer(*each) for each in enumerate(interferer_rngs)]
        self._events = deque(self._timeline())
        self._apply_events()
        self._move()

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
        for source, _ in self._interferers:
            source.radiate(self.time, duration)

        received = [
            self._receive(index, transmit_offsets, receive_offsets[index])
            for index in range(len(self.radios))
        ]
        for radio, *offsets in zip(self.radios, transmit_offsets, receive_offsets, strict=True):
            radio.advance(duration, *offsets)
        self._steps += 1
        self._apply_events()
        self._move()
        return received

    def _receive(self, index: int, transmit_offsets: list[float], offset: float) -> NDArray[np.complex64]:
        radio = self.radios[index]
        if not radio.on:
            return np.zeros(0, np.complex64)
        rate = radio.true_rate
        first = math.ceil(radio.ticks)
        air = np.zeros((2, math.ceil(radio.ticks + rate * self.step_duration) - first), np.float32)
        wait = (first - radio.ticks) / rate
        time, taps = self.time + wait, radio_filter(self.scenario.ideal)
        own_chirp = radio.drift * radio.receive_carrier
        levels, growth, delays = (row[index].tolist() for row in (self.snr_db, self._growth, self._delays))
        noise = 0.0
        for other, sender in enumerate(self.radios):
            shift = transmit_offsets[other] - offset
            # A carrier outside the receiver's band is filtered away.
            if (
                not (sender.on and self._open[index, other])
                or abs(shift) > rate / 2
                or delays[other] > MAX_DELAY
            ):
                continue
            cycles = sender.transmit_phase - radio.receive_phase + shift * wait
            scale = cmath.rect(10 ** (levels[other] / 20) * sender.transmit_gain, 2 * math.pi * cycles)
            chirp = sender.drift * sender.transmit_carrier - own_chirp
            present = sender.ticks - sender.first_tick - sender.converter_delay
            for path in self._fading.paths[index][other]:
                position = present + (wait - delays[other] - path.delay) * sender.true_rate
                power = add_path(
                    air, sender.antenna, sender.leakage, position, sender.true_rate / rate,
                    scale, growth[other], path.waves, path.speeds, time, rate, shift, chirp, taps,
                )  # fmt: skip
                # White noise stays white on any path, so only its power needs carrying.
                noise += power * sender.noise_density * rate
        for source, amplitudes in self._interferers:
            shift = source.offset - offset
            if amplitudes[index] and abs(shift) <= rate / 2 and source.sounding:
                cycles = source.phase - radio.receive_phase + shift * wait
                add_path(
                    air, source.antenna, source.steady, source.position + wait * source.rate,
                    source.rate / rate, cmath.rect(amplitudes[index], 2 * math.pi * cycles), 1.0,
                    STEADY.waves, STEADY.speeds, time, rate, shift, source.chirp - own_chirp, taps,
                )  # fmt: skip
        return radio.digitise(air, noise)

    def _move(self) -> None:
        """Bring what follows from the radios' positions up to date, for the next step."""
        if self._motion is None:
            return
        time, duration, wavelength = self.time, self.step_duration, self._motion.wavelength
        now, later = self._motion.distances(time), self._motion.distances(time + duration)
        apart = ~np.eye(len(now), dtype=bool)
        levels = self._motion.snr_db(now)
        self.snr_db[apart] = levels[apart]
        self._growth = 10.0 ** ((self._motion.snr_db(later) - levels) / 20)
        if not self.scenario.ideal:
            self._delays = now / LIGHT_SPEED
            cycles, shifts = (-now / wavelength).tolist(), ((now - later) / (wavelength * duration)).tolist()
            for one, other in itertools.combinations(range(len(now)), 2):
                self._fading.steer(one, other, time, cycles[one][other], shifts[one][other])
        in_range = (levels >= self.scenario.in_range_snr_db) & (self._delays <= MAX_DELAY)
        self.connected[apart] = (self._open & in_range)[apart]

    def _draw_fading(self, rng: np.random.Generator) -> None:
        scenario = self.scenario
        for index in range(len(self.radios)):
            self._fading.draw(index, index, [scenario.doppler], scenario.rice_factor, ONE_PATH, rng)
        for link in scenario.links:
            one, other = (self._index_of[address] for address in link.between)
            dopplers = [scenario.doppler if link.doppler is None else link.doppler]
            if self._motion:
                dopplers += [self._motion.dopplers[one], self._motion.dopplers[other]]
            rice_factor = scenario.rice_factor if link.rice_factor is None else link.rice_factor
            self._fading.draw(one, other, dopplers, rice_factor, link.paths or scenario.paths, rng)
        for radio, delays, links in zip(self.radios, self._delays, self._fading.paths, strict=True):
            longest = MAX_DELAY if self._motion else float(delays.max())
            radio.reach = longest + max(path.delay for paths in links for path in paths)

    def _draw_interferer(self, index: int, rng: np.random.Generator) -> tuple[Source, list[float]]:
        """Its waveform, and its amplitude at each radio."""
        interferer, addresses = self.scenario.interferers[index], self.scenario.addresses
        amplitudes = [
            10 ** (pick(interferer.level_db, rng) / 20) * (address in (interferer.radios or addresses))
            for address in addresses
        ]
        try:
            return source_of(interferer, self.scenario, rng), amplitudes
        except InputError as error:
            raise InputError(f"interferer {index + 1}: {error}") from None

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
                self._open[one, other] = self._open[other, one] = event.type == "connect"
            elif event.radio is not None:
                radio = self.radios[self._index_of[event.radio]]
                samples = round((event.duration or 0) * radio.true_rate)
                if event.type == "underrun":
                    radio.silence_owed += samples
                elif event.type == "overflow":
                    radio.loss_owed += samples
                else:
                    radio.on = event.type == "join"
