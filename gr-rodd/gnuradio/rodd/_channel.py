"""Simulated air: N radios in, N out."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from pathlib import Path

import gnuradio.gr as gr
import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError, real_number, whole_number
from rodd.sim.channel import Channel
from rodd.sim.scenario import MAX_DURATION, MAX_RADIOS, Radio, Scenario, graded_mesh
from rodd.sim.scenario_file import load_scenario

from ._block import WORK_CALLED_PRODUCE, WORK_DONE, Block
from ._pmts import encode
from ._warm import explained_if_slow

DEFAULT_RADIOS = 4
DEFAULT_SNR = (10.0, 35.0)

_BUFFER_SAMPLES = 32_768
_STEPS_PER_REPORT = 6
_CATCH_UP_SECONDS = 0.2


def mesh(radios: int, snr_db: float | tuple[float, float] = DEFAULT_SNR) -> Scenario:
    """Radios 1 to `radios`, all in range: at one SNR, or spread evenly over a range."""
    addresses = list(range(1, whole_number("radios", radios, 1, MAX_RADIOS) + 1))
    ends = snr_db if isinstance(snr_db, list | tuple) and len(snr_db) == 2 else (snr_db, snr_db)
    levels = sorted(real_number("snr_db", end, -100, 100) for end in ends)
    return Scenario(tuple(map(Radio, addresses)), graded_mesh(addresses, *levels))


class channel(Block):
    """Input k is what radio k sends, and output k what it hears, its own echo included.

    The `truth` port says who is in range of whom, for scoring only.

    Args:
        radios: How many, with addresses from 1. None means 4, or as many as the scenario has.
        snr_db: Of every link, or the two ends of a range to spread the links over.
        scenario: A shipped name, a file or a `Scenario`, in place of `snr_db`, `sample_rate` and `carrier`.
        ideal: One clock and perfect converters, with no fading.
        seed: Fixes the radios' flaws, the fading and the noise.
        sample_rate: Of every radio.
        carrier: Their frequency, in Hz.
        duration: The seconds of air after which it ends the flowgraph, or 0 for never.
        real_time: Never run ahead of the wall clock.
        echo_db, doppler, rice_factor: As for their setters. None keeps the scenario's, or the default.

    Examples:
        >>> from gnuradio import gr, rodd
        >>> top, air = gr.top_block(), rodd.channel(2, snr_db=20, duration=0.1)
        >>> for port in range(2):
        ...     radio = rodd.transceiver(port + 1)
        ...     top.connect(radio, (air, port), radio)
        >>> top.run()
        >>> round(air.time, 1)
        0.1
    """

    def __init__(
        self,
        radios: int | None = None,
        snr_db: float | tuple[float, float] = DEFAULT_SNR,
        scenario: Scenario | str | Path | None = None,
        ideal: bool = False,
        seed: int = 0,
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        duration: float = 0.0,
        real_time: bool = False,
        echo_db: float | None = None,
        doppler: float | None = None,
        rice_factor: float | None = None,
    ) -> None:
        self._is_mesh = not scenario
        if not scenario:
            scenario = mesh(DEFAULT_RADIOS if radios is None else radios, snr_db)
            scenario = replace(scenario, sample_rate=sample_rate, carrier=carrier)
        elif not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        count = len(scenario.radios)
        if radios not in (None, count):
            raise InputError(f"radios is {radios}, but the scenario has {count}")
        self.scenario = replace(scenario, ideal=True) if ideal else scenario
        self._air = Channel(self.scenario, seed)
        self._duration = real_number("duration", duration, 0, MAX_DURATION) or math.inf
        self._real_time = real_time
        self._wall_start = -math.inf
        self._steps = 0
        self._unread: list[NDArray[np.complex64]] = [np.zeros(0, np.complex64)] * count
        self._needs = [0] * count
        self._changing = threading.Lock()  # The setters are called from other threads.
        self.set_echo_db(echo_db)
        if (doppler, rice_factor) != (None, None):
            self.set_fading(doppler, rice_factor)

        Block.__init__(self, "channel", count, count)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(count):  # Setting them all at once would print a line.
            self.set_min_output_buffer(port, _BUFFER_SAMPLES)
        self.add_outputs("truth")
        with explained_if_slow():
            radios_on = tuple(Radio(address, start=0.0) for address in (1, 2))
            Channel(Scenario(radios_on, ideal=self.scenario.ideal)).step()

    @property
    def time(self) -> float:
        """Seconds of air so far."""
        return self._air.time

    @property
    def longest_latency(self) -> float:
        """Seconds from a sample entering this block to its leaving an antenna."""
        return max(radio.latency for radio in self._air.radios)

    def set_snr_db(self, snr_db: float | tuple[float, float]) -> None:
        """Change the links' strength at once. A scenario sets its own, so with one this has no effect.

        Args:
            snr_db: Of every link, or the two ends of a range to spread the links over.
        """
        links = mesh(len(self.scenario.radios), snr_db).links
        with self._changing:
            for link in links if self._is_mesh else ():
                one, other = (address - 1 for address in link.between)
                self._air.snr_db[one, other] = self._air.snr_db[other, one] = link.snr_db

    def set_echo_db(self, echo_db: float | None) -> None:
        """Change how loudly every radio hears itself.

        Args:
            echo_db: Its own full-scale signal over its noise. With None, each radio has its own level again.
        """
        drawn = [radio.echo_db for radio in self._air.radios]
        levels = drawn if echo_db is None else real_number("echo_db", echo_db, -100, 130)
        with self._changing:
            np.fill_diagonal(self._air.snr_db, levels)

    def set_fading(self, doppler: float | None, rice_factor: float | None = None) -> None:
        """Change how fast and how deeply the links fade. None is the scenario's value, or the default.

        Args:
            doppler: The largest Doppler shift of a scattered wave, in Hz; 1 by default.
            rice_factor: The power of the steady wave over the scattered ones; 10 by default. 0 is Rayleigh
                fading.
        """
        with self._changing:
            self._air.set_fading(
                self.scenario.doppler if doppler is None else doppler,
                self.scenario.rice_factor if rice_factor is None else rice_factor,
            )

    def finish(self) -> None:
        """End the flowgraph now, but unlike its `stop`, let the radios decode what they already have."""
        self._duration = 0.0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Naming just the inputs that hold up the next step lets the scheduler sleep until they have samples.
        return self._needs

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        ports = range(len(input_items))
        read, written = [0] * len(ports), [0] * len(ports)
        self._needs = [0] * len(ports)
        while self._hand_over(output_items, written):
            if self.time >= self._duration:
                if not any(written):
                    self._report()
                    return WORK_DONE
                break
            if not self._take(input_items, read):
                break
            self._step()
        for port in ports:
            self.gateway.consume(port, read[port])
            self.gateway.produce(port, written[port])
        return WORK_CALLED_PRODUCE

    def _hand_over(self, outputs: list[NDArray], written: list[int]) -> bool:
        """Move received samples to the outputs; returns whether they all fitted."""
        for port, (output, unread) in enumerate(zip(outputs, self._unread, strict=True)):
            count = min(len(unread), len(output) - written[port])
            output[written[port] : written[port] + count] = unread[:count]
            self._unread[port] = unread[count:]
            written[port] += count
        return not any(map(len, self._unread))

    def _take(self, inputs: list[NDArray], read: list[int]) -> bool:
        """Give each radio what the next step wants of it; returns whether there was enough."""
        for port, samples in enumerate(inputs):
            wanted = self._air.wanted(port)
            taken = samples[read[port] : read[port] + wanted]
            if len(taken):
                self._air.push(port, taken)
            read[port] += len(taken)
            self._needs[port] = int(len(taken) < wanted)
        return not any(self._needs)

    def _step(self) -> None:
        if self._real_time:
            now = time.monotonic()
            self._wall_start = max(self._wall_start, now - self.time - _CATCH_UP_SECONDS)
            if (early := self._wall_start + self.time - now) > 0:
                time.sleep(early)
        if self._steps % _STEPS_PER_REPORT == 0:
            self._report()
        self._steps += 1
        with self._changing:
            self._unread = self._air.step()

    def _report(self) -> None:
        if not self.has_subscribers("truth"):
            return
        on = np.array([radio.on for radio in self._air.radios])
        truth = {
            "time": self.time,
            "sample_rate": float(self.scenario.sample_rate),
            "addresses": np.array(self.scenario.addresses, np.int64),
            "latency": np.array([radio.latency for radio in self._air.radios]),
            "in_range": self._air.connected & np.outer(on, on) & ~np.eye(len(on), dtype=bool),
        }
        self.wait_for_subscribers("truth")
        self.publish("truth", encode(truth))
