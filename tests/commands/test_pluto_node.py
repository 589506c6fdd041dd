"""`rodd node`, as processes on emulated radios."""

import contextlib
import os
import resource
import signal
import socket

import adi
import pytest

from emulation import RODD, Command, Emulation, Inspector
from rodd.radio.pluto.facts import QUIETEST_TRANSMIT_GAIN


def node(uri, *options, freq="915M", **process):
    return Command(*RODD, "node", "--uri", uri, "--freq", freq, *options, **process)


def is_silent(uri):
    sdr = adi.Pluto(uri)
    return sdr.tx_hardwaregain_chan0 == QUIETEST_TRANSMIT_GAIN and set(sdr.dds_enabled) == {"0"}


def only_line(command):
    with command:
        assert command.wait() == 1
    [line] = command.lines
    return line


@pytest.fixture(scope="module")
def uri():
    with Emulation("--radios", 1) as emulator:
        yield emulator.uris[0]


def test_two_nodes_chat_across_40_ppm_and_a_listener_hears_both():
    with (
        Emulation("--radios", 3, "--ppm", "20,-20,0") as emulator,
        node(emulator.uris[2], "--listen") as listener,
        node(emulator.uris[0], "--address", 1) as one,
        node(emulator.uris[1], "--address", 2) as two,
    ):
        listener.expect("^locked")
        one.expect("^locked; hearing 2$")
        two.expect("^locked; hearing 1$")
        for sender, address, receiver, text in ((one, 1, two, "hello, two"), (two, 2, one, "grüß dich")):
            sender.type(text)
            receiver.expect(f"^{address}: {text}$")
            listener.expect(f"^{address}: {text}$")
        assert not is_silent(emulator.uris[0])
        assert is_silent(emulator.uris[2])
        assert "another rodd command is using" in only_line(node(emulator.uris[0], "--address", 3))

        assert (one.stop(signal.SIGINT), two.stop(signal.SIGTERM), listener.stop(signal.SIGHUP)) == (0, 0, 0)
        assert all(is_silent(uri) for uri in emulator.uris)
        assert "underruns 0, overflows 0; transmit latency 0." in one.lines[-1]
        radios = [Inspector(uri) for uri in emulator.uris]
        sender = dict.fromkeys([("calibration", 915), ("leakage", 915), ("samples", 915)], 1)
        assert [radio.emissions() for radio in radios] == [sender, sender, {}]
        assert {radio["calib_mode"] for radio in radios} == {"auto"}


@pytest.mark.slow
def test_a_restarted_emulator_gives_a_message_then_a_link_with_the_queue_kept(tmp_path):
    with contextlib.ExitStack() as stack:
        emulator = stack.enter_context(Emulation("--ppm", "20,-20"))
        one = stack.enter_context(node(emulator.uris[0], "--address", 1))
        two = stack.enter_context(node(emulator.uris[1], "--address", 2, "--record", tmp_path / "two"))
        lines = [f"line {number}" for number in range(30)]
        for line in lines[:-1]:
            one.type(line)
        two.expect("^1: line 2$")
        emulator.stop(signal.SIGKILL)
        for each in (one, two):
            each.expect(r"^lost the radio at ip:\S+: .*waiting for it to come back")
        one.type(lines[-1])
        two.type("typed while it was away")

        stack.enter_context(Emulation("--ppm", "-10,15", "--seed", 1, port=emulator.port))
        for each in (one, two):
            each.expect("is back$")
        two.expect(f"^1: {lines[-1]}$")
        one.expect("^2: typed while it was away$")
        two.stop(signal.SIGKILL)
        assert one.stop() == 0
    assert list(dict.fromkeys(line[3:] for line in two.lines if line.startswith("1: "))) == lines
    assert one.output.count("lost the radio") == 1
    assert "ERROR" not in one.output

    # The recording spans the gap and was cut off by SIGKILL.
    with Command(*RODD, "decode", tmp_path / "two") as decoder:
        for line in lines[:-5]:
            decoder.expect(f"1: {line}$")
        assert decoder.wait() == 0


def test_underruns_overflows_and_clipping_are_reported_with_advice(tmp_path):
    events = "".join(
        f'[[event]]\ntime = 1.2\ntype = "{kind}"\nradio = 1\nduration = 0.02\n'
        for kind in ("underrun", "overflow")
    )
    (tmp_path / "air.toml").write_text("[[radio]]\naddress = 1\necho_db = 80\n" + events)
    with (
        Emulation("--scenario", tmp_path / "air.toml") as emulator,
        node(emulator.uris[0], "--address", 1, "--duration", 2.2) as one,
    ):
        assert one.wait() == 0
    for start, advice in (("underrun", "--rate"), ("overflow", "--rate"), ("clipping", "--rx-gain")):
        [line] = (line for line in one.lines if line.startswith(start))
        assert advice in line


def test_a_missing_echo_is_reported_with_advice(uri):
    with node(uri, "--address", 1, "--tx-gain", -89, "--rx-gain", 0) as one:
        one.expect("no echo.*raise the transmit or receive gain")
        assert one.stop() == 0


def test_a_wrong_uri_gives_one_line():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unheard.getsockname()[1]}"
        assert f"no radio at {uri}: connection refused" in only_line(node(uri, "--address", 1))


def test_a_frequency_out_of_range_gives_one_line_and_silence(uri):
    adi.Pluto(uri).tx_hardwaregain_chan0 = -10
    line = only_line(node(uri, "--address", 1, freq="100M"))
    assert "100 MHz, is outside this radio's 325 MHz to 3800 MHz" in line
    assert is_silent(uri)


def test_a_missing_libiio_gives_one_line(uri, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import ctypes.util; ctypes.util.find_library = lambda _: None"
    )
    line = only_line(node(uri, "--address", 1, env={**os.environ, "PYTHONPATH": str(tmp_path)}))
    assert "libiio is not installed" in line


def test_a_full_disk_gives_one_line_and_silence_and_the_recording_is_never_overwritten(uri, tmp_path):
    limit = 4_000_000  # A limit on file size fails a write just as a full disk does.
    options = ("--address", 1, "--record", tmp_path / "run")
    with node(uri, *options) as one:
        resource.prlimit(one.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        assert one.wait() == 1
    assert one.lines[-2].startswith("node 1 on")
    assert one.lines[-1].endswith("stopped: File too large; its first 1.0 s are kept")
    assert is_silent(uri)
    assert "already exists" in only_line(node(uri, *options))
    assert (tmp_path / "run.sigmf-data").stat().st_size == limit
