"""The Pluto driver and its streams, in this process."""

import contextlib
import sys
import threading
import time
from types import SimpleNamespace

import adi
import iio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulation import RODD, TIMEOUT, Command, Emulation, Inspector
from rodd import InputError, Node, QueueFullError, RoddError
from rodd.radio.pluto import facts
from rodd.radio.pluto.connect import check_uri, fingerprint
from rodd.radio.pluto.device import Pluto, PlutoSettings, from_receive_words, to_transmit_words
from rodd.radio.pump import Pump

TWO_OUTPUTS = (
    "import functools, rodd.sim.emulator.server as server, rodd_cli.main; "
    "server.Emulator = functools.partial(server.Emulator, outputs=2); rodd_cli.main.main()"
)
LEFT_BEHIND = [
    {"ensm_mode": "alert"},
    {"ensm_mode": "pinctrl"},
    {"loopback": 1},
    {"loopback": 2, "ensm_mode": "sleep"},
    {"bist_tone": "1 0 0 0", "ensm_mode": "sleep"},
    {"bist_prbs": 1},
    {f"in_voltage_{name}": 0 for name in facts.TRACKING_SWITCHES},
    {"out_altvoltage0_RX_LO_powerdown": 1, "out_altvoltage1_TX_LO_powerdown": 1},
]


@pytest.fixture(scope="module")
def uri():
    with Emulation("--radios", 1, rodd=(sys.executable, "-c", TWO_OUTPUTS)) as emulator:
        yield emulator.uris[0]


@given(st.lists(st.complex_numbers(width=64), min_size=1))
def test_samples_are_scaled_and_clipped_and_never_wrap(values):
    samples = np.array(values, np.complex64)
    words = to_transmit_words(samples).view(np.float32).astype(np.int16)
    ideal = np.nan_to_num(samples.view(np.float32)).clip(-1, 1) * 32768
    assert np.all(np.abs(words - ideal) <= np.where(ideal > 32752, 16, 8))
    assert not np.any(words % 16)


def test_received_words_are_signed_by_their_twelfth_bit():
    samples = from_receive_words(np.array([0x07FF, 0xF800, 0x0800, 0x0FFF], "<u2").tobytes())
    assert samples.dtype == np.complex64 and list(samples * 2048) == [2047 - 2048j, -2048 - 1j]


@pytest.mark.parametrize(
    "text", ["", "ip:", "ip::1234", "pluto", "192.168.2.1", "ip:a b", "ip:a:70000", "ip:é"]
)
def test_what_is_not_one_radios_uri_is_refused(text):
    with pytest.raises(InputError, match="not a radio's URI"):
        check_uri(text)


@pytest.mark.parametrize(
    "text", ["ip:192.168.2.1", "ip:pluto.local", "ip:[::1]:30431", "ip:::1", "usb:1.2.5"]
)
def test_the_forms_that_libiio_prints_pass_the_check(text):
    assert check_uri(text) == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"carrier": 3.9e9}, "3900 MHz, is outside this radio's 325 MHz to 3800 MHz"),
        ({"receive_gain": 74}, "74 dB, is outside this radio's -1 dB to 73 dB"),
        ({"carrier": 2.4e9, "receive_gain": 72}, "-3 dB to 71 dB"),
        ({"transmit_gain": 3}, "from -89.75 to 0"),
        ({"sample_rate": 300e3}, "from 521000"),
    ],
)
def test_settings_are_checked_against_the_radios_ranges(uri, change, message):
    with Pluto(uri) as pluto, pytest.raises(InputError, match=message):
        pluto.configure(PlutoSettings(**{"uri": uri, "carrier": 915e6, **change}))


def test_a_setting_that_the_radio_does_not_keep_is_noticed(uri, monkeypatch):
    monkeypatch.setattr(adi.Pluto, "rx_lo", property(lambda _: 433e6, lambda *_: None))
    with (
        Pluto(uri) as pluto,
        pytest.raises(InputError, match="set to 915 MHz, but the radio reads back 433 MHz"),
    ):
        pluto.configure(PlutoSettings(uri, 915e6))


def test_a_listener_undoes_what_another_program_left_and_cannot_transmit(uri):
    other = adi.Pluto(uri)
    other.sample_rate, other.rx_dec8_filter_en = 2_400_000, True
    other.rx_lo = other.tx_lo = 915_000_000
    other.tx_hardwaregain_chan0, other.gain_control_mode_chan0 = -30, "fast_attack"
    other.dds_single_tone(100_000, 0.5)
    other.rx_buffer_size = 16384
    assert other.rx().std() > 100
    other.rx_destroy_buffer()
    with Pluto(uri) as pluto:
        pluto.configure(PlutoSettings(uri, 915e6, transmit_gain=None))
        assert pluto.receive().std() == pytest.approx(1e-3, rel=0.1)  # noise alone
        assert not other.rx_dec8_filter_en
        with pytest.raises(RoddError, match="not set up to transmit"):
            pluto.transmit(np.ones(1024, np.complex64))


@pytest.mark.parametrize("transmit_gain", [None, -30])
@pytest.mark.parametrize("left", LEFT_BEHIND, ids=str)
def test_whatever_was_left_a_listener_emits_nothing_and_a_sender_one_tone(uri, left, transmit_gain):
    radio = Inspector(uri)
    loud = {"out_voltage0_hardwaregain": 0, "out_voltage1_hardwaregain": 0}
    for name, value in {"out_altvoltage1_TX_LO_frequency": 2_450_000_000, **loud, **left}.items():
        radio[name] = value
    before = radio.emissions()
    with PlutoSettings(uri, 433e6, transmit_gain=transmit_gain).open() as pluto:
        samples = pluto.receive()
        assert samples.std() == pytest.approx(1e-3, rel=0.1)  # noise alone
        assert abs(samples.mean()) < 0.02
        assert {radio[name] for name in loud} == {"-89.750000 dB"}
        assert {radio[name] for name in ("loopback", "bist_tone", "bist_prbs")} == {"0"}
        assert radio["in_voltage_quadrature_tracking_en"] == "1"
    assert radio.emissions() - before == ({} if transmit_gain is None else {("calibration", 433): 1})


@pytest.mark.parametrize("mode", ["manual", "manual_tx_quad", "auto"])
def test_the_calibration_mode_comes_back_even_after_a_refusal_or_a_lost_connection(uri, mode):
    radio = Inspector(uri)
    radio["calib_mode"] = mode
    with pytest.raises(InputError):
        PlutoSettings(uri, 5e9).open()
    assert radio["calib_mode"].split()[0] == mode
    before = radio.emissions()
    PlutoSettings(uri, 915e6).open().hand_over()[0].close()  # as a connection that broke leaves it
    PlutoSettings(uri, 915e6).open().close()
    assert radio["calib_mode"].split()[0] == mode
    assert radio.emissions() - before == {("calibration", 915): 2}


def test_a_radio_in_use_is_not_changed_through_another_of_its_uris(uri):
    other_name, radio = uri.replace("127.0.0.1", "localhost"), Inspector(uri)
    with (settings := PlutoSettings(uri, 915e6)).open() as pluto:
        pluto.transmit(np.zeros(settings.block_size, np.complex64))
        with Command(*RODD, "doctor", "--uri", other_name, "--freq", "868M") as doctor:
            assert doctor.wait() == 1 and "another rodd command is using" in doctor.output
        with pytest.raises(RoddError, match="another rodd command is using"):
            PlutoSettings(other_name, 868e6).open()
        assert radio["out_voltage0_hardwaregain"] == "-30.000000 dB"
        assert radio["out_altvoltage0_RX_LO_frequency"] == "915000000"
        assert radio["calib_mode"].startswith("manual_tx_quad")
    PlutoSettings(other_name, 868e6).open().close()


def test_radios_are_told_apart_even_without_serial_numbers_of_their_own():
    def known_as(uri, serial, crystal="40000000"):
        return fingerprint(
            SimpleNamespace(attrs={"hw_serial": serial, "ad9361-phy,xo_correction": crystal}), uri
        )

    assert known_as("ip:a", "1") == known_as("usb:1.2.5", "1") != known_as("ip:a", "2")
    assert known_as("ip:a", "") != known_as("ip:b", "")
    assert known_as("ip:a", "1") != known_as("ip:b", "1", "39999990")


def test_the_emulator_says_that_it_is_one(uri):
    with Pluto(uri) as pluto:
        assert pluto.identity()["emulated"] and pluto.identity()["serial"] == f"emulated-{uri.split(':')[2]}"


def test_firmware_that_cannot_hold_calibration_off_is_refused_before_it_emits(uri, monkeypatch):
    monkeypatch.setattr(facts, "CALIBRATE_ON_REQUEST", "unknown_to_this_firmware")
    before = Inspector(uri).emissions()
    with pytest.raises(RoddError, match="update its firmware"):
        PlutoSettings(uri, 915e6, transmit_gain=None).open()
    assert Inspector(uri).emissions() == before


@pytest.mark.parametrize(
    ("rate", "gain", "warns"), [(2.5e6, -30, False), (3e6, -30, True), (3e6, None, False), (6e6, None, True)]
)
def test_a_rate_beyond_usb_is_warned_of(rate, gain, warns):
    assert bool(PlutoSettings("usb:1.2.5", 915e6, rate, gain).warnings()) == warns


def test_blocks_too_short_for_a_real_transfer_are_warned_of():
    assert not PlutoSettings("usb:1.2.5", 915e6, transmit_latency=0.03).warnings()
    assert "blocks of 3.1 ms" in PlutoSettings("usb:1.2.5", 915e6, transmit_latency=0.02).warnings()[0]


def test_firmware_that_refuses_fir_filters_works_at_a_high_rate_and_says_so_at_a_low_one():
    with Emulation("--radios", 1, "--no-fir") as emulator:
        with pytest.raises(InputError, match=r"refuses FIR filters.* 2\.083 MS/s"):
            PlutoSettings(emulator.uris[0], 915e6).open()
        with PlutoSettings(emulator.uris[0], 915e6, 2.1e6, transmit_gain=None).open() as pluto:
            assert not pluto.has_fir and pluto.receive().std() == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("left", ["timestamps", "balance"])
def test_what_another_program_left_in_the_fpga_is_undone(uri, left):
    def is_plain_noise(samples):
        return all(part.std() == pytest.approx(0.7e-3, rel=0.15) for part in (samples.real, samples.imag))

    context = iio.Context(uri)
    cores = [context.find_device(name) for name in (facts.RECEIVER, facts.TRANSMITTER)]
    settings = PlutoSettings(uri, 915e6, transmit_gain=None)
    with settings.open() as pluto:
        for core, output in zip(cores, (False, True), strict=True):
            if left == "timestamps":
                core.reg_write(facts.CONTROL_REGISTER, 1000 << 1)
            else:
                core.find_channel("voltage0", output).attrs["calibscale"].value = "0"
        assert not is_plain_noise(pluto.receive())
    with settings.open() as pluto:
        assert is_plain_noise(pluto.receive())
    assert cores[1].reg_read(facts.CONTROL_REGISTER) == 0
    assert float(cores[1].find_channel("voltage0", True).attrs["calibscale"].value) == 1


def test_the_transmitter_is_fed_while_nothing_takes_the_received_samples():
    blocks = threading.Semaphore(0)
    with Emulation("--radios", 1, "--real-time") as emulator, Pluto(emulator.uris[0]) as pluto:
        pluto.configure(settings := PlutoSettings(emulator.uris[0], 915e6))

        def source():
            blocks.release()
            return np.zeros(settings.block_size, np.complex64)

        pump = Pump(pluto, settings, source, lambda *_: None)
        deadline = time.monotonic() + TIMEOUT
        while not pluto.take_flags()[1]:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        assert all(blocks.acquire(timeout=TIMEOUT) for _ in range(40))
        pump.close()
        assert adi.Pluto(settings.uri).tx_hardwaregain_chan0 == facts.QUIETEST_TRANSMIT_GAIN


def test_only_our_own_streams_have_more_than_the_usual_buffers(uri, monkeypatch):
    counts, original = {}, iio.Device.set_kernel_buffers_count

    def note(device, count):
        counts[device.name] = count
        original(device, count)

    monkeypatch.setattr(iio.Device, "set_kernel_buffers_count", note)
    usual = dict.fromkeys((facts.RECEIVER, facts.TRANSMITTER), facts.KERNEL_BUFFERS)
    with (settings := PlutoSettings(uri, 915e6)).open() as pluto:
        assert counts == usual  # as a flowgraph finds them
        pluto.receive()
        pluto.transmit(np.zeros(settings.block_size, np.complex64))
        assert counts == {facts.RECEIVER: 26, facts.TRANSMITTER: 5}
    assert counts == usual


def test_an_error_while_making_samples_reaches_the_decoder_and_ends_in_silence(uri):
    with Pluto(uri) as pluto:
        pluto.configure(settings := PlutoSettings(uri, 915e6))
        blocks = [np.ones(settings.block_size, np.complex64)] * 6
        pump = Pump(pluto, settings, blocks.pop, lambda *_: None)
        with pytest.raises(IndexError):
            list(pump.blocks())
        pump.close()
        assert adi.Pluto(settings.uri).tx_hardwaregain_chan0 == facts.QUIETEST_TRANSMIT_GAIN


def test_what_left_just_before_the_radio_vanished_is_sent_again_and_older_packets_are_not():
    node = Node(1, send_alone=True)
    for payload, steps in ((b"old", 300), (b"recent", 0)):
        node.send(payload)
        while node.unsent or (steps := steps - 1) > 0:
            node.receive(0.5 * node.transmit(4096))
    node.restart()
    assert node.status().queued == 1 and node.link.pull(0).data.endswith(b"recent")


def test_a_full_queue_and_the_packets_in_doubt_outlast_a_restart():
    node = Node(1, send_alone=True)
    node.send(bytes(100))
    while node.status().queued:
        node.receive(0.5 * node.transmit(4096))
    count = 1
    with contextlib.suppress(QueueFullError):
        while True:
            node.send(bytes(100))
            count += 1
    node.restart()
    assert node.status().queued == count > 300
    with pytest.raises(QueueFullError):
        node.send(bytes(100))
