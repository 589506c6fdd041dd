"""Every radio's samples in, and what each of them hears out, step by step."""

import copy
import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.pulse import SHIFT
from rodd.errors import InputError, whole_number
from rodd.sim.channel.fading import STEADY, Fading, Gains
from rodd.sim.channel.filters import AIR_PHASES, PADDING, SPAN
from rodd.sim.channel.hardware import NOISE_LEVEL, Hardware
from rodd.sim.channel.interference import InterferenceSource, source_of
from rodd.sim.channel.motion import LIGHT_SPEED, Motion
from rodd.sim.channel.path import PATH, add_paths
from rodd.sim.channel.tap import AntennaTap
from rodd.sim.scenario import MAX_DELAY, MAX_DURATION, ONE_PATH, Event, Scenario, pick

_REACH = 0.8  # Of the sample rate. A carrier further off than this is wholly filtered away.


class Channel:
    """N radios in, N out, numbered in the scenario's order. Time moves in steps of `step_duration`:

        for index in range(n):
            channel.push(index, source[index](channel.wanted(index)))
        received = channel.step()

    A radio given too few samples sends zeros, and its later samples leave late. A radio that is switched
    off wants and gives none. With `buffered=False` the caller keeps the transmit buffers itself.

    `snr_db` and `connected`, both [receiver, sender], say how strong each link is now, before fading, and
    whether it is in range. `shifts` has the Doppler shift that the scenario gives each link, in Hz.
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
        self.on_step: list[Callable[[list[NDArray[np.complex64]]], object]] = []  # given what `step` returns
        self.tap: AntennaTap | None = None
        self._air: NDArray[np.float32] = np.zeros(
            0, np.float32
        )  # kept between steps, since mapping fresh memory is slow
        self._index_of = {address: index for index, address in enumerate(scenario.addresses)}

        # The truth about the links, [receiver, sender], with each radio's echo on the diagonal.
        self.snr_db = np.full((count, count), -np.inf)
        self._delays: NDArray[np.float64] = np.zeros((count, count))
        np.fill_diagonal(self.snr_db, [radio.echo_db for radio in self.radios])
        for link in scenario.links:
            one, other = (self._index_of[address] for address in link.between)
            self.snr_db[one, other] = self.snr_db[other, one] = pick(link.snr_db, rng)
            self._delays[one, other] = self._delays[other, one] = pick(link.delay, rng) * (not scenario.ideal)
        self._growth_db: NDArray[np.float64] = np.zeros((count, count))  # of each link during the next step
        self._open = np.isfinite(self.snr_db)  # not cut by an event
        self._motion = Motion(scenario) if scenario.placed else None
        # Unless radios move, they are in range exactly when their link is open.
        self.connected = self._open.copy() if self._motion else self._open
        self._fading_rngs = copy.deepcopy((rng, fading_rng))  # so that `set_fading` draws the same waves
        fading = Fading(count, scenario.ideal, rng)
        self._draw_fading(fading, fading_rng)
        self.shifts = self._draw_shifts(rng)
        interferers = [self._draw_interferer(*each) for each in enumerate(interferer_rngs)]
        self._sources = [source for source, _ in interferers]
        self._interferer_db = np.array([levels for _, levels in interferers]).reshape(-1, count).T
        self._list_paths(fading)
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

    def set_fading(self, doppler: float, rice_factor: float) -> None:
        """Change these two of the scenario's settings, from the next step on."""
        self.scenario = dataclasses.replace(self.scenario, doppler=doppler, rice_factor=rice_factor)
        default_rng, rng = copy.deepcopy(self._fading_rngs)
        fading, before = Fading(len(self.radios), self.scenario.ideal, default_rng), self._gains
        self._draw_fading(fading, rng)
        self._list_paths(fading)
        self._gains.take_phases(before)
        self._move()

    def step(self, receivers: Iterable[int] | None = None) -> list[NDArray[np.complex64]]:
        """Advance by one step and return each radio's receive samples, full scale 1.0.

        Given `receivers`, the same at every step, the other radios' samples are left out.
        """
        duration, nominal = self.step_duration, self.scenario.carrier
        offsets = []
        for radio in self.radios:
            radio.radiate(duration)
            errors = radio.carrier_errors(duration)
            offsets.append(
                (radio.transmit_carrier - nominal + errors[0], radio.receive_carrier - nominal + errors[1])
            )
        for source in self._sources:
            source.radiate(self.time, duration, self.scenario.ideal)

        counts = [0] * len(self.radios)
        for index in range(len(counts)) if receivers is None else receivers:
            if (radio := self.radios[index]).on:
                counts[index] = math.ceil(radio.ticks + radio.true_rate * duration) - math.ceil(radio.ticks)
        received = self._receive(counts, offsets)
        for watcher in self.on_step:
            watcher(received)
        for radio, (transmit_offset, receive_offset) in zip(self.radios, offsets, strict=True):
            radio.advance(duration, transmit_offset, receive_offset)
        self._end_step()
        return received

    def step_powers(self) -> Callable[[int, float], NDArray[np.float64]]:
        """Advance by one step with no waveform, in place of `step`, for a model of packets.

        What it returns takes a sender and a share of that step. It gives the sender's faded power at each
        radio, summed over the paths and as a ratio to the noise.
        """
        gains, growth_db = self._gains.step(), self._growth_db
        snr_db = np.where(self._open & (self._delays <= MAX_DELAY), self.snr_db, -np.inf)
        self._end_step()

        def powers(sender: int, share: float) -> NDArray[np.float64]:
            paths, place = self._paths_from[sender], share * (gains.shape[1] - 1)
            below = min(int(place), gains.shape[1] - 2)
            faded = gains[paths["fading"], below : below + 2] @ [below + 1 - place, place - below]
            total = np.bincount(paths["receiver"], np.abs(faded) ** 2, len(self.radios))
            return total * 10 ** ((snr_db[:, sender] + share * growth_db[:, sender]) / 10)

        return powers

    def gains_at(self, index: int, shares: NDArray[np.float64]) -> NDArray[np.complex128]:
        """[moment, sender]: the air's gain to this radio, at these shares of the step. Only for `on_step`.

        It is that of a full-scale pulse, and leaves out the phases of the radios' own oscillators.
        """
        chosen = (self._paths["receiver"] == index) & self._paths["count"].astype(bool)
        chosen &= self._senders < len(self.radios)
        paths, senders = self._paths[chosen], self._senders[chosen]
        fading = self._fading_gains[paths["fading"]]
        moments = np.linspace(0, 1, fading.shape[1])
        fading = np.array([np.interp(shares, moments, one) for one in fading]).reshape(-1, len(shares)).T
        level_db = paths["level_db"] + shares[:, None] * paths["growth_db"]
        cycles = self.shifts[index, senders] * (self.time + shares[:, None] * self.step_duration)
        cycles -= SHIFT * self.scenario.sample_rate * self._extra_delays[chosen]
        each = NOISE_LEVEL * self.radios[index].receive_gain * 10 ** (level_db / 20) * fading
        return (each * np.exp(2j * np.pi * cycles)) @ np.eye(len(self.radios))[senders]

    def _end_step(self) -> None:
        self._steps += 1
        self._apply_events()
        self._move()

    def _receive(self, counts: list[int], offsets: list[tuple[float, float]]) -> list[NDArray[np.complex64]]:
        self._update_paths(counts, offsets)
        if self._air.shape[-1] < (columns := SPAN + max(counts) + PADDING):
            self._air = np.empty((len(counts), 2, AIR_PHASES, columns + PADDING), np.float32)
        air = self._air
        air[np.flatnonzero(counts)] = 0
        noise = np.zeros(len(counts))
        self._fading_gains = gains = self._gains.step()
        senders: list[Hardware | InterferenceSource] = [*self.radios, *self._sources]
        sending = list(zip(senders, self._paths_from, strict=True))
        if tap := self.tap:
            sending.append(sending.pop(tap.index))  # Its own echo comes last, to be left out.
        for sender, paths in sending:
            if tap and sender is self.radios[tap.index]:
                tap.take(air[tap.index], counts[tap.index])
            steady = sender.leakage, sender.noise_density
            add_paths(air, noise, sender.antenna, *steady, paths, gains, self._gains.spacing)
        return [
            radio.digitise(arriving, count, extra) if count else np.zeros(0, np.complex64)
            for radio, arriving, count, extra in zip(self.radios, air, counts, noise.tolist(), strict=True)
        ]

    def _update_paths(self, counts: list[int], offsets: list[tuple[float, float]]) -> None:
        senders = [
            (radio.position, radio.true_rate, offset, radio.transmit_phase,
             radio.drift * radio.transmit_carrier,
             20 * math.log10(radio.transmit_gain) if radio.on and radio.transmit_gain else -math.inf)
            for radio, (offset, _) in zip(self.radios, offsets, strict=True)
        ]  # fmt: skip
        senders += [
            (one.position, one.rate, one.offset, one.phase, one.chirp, 0.0 if one.sounding else -math.inf)
            for one in self._sources
        ]
        receivers = [
            (count, radio.true_rate, -radio.ticks % 1 / radio.true_rate, offset, radio.receive_phase,
             radio.drift * radio.receive_carrier)
            for radio, count, (_, offset) in zip(self.radios, counts, offsets, strict=True)
        ]  # fmt: skip
        paths, link = self._paths, (self._paths["receiver"], self._senders)
        position, sender_rate, sender_offset, sender_phase, chirp, gain_db = np.array(senders).T[:, link[1]]
        count, rate, wait, offset, phase, own_chirp = np.array(receivers).T[:, link[0]]
        # Interferers are further columns of the links' tables.
        tables = np.zeros((4, len(receivers), len(senders)))
        tables[:, :, : len(receivers)] = (
            np.where(self._open, self.snr_db, -np.inf),
            self._growth_db,
            self._delays,
            self.shifts,
        )
        tables[0, :, len(receivers) :] = self._interferer_db
        level_db, paths["growth_db"], delay, doppler_shift = tables[:, link[0], link[1]]

        paths["level_db"], paths["shift"] = level_db + gain_db, sender_offset - offset + doppler_shift
        paths["position"] = position + (wait - delay - self._extra_delays) * sender_rate
        paths["cycles"] = sender_phase - phase + doppler_shift * self.time % 1 + paths["shift"] * wait
        paths["ratio"], paths["chirp"] = sender_rate / rate, chirp - own_chirp
        paths["wait"], paths["rate"] = wait, rate
        heard = (
            np.isfinite(level_db + gain_db) & (np.abs(paths["shift"]) <= _REACH * rate) & (delay <= MAX_DELAY)
        )
        paths["count"] = count * heard

    def _list_paths(self, fading: Fading) -> None:
        """One row for each path from each radio or interferer to each radio, sender by sender."""
        count, drawn, ends = len(self.radios), [STEADY], [(0, 0)]
        first_rows = np.zeros((count, count), np.int64)
        for one, other in zip(*np.triu(np.isfinite(self.snr_db)).nonzero(), strict=True):
            first_rows[one, other] = first_rows[other, one] = len(drawn)
            drawn += fading.paths[one][other]
            ends += [(one, other)] * len(fading.paths[one][other])
        rows = [
            (sender, receiver, first_rows[receiver, sender] + extra)
            for sender, receiver in zip(*first_rows.nonzero(), strict=True)
            for extra in range(len(fading.paths[receiver][sender]))
        ]
        rows += [
            (count + source, receiver, 0) for source in range(len(self._sources)) for receiver in range(count)
        ]
        self._paths = np.zeros(len(rows), PATH)
        self._senders, self._paths["receiver"], self._paths["fading"] = np.array(rows).T
        self._paths_from = np.split(self._paths, np.flatnonzero(np.diff(self._senders)) + 1)
        self._extra_delays = np.array([path.delay for path in drawn])[self._paths["fading"]]
        self._pairs = np.triu(first_rows, 1).nonzero()
        self._steered = first_rows[self._pairs]
        top_dopplers = self._motion.top_dopplers if self._motion else np.zeros(count)
        self._gains = Gains(drawn, np.array(ends), self.step_duration, top_dopplers)

    def _move(self) -> None:
        """Bring what follows from the radios' positions up to date, for the next step."""
        if self._motion is None:
            return
        time, duration, wavelength = self.time, self.step_duration, self._motion.wavelength
        now, later = self._motion.distances(time), self._motion.distances(time + duration)
        apart = ~np.eye(len(now), dtype=bool)
        levels = self._motion.snr_db(now)
        self.snr_db[apart] = levels[apart]
        self._growth_db = self._motion.snr_db(later) - levels
        if not self.scenario.ideal:
            self._delays = now / LIGHT_SPEED
            closing = (now - later)[self._pairs] / duration
            self._gains.spread(self._motion.dopplers(time, duration))
            self._gains.steer(self._steered, -now[self._pairs] / wavelength, closing / wavelength)
        in_range = (levels >= self.scenario.in_range_snr_db) & (self._delays <= MAX_DELAY)
        self.connected[apart] = (self._open & in_range)[apart]

    def _draw_fading(self, fading: Fading, rng: np.random.Generator) -> None:
        scenario = self.scenario
        for index in range(len(self.radios)):
            fading.draw(index, index, scenario.doppler, False, scenario.rice_factor, ONE_PATH, rng)
        for link in scenario.links:
            one, other = (self._index_of[address] for address in link.between)
            doppler = scenario.doppler if link.doppler is None else link.doppler
            rice_factor = scenario.rice_factor if link.rice_factor is None else link.rice_factor
            fading.draw(
                one, other, doppler, bool(self._motion), rice_factor, link.paths or scenario.paths, rng
            )
        for radio, delays, links in zip(self.radios, self._delays, fading.paths, strict=True):
            longest = MAX_DELAY if self._motion else float(delays.max())
            radio.reach = longest + max(path.delay for paths in links for path in paths)

    def _draw_shifts(self, rng: np.random.Generator) -> NDArray[np.float64]:
        shifts = np.zeros(self.snr_db.shape)
        for link in () if self.scenario.ideal else self.scenario.links:
            one, other = (self._index_of[address] for address in link.between)
            spread = self.scenario.shift if link.shift is None else link.shift
            shifts[one, other] = shifts[other, one] = pick(spread, rng)
        return shifts

    def _draw_interferer(
        self, index: int, rng: np.random.Generator
    ) -> tuple[InterferenceSource, NDArray[np.float64]]:
        """Its waveform, and its level at each radio."""
        interferer, addresses = self.scenario.interferers[index], self.scenario.addresses
        levels = [pick(interferer.level_db, rng) for _ in addresses]
        heard = np.isin(addresses, interferer.radios or addresses)
        try:
            return source_of(interferer, self.scenario, rng), np.where(heard, levels, -np.inf)
        except InputError as error:
            raise InputError(f"interferer {index + 1}: {error}") from None

    def _timeline(self) -> list[Event]:
        """The scenario's events in order. What is first joined or connected by an event starts absent."""
        events = sorted([*self.scenario.events, *self._comings_and_goings()], key=lambda event: event.time)
        first: dict[object, str] = {}
        for event in events:
            if event.type not in ("underrun", "overflow"):
                first.setdefault(event.radio or event.between, event.type)
        starts = [
            Event(radio.start, "join", given.address)
            for given, radio in zip(self.scenario.radios, self.radios, strict=True)
            if first.get(given.address) != "join" and not given.trajectory
        ]
        starts += [
            Event(0.0, "disconnect", between=link.between)
            for link in self.scenario.links
            if first.get(link.between) == "connect"
        ]
        return sorted(starts + events, key=lambda event: event.time)

    def _comings_and_goings(self) -> Iterator[Event]:
        for radio, hardware in zip(self.scenario.radios, self.radios, strict=True):
            if radio.trajectory:
                spans = [(max(start, hardware.start), end) for start, end in radio.trajectory.spans()]
                for start, end in spans:
                    if start < min(end, MAX_DURATION):
                        yield Event(start, "join", radio.address)
                        if end < MAX_DURATION:
                            yield Event(end, "leave", radio.address)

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
