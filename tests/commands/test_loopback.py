"""`rodd loopback`, run as a user would."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.rodd.loopback import mesh

from console_helpers import UdpProgram
from decode_command import rows
from decode_command import run as decode
from emulation import RODD, TIMEOUT, Command, until
from rodd.key_file import read_key, write_key
from rodd_cli.loopback_parts.levels import Levels

PAIR = ("--nodes", "2", "--snr", "25", "--ideal")


def run(*options, command=(*RODD, "loopback"), **settings):
    if "input" not in settings:
        settings.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run(
        [*command, *map(str, options)], capture_output=True, text=True, timeout=TIMEOUT, **settings
    )


def test_by_default_four_radios_over_25_db_deliver_99_percent_with_stdin_left_open():
    idle, writer = os.pipe()
    try:
        result = run("--json", stdin=idle)
    finally:
        os.close(idle)
        os.close(writer)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert (report["nodes"], len(report["links"]), report["ideal"], report["wrong"]) == (4, 12, False, 0)
    assert report["delivered"] >= 0.99 * report["expected"] > 200
    levels = [link["snr_db"] for link in report["links"]]
    assert max(levels) - min(levels) > 15


def test_the_table_a_piped_line_a_plot_and_a_recording(tmp_path):
    plot, name = tmp_path / "frame.png", tmp_path / "air"
    result = run(*PAIR, "--duration", 3, "--plot", plot, "--record", name, input="hello \x1b[2J\n")
    assert result.returncode == 0, result.stderr
    assert "1 -> 2: hello \\x1b[2J\n" in result.stdout and "#" not in result.stdout
    assert "heard by 2" in result.stdout and "(100.0%), 0 wrong" in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "air.sigmf-data").stat().st_size == pytest.approx(3e6 * 8, rel=0.01)
    assert "already exists" in run(*PAIR, "--record", name).stderr


def test_bare_frames_between_given_neighbours_with_stdin_closed_are_recorded_with_the_truth(tmp_path):
    name = tmp_path / "air"
    options = (*PAIR, "--frames", "--given-neighbors", "--duration", 2.5, "--json", "--record", name)
    report = json.loads(run(*options, preexec_fn=lambda: os.close(0)).stdout)
    assert (report["unit"], report["wrong"], report["failure"]) == ("frames", 0, None)
    assert report["delivered"] >= 0.99 * report["expected"] > 500
    assert "with the simulator's true gains" in decode(name, "--export", tmp_path / "frames").output
    links = np.load(tmp_path / "frames/links.npy")
    sent = links[links["true_message"] >= 0]
    assert len(sent) > 200 and np.mean(sent["message"] == sent["true_message"]) > 0.99
    assert np.median(abs(abs(sent["gain"] / sent["true_gain"]) - 1)) < 0.2


def test_published_test_packets_and_datagrams_cross_the_loopback():
    with (
        UdpProgram() as one,
        UdpProgram() as two,
        Command(*RODD, "loopback", *PAIR, "--udp-in", 0, "--publish", "--lifetime", 60, "--json") as loopback,
    ):
        first, second = (("127.0.0.1", int(loopback.expect(r"UDP in on .*:(\d+)")[1])) for _ in range(2))
        two.sendto(b"", second)
        for number in range(20):
            one.sendto(b"%d" % number, first)
        heard = list(iter(lambda: two.recv(99), b"19"))
        assert loopback.stop() == 0
    assert len(heard) < 10 and "replaced" in loopback.output and json.loads(loopback.lines[-1])["wrong"] == 0


def test_a_run_that_never_locks_fails():
    result = run("--nodes", 2, "--snr", -30, "--duration", 1.5, "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["delivered"], report["locked_at"]) == (1, 0, None)
    assert report["expected"] > 0
    assert "2 of 2 links delivered nothing" in result.stderr


def test_a_radio_that_comes_and_goes_is_scored_while_it_is_there(tmp_path):
    scenario = tmp_path / "visit.toml"
    scenario.write_text(
        "ideal = true\nduration = 5\nmesh_snr_db = 25\n"
        "radio = [{address = 10}, {address = 20}, {address = 30}]\n"
        'event = [{time = 1.5, type = "join", radio = 30}, {time = 4, type = "leave", radio = 30}]\n'
    )
    report = json.loads(run("--scenario", scenario, "--json").stdout)
    expected = {(link["sender"], link["receiver"]): link["expected"] for link in report["links"]}
    assert 0 < expected[30, 10] < expected[20, 10] / 2
    assert report["delivered"] >= 0.97 * report["expected"]


def test_chat_ends_once_its_last_line_has_arrived():
    result = run(*PAIR, "--chat", input="one\ntwo")
    assert (result.returncode, result.stdout) == (0, "1 -> 2: one\n1 -> 2: two\n")


def test_a_line_is_relayed_and_confirmed_under_a_key_which_reads_the_recording_too(tmp_path):
    key, other, name = (tmp_path / name for name in ("key", "other", "air"))
    write_key(key)
    write_key(other)
    (scenario := tmp_path / "line.toml").write_text(
        "ideal = true\n"
        + "".join(f"[[radio]]\naddress = {n}\n" for n in (1, 2, 3))
        + "".join(f"[[link]]\nbetween = [{n}, {n + 1}]\nsnr_db = 25\n" for n in (1, 2))
    )
    link = "--confirm", "--hops", 2, "--key", key
    with Command(*RODD, "loopback", "--scenario", scenario, *link, "--chat", "--record", name) as loopback:
        while "1 -> 3: anyone?" not in loopback.lines:  # The far radio joins last.
            answered = loopback.lines.count("1 -> 2: anyone?")
            loopback.type("anyone?")
            until(lambda answered=answered: loopback.lines.count("1 -> 2: anyone?") > answered)
        loopback.type("secret")
        loopback.process.stdin.close()
        assert loopback.wait() == 0 and "not delivered" not in loopback.output
    assert [line for line in loopback.lines if "secret" in line] == ["1 -> 2: secret", "1 -> 3: secret"]
    assert read_key(key).hex() not in (tmp_path / "air.sigmf-meta").read_text()
    [row] = [row for row in rows(name, "--key", key) if row["text"] != "anyone?"]
    assert (row["source"], row["via"], row["hops"], row["text"]) == (1, 2, 2, "secret")
    assert "fail the group key's check" in decode(name, "--key", other).output


def test_a_stdout_that_fails_is_a_failure():
    with open("/dev/full", "w") as full:
        command = [*RODD, "loopback", *PAIR, "--chat"]
        result = subprocess.run(command, input=b"hi\n", stdout=full, stderr=subprocess.PIPE, timeout=TIMEOUT)
    assert result.returncode == 1 and b"No space left" in result.stderr


def test_with_kiss_it_outlives_stdin_until_interrupted():
    with Command(*RODD, "loopback", *PAIR, "--kiss-port", 0) as loopback:
        loopback.expect(r"radio 2: KISS on 127\.0\.0\.1:\d+")
        loopback.type("still here")
        loopback.process.stdin.close()
        loopback.expect("1 -> 2: still here")
        assert loopback.process.poll() is None
        assert loopback.stop(signal.SIGINT) == 0
        assert "Traceback" not in loopback.output


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--duration", "0"], "--duration must be"),
        (["--snr", "1:2:3:4"], "not a range"),
        (["--frames", "--chat"], "need packets"),
        (["--scenario", "chain", "--snr", "0"], "its own radios"),
        (["--plot", "frame.doc"], "end it in .png"),
    ],
)
def test_bad_options_are_named(options, cause):
    result = run(*options)
    assert result.returncode and cause in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("0,10", [0, 2, 4, 6, 8, 10]),
        ("0:10:10", [0, 0, 0, 10, 10, 10]),
        ("0:10", [0, 2, 4, 6, 8, 10]),
        ("35 : 10", [10, 15, 20, 25, 30, 35]),
        ("0:20:10", [0, 0, 10, 10, 20, 20]),
        ("20, 0,10", [0, 0, 10, 10, 20, 20]),
        ("05", [5] * 6),
    ],
)
def test_two_snrs_make_a_range_and_more_a_list(text, levels):
    parsed = Levels.parse(text)
    assert sorted(link.snr_db for link in parsed.apply(mesh(4, parsed.ends)).links) == pytest.approx(levels)


def test_without_gnu_radio_it_says_what_to_install():
    code = "import sys; sys.modules['gnuradio'] = None; from rodd_cli.main import main; main()"
    result = run("loopback", command=(sys.executable, "-c", code))
    assert result.returncode == 1 and "apt install gnuradio" in result.stderr
    assert len(result.stderr.splitlines()) == 1
