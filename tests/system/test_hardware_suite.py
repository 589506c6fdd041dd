"""hardware_tests/, run as a user would run it, on emulated radios."""

import re
import sys
from pathlib import Path

import pytest

from emulation import Command, Emulation

SUITE = Path(__file__).parents[2] / "hardware_tests"
BRIEF = ("--freq", "915M", "--watch", 1, "--packets", 10, "--attenuation-step", 20, "--soak", 2)
# Runs pytest, and fails on any use of a socket or of libiio.
SEALED = """
import sys, pytest
def refuse(event, arguments):
    if event.startswith("socket.") or event == "import" and arguments[0] in ("iio", "adi"):
        raise SystemExit(f"touched {event} {arguments[:1]}")
sys.addaudithook(refuse)
sys.exit(pytest.main(sys.argv[1:]))
"""


def run_suite(folder, *options, launcher=("-m", "pytest")):
    arguments = (SUITE, "-p", "no:cacheprovider", *options)
    with Command(sys.executable, *launcher, *arguments, cwd=folder) as command:
        return command.wait(), command.output


def only_report(folder):
    [path] = folder.glob("hardware-report-*.html")
    return path.read_text()


@pytest.mark.slow
def test_one_radio_passes_all_that_one_can(tmp_path):
    with Emulation("--radios", 1) as emulator:
        status, output = run_suite(tmp_path, "--uri", emulator.uris[0], *BRIEF)
    assert status == 0, output
    assert "5 passed, 3 skipped" in output
    report = only_report(tmp_path)
    assert report.count("data:image/png") == 2
    assert "24 to send, up to 0.3 s ahead" in report and "transmit latency</td><td>0." in report
    # The emulator's echo is 50 dB over the noise in a sample, a slot gathers 7.5 dB more, and it fades.
    assert 50 < float(re.search(r"own pulse over the noise</td><td>([\d.]+)", report)[1]) < 63


@pytest.mark.slow
def test_two_radios_pass_together(tmp_path):
    with Emulation("--ppm", "20,-20") as emulator:
        uris = [word for uri in emulator.uris for word in ("--uri", uri)]
        status, output = run_suite(tmp_path, *uris, *BRIEF, "-k", "together")
    assert status == 0, output
    assert "3 passed" in output
    report = only_report(tmp_path)
    assert report.count("data:image/png") == 2
    assert re.search(r">0 dB</td><td>missed 0 of 10.*>40 dB</td><td>missed 10 of 10", report)


@pytest.mark.slow
def test_a_radio_with_no_echo_fails_and_the_report_says_why(tmp_path):
    with Emulation("--radios", 1, "--echo", -40) as emulator:
        status, output = run_suite(tmp_path, "--uri", emulator.uris[0], *BRIEF, "-k", "leakage")
    assert status == 1, output
    assert "the echo is too weak to measure" in only_report(tmp_path)


def test_with_no_uri_it_touches_nothing_and_says_how_to_run(tmp_path):
    status, output = run_suite(tmp_path, launcher=("-c", SEALED))
    assert status == 0, output
    assert "8 skipped" in output
    assert "pytest hardware_tests --uri" in output
    assert not list(tmp_path.iterdir())
