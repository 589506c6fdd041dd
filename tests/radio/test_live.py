"""The live loop, with nodes that are not ours and a radio that is not a Pluto."""

import contextlib
import os
import queue
import time
from dataclasses import dataclass, field

import numpy as np
import pytest

from emulation import TIMEOUT, Emulation, until
from rodd import InputError
from rodd.radio.interface import RadioError
from rodd.radio.live import LiveNode
from rodd.radio.pluto.device import PlutoSettings


class Beacon:
    """Sends a steady tone, and reports the level of each block."""

    def transmit(self, count):
        return (0.5 * np.exp(0.5j * np.pi * np.arange(count))).astype(np.complex64)

    def receive(self, samples):
        return [float(samples.std())]


class Wire:
    """A radio whose output is soldered to its input."""

    def __init__(self):
        self.blocks, self.gain, self.cut = queue.Queue(2), 0.0, False

    def transmit(self, samples):
        with contextlib.suppress(queue.Full):
            self.blocks.put(samples * 10 ** (self.gain / 20), timeout=0.1)

    def receive(self):
        time.sleep(0.002)
        with contextlib.suppress(queue.Empty):
            if not self.cut:
                return self.blocks.get(timeout=1)
        raise RadioError("the wire is cut")

    def take_flags(self):
        return False, False

    def set_transmit_gain(self, gain):
        self.gain = gain

    def silence(self):
        pass

    stop_transmitting = stop_receiving = close = silence


@dataclass
class WireSettings:
    transmit_gain: float | None = 0.0
    opened: list = field(default_factory=list)
    uri, sample_rate, block_size, transmit_latency, adapts_latency = "wire", 1e6, 1024, 0.003, False

    def warnings(self):
        return ["it is only a wire"]

    def open(self):
        self.opened.append(Wire())
        return self.opened[-1]


def test_any_node_runs_on_any_radio_and_its_gain_outlasts_a_reconnection():
    settings, levels, notices = WireSettings(), [], []
    with LiveNode(settings, Beacon) as live:
        first_node = live.node
        live.start(levels.append, notices.append)
        until(lambda: levels and levels[-1] == pytest.approx(0.5, rel=0.01))
        live.set_transmit_gain(-20)
        until(lambda: levels[-1] == pytest.approx(0.05, rel=0.01))
        settings.opened[0].cut = True
        until(lambda: notices[-1].endswith("is back"))
        count = len(levels)
        until(lambda: len(levels) > count)
    assert levels[count] == pytest.approx(0.05, rel=0.01)
    assert live.failure is None and live.node is not first_node
    assert notices[0] == "it is only a wire" and "the wire is cut" in notices[1]


class Niceness:
    def transmit(self, count):
        self.of_transmitter = os.nice(0)
        return np.zeros(count, np.complex64)

    def receive(self, samples):
        return [os.nice(0) - self.of_transmitter]


def test_the_decoder_gives_way_to_the_transmitter_also_after_a_reconnection():
    settings, gaps, own = WireSettings(), [], os.nice(0)
    with LiveNode(settings, Niceness) as live:
        live.start(gaps.append, lambda _: None)
        until(lambda: gaps)
        settings.opened[0].cut = True
        until(lambda: len(settings.opened) == 2)
        count = len(gaps)
        until(lambda: len(gaps) > count)
    assert set(gaps) == {min(own + 5, 19) - own} and live.node.of_transmitter == own == os.nice(0)


def test_a_listener_cannot_be_given_a_transmit_gain():
    with LiveNode(WireSettings(None), Beacon) as live, pytest.raises(InputError, match="only listens"):
        live.set_transmit_gain(-20)


def test_a_callback_may_stop_the_node():
    with LiveNode(WireSettings(), Beacon) as live:
        stopped = []
        live.start(lambda _: stopped.append(live.stop()), lambda _: None)
        until(lambda: stopped)
    assert stopped == [None] and live.failure is None


class Pinger:
    """Sends a click when the last has come back, and reports the samples received in between."""

    def __init__(self):
        self.received, self.made_at, self.next_at = 0, None, 200_000

    def transmit(self, count):
        samples = np.zeros(count, np.complex64)
        if self.made_at is None and self.received > self.next_at:
            samples[-64:], self.made_at = 0.9, self.received
        return samples

    def receive(self, samples):
        start, self.received = self.received, self.received + len(samples)
        if self.made_at is None or not (loud := np.flatnonzero(abs(samples) > 0.1)).size:
            return []
        self.next_at = self.received  # The click may end in the next block.
        delay, self.made_at = start + loud[0] - self.made_at, None
        return [delay / 1e6]


def test_two_plutos_in_one_process_each_keep_their_transmit_latency():
    with Emulation("--snr", -20) as emulator, contextlib.ExitStack() as stack:
        runs = []
        for uri, latency in zip(emulator.uris, (0.16, 0.04), strict=True):
            live = LiveNode(PlutoSettings(uri, 915e6, transmit_latency=latency), Pinger)
            runs.append((stack.enter_context(live), queue.Queue()))
        for live, delays in runs:
            live.start(delays.put, lambda _: None)
        for live, delays in runs:
            # In air time. A busy computer moves single delays either way, by being late with either stream.
            seen = [delays.get(timeout=TIMEOUT) for _ in range(8)]
            latency = live.settings.transmit_latency
            assert 0 < min(seen) <= latency + live.settings.block_size / 1e6
            assert max(seen) > latency / 2
