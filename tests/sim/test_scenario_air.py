"""The air of the shipped scenarios, and of a user's file through the block, the loopback and the emulator."""

import subprocess

import adi
import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import rodd as gr_rodd

from emulation import RODD, TIMEOUT, Emulation
from listening import QUARTER, RATE, decibels, listen
from rodd.radio.pluto import facts
from rodd.sim.channel import Channel
from rodd.sim.channel.hardware import NOISE_LEVEL
from rodd.sim.channel.motion import Motion
from rodd.sim.scenario_file import load_scenario

# The second radio arrives at 100 m/s, and the capture is a tone that lands at -250 kHz.
USERS_FILE = """
version = 2
rice_factor = 1e9
path_loss_exponent = 2
reference_snr_db = 110
radio = [
    {address = 1, start = 0, ppm = 0, drift = 0, echo_db = 30, position = [0, 0]},
    {address = 2, start = 0, ppm = 0, drift = 0, position = [10_000, 0], velocity = [-100, 0]},
]
interferer = [
    {type = "tone", level_db = 25, frequency = "300k"},
    {type = "capture", level_db = 20, frequency = "-300k", file = "other.cf32", sample_rate = "250k"},
]
"""


@pytest.fixture
def users_file(tmp_path):
    np.exp(2j * np.pi * 0.2 * np.arange(5000)).astype(np.complex64).tofile(tmp_path / "other.cf32")
    (tmp_path / "air.toml").write_text(USERS_FILE)
    return tmp_path / "air.toml"


def level_at(samples, frequency):
    """Power within 100 Hz, in dB."""
    window = np.hanning(len(samples))
    power = np.abs(np.fft.fft(samples * window)) ** 2 / (window @ window * len(window))
    return 10 * np.log10(power[np.abs(np.fft.fftfreq(len(power), 1 / RATE) - frequency) < 100].sum())


def link_levels(name):
    """[tenth of a second, receiver, sender]"""
    scenario = load_scenario(name)
    motion = Motion(scenario)
    return np.array([motion.snr_db(motion.distances(time)) for time in np.arange(0, scenario.duration, 0.1)])


@pytest.mark.slow
def test_walkers_stay_in_range_and_fade_deeply():
    levels = link_levels("walking")[:, ~np.eye(4, dtype=bool)]
    assert 10 <= levels.min() < levels.max() <= 35
    heard = listen(load_scenario("walking"), 2.5, QUARTER)[1][700_000:][:1_000_000]
    strongest = np.abs(np.fft.fft(heard.reshape(-1, 1000) * np.hanning(1000))[:, 200:300]).max(axis=1)
    assert 20 * np.log10(strongest.max() / strongest.min()) > 20


def test_the_car_in_the_street_comes_into_range_and_leaves():
    in_range = link_levels("street") >= load_scenario("street").in_range_snr_db
    assert in_range[:, :3, :3].all()
    assert in_range[[0, 100, -1], 3, :3].tolist() == [[False] * 3, [True] * 3, [False] * 3]


def test_the_crowded_band_has_tones_and_bursts():
    heard = listen(load_scenario("crowded-band"), 1.0)[0][-400_000:]
    levels = np.array([decibels(part) for part in heard.reshape(-1, 1000)])
    assert 19 < np.median(levels) < 25
    assert np.mean(levels > 37) == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("name", ["walking", "street", "crowded-band", None])
def test_the_block_gives_the_models_air(name, users_file):
    name = name or str(users_file)
    top, channel = gr.top_block(), gr_rodd.channel(scenario=name, seed=2, duration=0.6)
    for port in range(len(channel.scenario.radios)):
        top.connect(blocks.vector_source_c(QUARTER.tolist() if port == 0 else [0j], True), (channel, port))
    sinks = [blocks.vector_sink_c() for _ in channel.scenario.radios]
    for port, sink in enumerate(sinks):
        top.connect((channel, port), sink)
    top.run()
    heard = np.array(sinks[1].data()) / NOISE_LEVEL
    model = Channel(load_scenario(name), 2)
    np.testing.assert_allclose(heard - heard.mean(), listen(model, 0.6, QUARTER)[1], atol=1e-3)


def test_the_loopback_runs_in_the_files_air(users_file, tmp_path):
    options = ("--scenario", users_file, "--duration", "0.2", "--record", tmp_path / "heard")
    result = subprocess.run(
        [*RODD, "loopback", *options],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert "0.2 s of air" in result.stdout, result.stderr
    heard = np.fromfile(tmp_path / "heard.sigmf-data", np.complex64) / NOISE_LEVEL
    assert [level_at(heard, frequency) for frequency in (300e3, -250e3)] == pytest.approx([25, 20], abs=0.3)


def test_the_emulator_serves_the_files_air(users_file):
    with Emulation("--scenario", users_file) as emulator:
        listener, sender = radios = [adi.Pluto(uri) for uri in emulator.uris]
        for sdr in radios:
            sdr.sample_rate = 1_000_000
            sdr.rx_lo = sdr.tx_lo = 915_000_000
            sdr.gain_control_mode_chan0 = "manual"
            sdr.rx_hardwaregain_chan0 = facts.DEFAULT_RECEIVE_GAIN
            sdr.tx_hardwaregain_chan0 = facts.DEFAULT_TRANSMIT_GAIN
        sender.tx_cyclic_buffer = True
        sender.tx(2**14 * np.tile(QUARTER, 250))
        listener.rx_buffer_size = 1 << 16
        listener.rx()
        heard = listener.rx() / 2048 / NOISE_LEVEL
        listener.rx_destroy_buffer()
        sender.tx_destroy_buffer()
        assert emulator.stop() == 0
    assert "other.cf32: Read as" in emulator.output
    assert "emissions" in emulator.lines[-1]
    levels = [level_at(heard, frequency) for frequency in (300e3, -250e3, 250e3 + 305)]
    assert levels == pytest.approx([25, 20, 110 - 80 - 6], abs=1)


def test_the_emulator_does_not_overrule_positions_with_an_snr():
    command = [*RODD, "emulate", "--port", "0", "--scenario", "street", "--snr", "20"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode != 0
    assert "--snr does not go with this scenario" in result.stderr
