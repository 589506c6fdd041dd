"""A weak neighbour under a loud own echo: the chip's filters, clipping, and what the radio says of them."""

import contextlib
import functools
from dataclasses import replace

import adi
import numpy as np
import pytest

from emulation import Emulation, until
from rodd import Node
from rodd.modems.wide.leak import without_leak_noise
from rodd.radio.live import LiveNode
from rodd.radio.pluto.device import PlutoSettings
from rodd.radio.pluto.fir import UNITY, own_fir
from rodd.sim import Link, Network
from rodd.sim.channel import Channel
from rodd.sim.channel.hardware import NOISE_LEVEL
from rodd.sim.scenario import Radio, Scenario

PACKETS = 50


@pytest.fixture(scope="module")
def uris(tmp_path_factory):
    scenario = tmp_path_factory.mktemp("echo") / "loud.toml"
    scenario.write_text(
        "rice_factor = 1e9\nmesh_snr_db = 10\nradio = [{address = 1, echo_db = 100}, "
        "{address = 2, echo_db = 100}]"
    )
    with Emulation("--scenario", scenario) as emulator:
        yield emulator.uris


@pytest.mark.parametrize("stock_taps", [False, True])
@pytest.mark.parametrize("profile", ["bench", "wide"])
def test_a_100_db_echo_spares_a_10_db_link_only_with_our_own_taps(uris, profile, stock_taps):
    with contextlib.ExitStack() as stack:
        radios, heard = [], []
        for address, uri in enumerate(uris, 1):
            new_node = functools.partial(Node, address, profile=profile)
            radios.append(stack.enter_context(LiveNode(PlutoSettings(uri, 915e6), new_node)))
            if stock_taps:
                adi.Pluto(uri).sample_rate = 1_000_000
        for radio in radios:
            for number in range(PACKETS):
                radio.send(b"%02d" % number)
            radio.start(heard.append, print)
        until(lambda: len(heard) == 2 * PACKETS or radios[0].air_time > 4)
        warnings = " ".join(radios[0].status().warnings)
    snr_db = np.median([packet.snr_db for packet in heard] or [-np.inf])
    if stock_taps:
        # Whether packets get through the spill is a matter of chance, but the link always sinks under it.
        assert snr_db < 0 and "own echo spills" in warnings and "too weak" not in warnings
    else:
        assert snr_db > 0 and len(heard) >= 0.99 * 2 * PACKETS and not warnings


def test_an_echo_whose_leak_alone_clips_is_named():
    network = Network(Scenario((Radio(1, echo_db=115), Radio(2, echo_db=115)), (Link((1, 2), 10),)))
    network.keep_busy(16)
    network.run(4)
    warnings = " ".join(warning for node in network.nodes for warning in node.status().warnings)
    assert not any(network.packets) and "clips even between its pulses" in warnings


def test_our_filter_passes_the_wide_band_between_the_worst_crystals_and_stops_its_image():
    fir = own_fir()
    gains = np.abs(np.fft.rfft(np.array(fir.taps) / UNITY, 1000 * fir.factor))
    assert 0.94 < gains[:424].min() <= gains.max() < 1.001 and gains[623:].max() < 10 ** (-75 / 20)


def echo_of(signal, filter_gain=1.0, **radio):
    channel = Channel(Scenario((Radio(1, 0.0, latency=0.001, **radio),), rice_factor=1e9))
    channel.radios[0].leakage = 0.05 * NOISE_LEVEL**-1 * 10 ** (-radio["echo_db"] / 20) + 0j
    usual = channel.radios[0].filters
    channel.radios[0].filters = replace(usual, receive=filter_gain * usual.receive)
    channel.push(0, np.resize(signal, 3 * channel.wanted(0)))
    return np.concatenate([channel.step()[0] for _ in range(2)])


def test_the_converter_clips_ahead_of_the_receive_filter():
    """So the filter's gain scales what is left, and it stops the third harmonic, which would fold to 0.31."""
    tone = np.exp(2j * np.pi * 0.23 * np.arange(100))
    amplitudes = np.abs(np.fft.fft(echo_of(tone, 0.25, echo_db=66)[2000:7000] * np.hanning(5000))) / 2500
    assert 0.25 < amplitudes[1150] < 0.25 * 4 / np.pi
    assert amplitudes[1548:1553].max() < 0.01 * amplitudes[1150]


@pytest.mark.parametrize(("recovery", "deaf"), [(0.0, False), (100e-6, True)])
def test_an_overdriven_receiver_comes_back_with_its_time_constant(recovery, deaf):
    pulse = np.concatenate([np.ones(50), np.zeros(20_000)])
    heard = echo_of(pulse, echo_db=90, overload_recovery=recovery)
    end = np.flatnonzero(np.abs(heard) > 0.5)[-1]
    idle = heard[:500].mean()  # the receiver's own offset: the leak has yet to be pressed down
    assert (abs(heard[end + 50 : end + 100].mean() - idle) > 0.03) == deaf
    assert abs(heard[end + 1000 : end + 1500].mean() - idle) < 0.003


def test_noise_at_right_angles_to_the_leak_is_taken_out_and_a_strong_signal_is_spared():
    rng = np.random.default_rng(0)
    signal = (rng.normal(size=(120, 256, 2)) @ [1, 1j]).astype(np.complex64)
    signal[:10] *= 100
    assert without_leak_noise(signal) is signal
    noisy = (signal + 5 * np.exp(0.7j) * rng.normal(size=signal.shape)).astype(np.complex64)
    errors = np.mean(np.abs(without_leak_noise(noisy) - signal) ** 2, axis=1)
    assert errors[10:].max() < 2 and errors[:10].max() < 1.5 * 25
