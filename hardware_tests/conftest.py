"""Tests that use real radios, and only those named on the command line (docs/over-the-air.md)."""

import os
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from report import Report
from rig import Rig

from rodd.errors import RoddError, real_number, whole_number
from rodd.node import warm_up
from rodd.radio.pluto import facts
from rodd.radio.pluto.device import PlutoSettings
from rodd.units import parse_number

HOW_TO_RUN = """No radio was touched. These tests transmit: read docs/over-the-air.md, then name each radio:
    .venv/bin/pytest hardware_tests --uri ip:192.168.2.1 --uri ip:192.168.3.1 --freq 915M"""

_RIG = pytest.StashKey[Rig]()
_REPORT = pytest.StashKey[Report]()


def pytest_addoption(parser):
    add = parser.getgroup("radios").addoption
    add("--uri", action="append", default=[], help="a radio to test; give it once for each")
    add("--freq", help="the frequency to transmit on, such as 915M")
    add("--rate", default="1M", help="samples a second (default: %(default)s)")
    add(
        "--tx-gain",
        default=f"{facts.DEFAULT_TRANSMIT_GAIN:g}",
        help="dB, never exceeded (default: %(default)s)",
    )
    add("--rx-gain", default=f"{facts.DEFAULT_RECEIVE_GAIN:g}", help="dB (default: %(default)s)")
    add("--tx-latency", help="seconds, as for `rodd node` (default: it follows the computer)")
    add("--watch", default="10", help="seconds to watch the echo, or a crowd (default: %(default)s)")
    add("--packets", default=100, type=int, help="to send at each attenuation (default: %(default)s)")
    add("--attenuation-step", default="5", help="dB (default: %(default)s)")
    add("--soak", default="300", help="seconds (default: %(default)s)")
    add("--virtual", default=15, type=int, help="radios in the virtual crowd (default: %(default)s)")
    add("--report", help="the HTML file to write (default: hardware-report-DATE-TIME.html)")


def pytest_configure(config):
    config.addinivalue_line("markers", "radios(count): needs at least this many radios")
    config.addinivalue_line("markers", "timeout: read by pytest-timeout, if that is installed")
    if config.getoption("uri", None):
        try:
            config.stash[_RIG] = rig = _read_rig(config.option)
        except RoddError as error:
            raise pytest.UsageError(str(error)) from None
        path = Path(config.option.report or time.strftime("hardware-report-%Y%m%d-%H%M%S.html"))
        if path.exists() or not path.parent.is_dir():
            raise pytest.UsageError(f"--report {path} must be a new file in a folder that exists")
        config.stash[_REPORT] = Report(path, rig)
        config.pluginmanager.register(config.stash[_REPORT])


def _read_rig(options):
    if options.freq is None:
        raise RoddError("give --freq: these tests transmit, and only you know where you may")
    if len(set(options.uri)) < len(options.uri):
        raise RoddError("a --uri is given twice; each radio needs an address of its own")
    if getattr(options, "numprocesses", None):
        raise RoddError("the tests share the radios, so run them without -n")
    numbers = [parse_number(text) for text in (options.freq, options.rate, options.tx_gain, options.rx_gain)]
    latency = options.tx_latency and parse_number(options.tx_latency)
    return Rig(
        radios=[PlutoSettings.for_node(uri, *numbers, latency) for uri in options.uri],
        watch=real_number("--watch", parse_number(options.watch), 1, 3600),
        packets=whole_number("--packets", options.packets, 1, 100_000),
        attenuation_step=real_number("--attenuation-step", parse_number(options.attenuation_step), 0.25, 40),
        soak=real_number("--soak", parse_number(options.soak), 1, 86_400),
        virtual=whole_number("--virtual", options.virtual, 1, 127),
    )


def pytest_generate_tests(metafunc):
    if "radio" in metafunc.fixturenames:
        rig = metafunc.config.stash.get(_RIG, None)
        metafunc.parametrize("radio", rig.radios if rig else [None], ids=lambda radio: radio and radio.uri)


def pytest_collection_modifyitems(config, items):
    given = len(config.getoption("uri", []))
    for item in items:
        if marker := item.get_closest_marker("radios"):
            # Each test ends by its own clock, and a soak may be long.
            item.add_marker(pytest.mark.timeout(0))
            if given < marker.args[0]:
                item.add_marker(pytest.mark.skip(reason=f"needs {marker.args[0]} --uri"))


def pytest_terminal_summary(terminalreporter, config):
    report = config.stash.get(_REPORT, None)
    terminalreporter.write_line(f"Report: {report.path}" if report else HOW_TO_RUN)


@pytest.fixture(scope="session")
def rig(pytestconfig):
    warm_up()
    return pytestconfig.stash[_RIG]


@pytest.fixture
def section(request):
    """This test's part of the report."""
    return request.config.stash[_REPORT].section(request.node.nodeid)
