"""The emulator, through the clients that users have."""

import asyncio
import errno
import math
import re
import socket
import subprocess
import sys
import time
from collections import Counter
from types import SimpleNamespace

import adi
import numpy as np
import pytest

from emulation import RODD, TIMEOUT, Command, Emulation, Inspector, until
from rodd.radio.pluto import facts
from rodd.sim.emulator import clock
from rodd.sim.emulator.buffers import ReceiveBuffer

BLOCK = 16384
TONE = 2**14 * np.exp(2j * np.pi * 0.1 * np.arange(1000))  # half of full scale, at a tenth of the rate

UNREADABLE_ON_A_PLUTO = (
    "fastlock_recall dcxo_tune_coarse dcxo_tune_fine gain_table_config multichip_sync "
    "gaininfo_rx2 samples_pps"
)

FLOWGRAPH = """
import os, sys
import numpy as np
from gnuradio import analog, blocks, gr, iio

sink = iio.fmcomms2_sink_fc32(sys.argv[1], [True, True], 16384, False)
source = iio.fmcomms2_source_fc32(sys.argv[2], [True, True], 16384)
for block in sink, source:
    block.set_len_tag_key("")
    block.set_frequency(915e6)
    block.set_samplerate(1_000_000)
    block.set_filter_params("Auto", "", 0, 0)
sink.set_bandwidth(1_000_000)
sink.set_attenuation(0, 30)
source.set_gain_mode(0, "manual")
source.set_gain(0, 40)
for switch in source.set_quadrature, source.set_rfdc, source.set_bbdc:
    switch(True)
send, listen, heard = gr.top_block(), gr.top_block(), blocks.vector_sink_c()
send.connect(analog.sig_source_c(1e6, analog.GR_COS_WAVE, 1e5, 0.5), sink)
listen.connect(source, blocks.head(8, 500_000), heard)
send.start()
listen.run()
np.save(sys.argv[3], heard.data()[-16384:])
os._exit(0)  # gr-iio can hang in its destructors.
"""


@pytest.fixture
def start(tmp_path):
    """Start an emulator, and return it with a tuned pyadi-iio client for each radio."""
    emulators, clients = [], []

    def start(*options, scenario=None):
        if scenario:
            (tmp_path / "air.toml").write_text(scenario)
            options += ("--scenario", tmp_path / "air.toml")
        emulators.append(emulator := Emulation(*options))
        clients.extend(tuned(uri) for uri in emulator.uris)
        return emulator, *clients

    yield start
    for client in clients:
        client.rx_destroy_buffer()
        client.tx_destroy_buffer()
    for emulator in emulators:
        assert emulator.stop() == 0
        assert "Traceback" not in emulator.output


def tuned(uri):
    sdr = adi.Pluto(uri)
    sdr.sample_rate = 1_000_000
    sdr.rx_lo = sdr.tx_lo = 915_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0 = facts.DEFAULT_RECEIVE_GAIN
    sdr.tx_hardwaregain_chan0 = facts.DEFAULT_TRANSMIT_GAIN
    sdr.rx_buffer_size = BLOCK
    return sdr


def fresh(sdr):
    """The step under way, of 8 ms, was made with the old settings, so twice that is passed over."""
    sdr.rx_destroy_buffer()
    for _ in range(math.ceil(0.016 * sdr.sample_rate / BLOCK)):
        sdr.rx()
    samples = sdr.rx()
    sdr.rx_destroy_buffer()
    return samples


def strongest_tone(samples, rate=1e6):
    """Its frequency, and its power in dB over the noise in one sample."""
    power = np.abs(np.fft.fft((samples - samples.mean()) * np.hanning(len(samples)))) ** 2
    peak = int(power.argmax())
    noise = np.median(power) / np.log(2) * len(samples)
    tone = power.take(range(peak - 4, peak + 5), mode="wrap").sum()
    return np.fft.fftfreq(len(samples), 1 / rate)[peak], 10 * np.log10(tone / noise)


def flag(sdr, device, mask):
    return bool(sdr.ctx.find_device(device).reg_read(facts.STATUS_REGISTER) & mask)


def test_iio_info_reads_every_attribute(start):
    emulator, *_ = start("--radios", 3)
    assert [int(uri.rpartition(":")[2]) - emulator.port for uri in emulator.uris] == [0, 1, 2]
    run = subprocess.run(
        ["iio_info", "-u", emulator.uris[2]], capture_output=True, text=True, timeout=TIMEOUT
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert set(re.findall(r"(\w+) ERROR", run.stdout)) == set(UNREADABLE_ON_A_PLUTO.split())
    for expected in (facts.PHY, facts.RECEIVER, facts.TRANSMITTER, "frequency value: 915000000"):
        assert expected in run.stdout


def test_gnu_radios_pluto_blocks_carry_a_tone_between_two_crystals(tmp_path):
    with (
        Emulation("--ppm", "20,-20", "--snr", 30) as emulator,
        Command(sys.executable, "-c", FLOWGRAPH, *emulator.uris, tmp_path / "heard.npy") as flowgraph,
    ):
        assert flowgraph.wait() == 0, flowgraph.output
    assert not re.search("warn|error", flowgraph.output, re.IGNORECASE), flowgraph.output
    frequency, snr = strongest_tone(np.load(tmp_path / "heard.npy"))
    assert frequency == pytest.approx(100e3 + 40e-6 * 915e6, abs=150)
    assert snr == pytest.approx(30 - 6, abs=5)  # The link fades.


def test_tuning_rate_and_gains_are_honoured(start):
    scenario = "ideal = true\nmesh_snr_db = 30\n[[radio]]\naddress = 1\n[[radio]]\naddress = 2\n"
    _, sender, listener = start(scenario=scenario)
    sender.tx_cyclic_buffer = True
    sender.tx(TONE)
    heard = fresh(listener)
    assert strongest_tone(heard) == (pytest.approx(100e3, abs=61), pytest.approx(30 - 6, abs=0.7))

    sender.tx_hardwaregain_chan0 = facts.DEFAULT_TRANSMIT_GAIN - 10
    listener.rx_lo = 915_050_000
    assert strongest_tone(fresh(listener)) == (pytest.approx(50e3, abs=61), pytest.approx(14, abs=0.7))

    listener.sample_rate = 2_000_000
    assert strongest_tone(fresh(listener), 2e6)[0] == pytest.approx(50e3, abs=122)

    sender.tx_hardwaregain_chan0 = facts.DEFAULT_TRANSMIT_GAIN
    listener.rx_hardwaregain_chan0 = facts.DEFAULT_RECEIVE_GAIN + 20
    assert fresh(listener).std() == pytest.approx(10 * heard.std(), rel=0.03)

    listener.rx_lo = 920_000_000
    assert strongest_tone(fresh(listener))[1] < -20


def test_the_transmit_filter_costs_6_db_and_a_scenarios_levels_allow_for_it(start):
    scenario = "rice_factor = 1e9\nmesh_snr_db = 30\nradio = [{address = 1}, {address = 2}]"
    _, sender, listener = start(scenario=scenario)
    sender.sample_rate = listener.sample_rate = 2_400_000
    sender.tx_cyclic_buffer = True
    sender.tx(TONE)
    filtered = strongest_tone(fresh(listener))[1]
    sender.ctx.find_device(facts.PHY).find_channel("out").attrs["voltage_filter_fir_en"].value = "0"
    assert filtered == pytest.approx(30 - 6, abs=1.5)  # The tone is at half scale.
    assert strongest_tone(fresh(listener))[1] == pytest.approx(filtered + 6, abs=0.5)


def test_a_narrow_rf_bandwidth_filters(start):
    _, sender, receiver = start("--ppm", 0, "--snr", 40)
    sender.tx_cyclic_buffer = True
    sender.tx(2**14 * np.exp(2j * np.pi * 0.35 * np.arange(1000)))
    wide = strongest_tone(fresh(receiver))[1]
    receiver.rx_rf_bandwidth = 200_000
    assert strongest_tone(fresh(receiver))[1] < wide - 12


def test_in_real_time_blocks_shorter_than_their_transfer_cannot_keep_up(start):
    _, sdr = start("--radios", 1, "--real-time")
    sdr.rx_buffer_size, began = 1024, time.monotonic()
    for _ in range(100):
        sdr.rx()
    assert (
        flag(sdr, facts.RECEIVER, facts.OVERFLOW) and time.monotonic() > began + 100 * facts.TRANSFER_SECONDS
    )


def test_the_converters_have_twelve_bits(start):
    _, sdr = start("--radios", 1, "--echo", 90)
    sdr.tx_cyclic_buffer = True
    sdr.tx(TONE)
    clipped = fresh(sdr).real
    assert (clipped.min(), clipped.max()) == (-2048, 2047)
    for level, audible in ((15, False), (16, True)):
        sdr.tx_destroy_buffer()
        sdr.tx(level * (np.arange(1000) % 10 < 5) + 0j)
        frequency, snr = strongest_tone(fresh(sdr))
        assert (abs(abs(frequency) - 100e3) < 100 and snr > 0) == audible


def test_it_refuses_what_the_radio_refuses(start):
    _, sdr = start("--radios", 1)
    phy = sdr.ctx.find_device(facts.PHY)
    receive, transmit = phy.find_channel("voltage0", False).attrs, phy.find_channel("voltage0", True).attrs
    for attribute, value in (
        (phy.find_channel("RX_LO", True).attrs["frequency"], "324999999"),
        (phy.find_channel("TX_LO", True).attrs["frequency"], "3800000001"),
        (phy.find_channel("TX_LO", True).attrs["frequency"], "915e6"),
        (phy.find_channel("out").attrs["voltage_filter_fir_en"], "0"),
        (receive["sampling_frequency"], "520000"),
        (receive["hardwaregain"], "74"),
        (receive["gain_control_mode"], "automatic"),
        (transmit["hardwaregain"], "0.25"),
        (transmit["hardwaregain"], "nan"),
    ):
        before = attribute.value
        with pytest.raises(OSError, match="Invalid argument"):
            attribute.value = value
        assert attribute.value == before

    sdr.gain_control_mode_chan0 = "slow_attack"
    with pytest.raises(OSError, match="not supported"):
        receive["hardwaregain"].value = "10"
    fresh(sdr)
    assert sdr.rx_hardwaregain_chan0 > facts.DEFAULT_RECEIVE_GAIN


def test_it_calibrates_when_the_driver_does(start):
    emulator, _ = start("--radios", 1)
    radio = Inspector(emulator.uris[0])
    # Setting the rate came before tuning.
    assert radio.emissions() >= Counter({("calibration", 2450): 2, ("calibration", 915): 1})
    radio["out_voltage0_hardwaregain"] = facts.QUIETEST_TRANSMIT_GAIN
    radio["out_altvoltage1_TX_LO_powerdown"] = 1
    for name, value, tone in (
        ("in_voltage_sampling_frequency", 3_000_000, 915),
        ("in_voltage_sampling_frequency", 3_000_000, 915),
        ("in_out_voltage_filter_fir_en", 0, 915),
        ("in_out_voltage_filter_fir_en", 0, None),
        ("in_voltage_rf_bandwidth", 2_000_000, 915),
        ("in_voltage_rf_bandwidth", 2_000_000, None),
        ("out_altvoltage0_RX_LO_frequency", 433_000_000, None),
        ("out_altvoltage1_TX_LO_frequency", 1_000_000_000, None),
        ("out_altvoltage1_TX_LO_frequency", 1_020_000_000, 1020),
        ("calib_mode", "manual", None),
        ("out_altvoltage1_TX_LO_frequency", 433_000_000, None),
        ("out_voltage_rf_bandwidth", 2_000_000, 433),
        ("calib_mode", "manual_tx_quad 21", None),  # ignored
        ("out_voltage_rf_bandwidth", 1_000_000, 433),
        ("calib_mode", "manual_tx_quad", None),
        ("out_voltage_sampling_frequency", 4_000_000, None),
        ("calib_mode", "tx_quad", 433),
    ):
        before = radio.emissions()
        radio[name] = value
        assert radio.emissions() - before == ({("calibration", tone): 1} if tone else {}), (name, value)
    assert re.fullmatch(r"manual_tx_quad \d+", radio["calib_mode"])


def test_far_from_its_last_calibration_a_transmitter_has_an_image(start):
    emulator, sdr = start(scenario="ideal = true\n[[radio]]\naddress = 1\necho_db = 50\n")
    radio = Inspector(emulator.uris[0])
    radio["calib_mode"] = "manual_tx_quad"
    sdr.rx_lo = sdr.tx_lo = 2_400_000_000
    sdr.tx_cyclic_buffer = True
    sdr.tx(TONE)

    def image():
        spectrum = np.abs(np.fft.fft(fresh(sdr)[:16000]))
        return spectrum[-1600] / spectrum[1600]

    assert image() > 0.03
    radio["calib_mode"] = "tx_quad"
    assert image() < 0.003


def test_a_neighbour_hears_the_calibration_of_a_silenced_radio(start):
    emulator, sender, listener = start()
    sender.tx_hardwaregain_chan0 = facts.QUIETEST_TRANSMIT_GAIN
    quiet = listener.rx().std()
    Inspector(emulator.uris[0])["calib_mode"] = "tx_quad"
    assert max(listener.rx().std() for _ in range(8)) > 30 * quiet


@pytest.mark.parametrize(
    ("name", "value", "kind"), [("bist_tone", "1 0 0 0", "tone"), ("loopback", 2, "loopback")]
)
def test_test_modes_emit_unless_the_chip_is_stopped_and_asleep_it_takes_no_setting(start, name, value, kind):
    emulator, _ = start("--radios", 1)
    radio = Inspector(emulator.uris[0])
    radio["ensm_mode"] = "alert"
    radio[name] = value
    radio["ensm_mode"] = "sleep"
    with pytest.raises(OSError, match="Invalid argument"):
        radio["out_voltage0_hardwaregain"] = -50
    before = radio.emissions()
    radio["ensm_mode"] = "fdd"
    assert radio.emissions() - before == {(kind, 915): 1, ("leakage", 915): 1}


def test_in_real_time_a_slow_client_underruns_and_overflows(start):
    _, sdr = start("--radios", 1, "--real-time")
    sdr.tx(np.zeros(BLOCK, complex))
    sdr.rx()
    until(lambda: flag(sdr, facts.TRANSMITTER, facts.UNDERRUN) and flag(sdr, facts.RECEIVER, facts.OVERFLOW))
    sdr.tx_destroy_buffer()
    sdr.ctx.find_device(facts.TRANSMITTER).reg_write(facts.STATUS_REGISTER, facts.UNDERRUN)
    assert not flag(sdr, facts.TRANSMITTER, facts.UNDERRUN)


def test_after_a_stall_of_its_own_the_clock_catches_up_gently(monkeypatch):
    wall, steps = [0.0], []

    async def sleep(seconds):
        wall[0] += seconds

    async def step():
        wall[0] += 0.1 * (len(steps) == 10)
        steps.append(wall[0])
        if len(steps) == 100:
            raise asyncio.CancelledError

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: wall[0]))
    monkeypatch.setattr(clock, "asyncio", SimpleNamespace(sleep=sleep))
    air = clock.EmulatorClock(
        SimpleNamespace(step_duration=0.008), [SimpleNamespace(streaming=True)], patience=0
    )
    air.step = step
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(air.run())
    assert steps[22] - steps[10] > 0.06  # Made up at once, these 96 ms would empty a client's buffers.
    assert steps[-1] == pytest.approx(99 * 0.008, abs=0.01) and air.worst_lag > 0.09


def test_a_clock_that_is_late_still_lets_a_client_be_answered_between_steps():
    turns, seen = [], []

    async def answer():
        while True:
            turns.append(await asyncio.sleep(0))

    async def step():
        time.sleep(0.01)  # longer than the air that it makes
        seen.append(len(turns))
        if len(seen) == 5:
            raise asyncio.CancelledError

    air = clock.EmulatorClock(
        SimpleNamespace(step_duration=0.008), [SimpleNamespace(streaming=True)], patience=0
    )
    air.step = step

    async def both():
        await asyncio.gather(air.run(), answer())

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(both())
    assert min(np.diff(seen)) >= 4


@pytest.mark.parametrize(("patience", "backlog"), [(5.0, facts.KERNEL_BUFFERS), (0.0, 12)])
def test_a_patient_clock_does_not_run_far_ahead_of_a_client_with_many_buffers(patience, backlog):
    async def behind():
        buffer = ReceiveBuffer(10, 24)
        filling = asyncio.create_task(buffer.fill(np.zeros((120, 2), np.int16), patience))
        await asyncio.sleep(0)
        waiting = len(buffer.blocks)
        assert await filling and len(buffer.blocks) == 12  # It does go on.
        return waiting

    assert asyncio.run(behind()) == backlog


def test_by_default_the_clock_waits_and_no_sample_is_lost(start):
    _, sdr = start(scenario="ideal = true\n[[radio]]\naddress = 1\necho_db = 50\n")
    sdr.tx_cyclic_buffer = True
    sdr.tx(2**14 * np.exp(2j * np.pi * np.arange(997) / 997))
    blocks = [sdr.rx()]
    time.sleep(0.5)  # Eight times what the buffers hold.
    blocks += [sdr.rx() for _ in range(8)]
    samples = np.concatenate(blocks[1:])
    assert not flag(sdr, facts.RECEIVER, facts.OVERFLOW)
    assert np.abs(samples[997:] - samples[:-997]).max() < 0.1 * np.abs(samples).mean()


def test_a_client_outlasts_its_time_out_while_the_clock_waits_for_another(start):
    _, stalled, patient = start()
    patient.ctx.set_timeout(3000)
    stalled.tx(np.zeros(BLOCK, complex))
    for _ in range(3):
        assert len(patient.rx()) == BLOCK
    assert flag(stalled, facts.TRANSMITTER, facts.UNDERRUN)


def test_a_scenario_underruns_a_radio_and_unplugs_it(start):
    events = (
        '[[event]]\ntime = 0\ntype = "join"\nradio = 1\n'
        '[[event]]\ntime = 0.05\ntype = "underrun"\nradio = 1\nduration = 0.01\n'
        '[[event]]\ntime = 0.5\ntype = "leave"\nradio = 1\n'
    )
    _, sdr = start(scenario="[[radio]]\naddress = 1\n" + events)
    for _ in range(6):
        sdr.rx()
    assert flag(sdr, facts.TRANSMITTER, facts.UNDERRUN)
    with pytest.raises(OSError):
        for _ in range(40):
            sdr.rx()


def test_bad_commands_get_an_errno_and_the_emulator_goes_on(start):
    emulator, sdr = start("--radios", 1)
    cases = {
        b"NONSENSE \xff": errno.EINVAL,
        b"READ nothing name": errno.ENODEV,
        b"READ ad9361-phy INPUT voltage0 nothing": errno.ENOENT,
        b"READBUF cf-ad9361-lpc 4096": errno.EBADF,
        b"OPEN cf-ad9361-lpc 0 00000003": errno.EINVAL,
        b"OPEN cf-ad9361-lpc 4000000000 00000003": errno.ENOMEM,
        b"WRITE ad9361-phy filter_fir_config -1": errno.EINVAL,
        b"WRITE ad9361-phy filter_fir_config 99999999": errno.EFBIG,
    }
    with socket.create_connection(("127.0.0.1", emulator.port), TIMEOUT) as client:
        client.sendall(b"".join(line + b"\r\n" for line in cases))
        assert [-int(line) for line in client.makefile("rb")] == list(cases.values())
    # A client that vanishes gives its buffer back.
    with socket.create_connection(("127.0.0.1", emulator.port), TIMEOUT) as client:
        client.sendall(b"OPEN cf-ad9361-lpc 4096 00000003\r\n")
        assert client.recv(2) == b"0\n"
    assert len(sdr.rx()) == BLOCK


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--ppm", "1,2,3"], "one for each of 2 radios"), ([], "already in use; choose another with --port")],
)
def test_bad_options_give_one_line(options, cause):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        Command(*RODD, "emulate", "--port", taken.getsockname()[1], *options) as command,
    ):
        assert command.wait() == 1
    assert len(command.lines) == 1
    assert cause in command.output
