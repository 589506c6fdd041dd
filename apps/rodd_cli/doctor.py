"""`rodd doctor`: what is missing or mismatched, and the fix.

This must run when NumPy or Numba is broken, so `rodd` itself is imported only to check a radio. Each
library is tried in a process of its own, since a mismatched one can crash the interpreter.
"""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import click

from rodd_cli.libraries import how_to_get, is_numpy_clash, load, numpy_remedy, pip_install

_PROBE_SECONDS = 600  # The first flowgraph compiles the kernels.
_OLDEST_GNU_RADIO = (3, 10)
_PACKAGES = ("scipy", "numba", "rich", "matplotlib", "cryptography", "soundfile", "soxr")
# Bindings built for another NumPy import well enough, and fail at the first array.
_GNU_RADIO = (
    "from gnuradio import gr; import numpy, pmt; "
    "pmt.to_python(pmt.to_pmt(numpy.ones(2, numpy.complex64))); print(gr.version())"
)
# Blocks can import well, and then fail when they are connected or run.
_FLOWGRAPH = (
    "from gnuradio import blocks, gr, rodd; top, sink = gr.top_block(), blocks.vector_sink_c(); "
    "radio = rodd.transceiver(1); "
    "top.connect(blocks.null_source(8), blocks.head(8, 50_000), radio, sink); top.run(); "
    "assert radio.failure is None and sink.data(), 'no samples came out of a transceiver'; "
    "print('a flowgraph ran, from', *rodd.__path__)"
)
_PLUTO_DRIVER = (
    "from rodd.radio.pluto.connect import load_libraries; iio, adi = load_libraries(); "
    "print('libiio %d.%d,' % iio.version[:2], 'pyadi-iio', adi.__version__)"
)
_WINDOWS = (
    (
        "Qt blocks",
        "from gnuradio import qtgui",
        f"for flowgraphs with a window: {how_to_get('qt')}",
    ),
    (
        "Companion",
        "import gi, gnuradio.grc; gi.require_version('Gtk', '3.0')",
        f"for `rodd grc`: {how_to_get('gtk')}",
    ),
)


@dataclass(frozen=True)
class _Result:
    subject: str
    detail: str
    fix: str = ""
    optional: bool = False


@dataclass(frozen=True)
class _Probe:
    passed: bool
    said: str  # What it printed, or the last line of its complaint.
    stderr: str


@click.command()
@click.option("--uri", help="Check this radio instead, such as ip:192.168.2.1. Nothing is transmitted.")
@click.option("--freq", metavar="NUMBER", help="Where the radio listens.  [default: where it is tuned]")
@click.option("--rate", metavar="NUMBER", help="Samples a second for it to stream.  [default: 1M]")
def command(uri: str | None, freq: str | None, rate: str | None) -> None:
    """Check the installation, or with --uri a radio, and say how to fix what is wrong."""
    if uri is None and (freq or rate):
        raise click.UsageError("--freq and --rate are for checking a radio: give its --uri")
    problems = 0
    for result in _installation() if uri is None else _radio(uri, freq, rate):
        verdict, color = ("ok", "green")
        if result.fix:
            verdict, color = ("note", "yellow") if result.optional else ("FAIL", "red")
        problems += verdict == "FAIL"
        click.echo(f"{click.style(f'{verdict:4}', fg=color)}  {result.subject:13} {result.detail}")
        if result.fix:
            click.echo(f"{'':20}Fix: {result.fix}")
    if problems:
        sys.exit(f"{problems} problem{'s' * (problems > 1)} found.")
    click.echo("No problems found.")


def _radio(uri: str, freq: str | None, rate: str | None) -> Iterator[_Result]:
    load("rodd")
    from rodd.radio.pluto.check import check_radio
    from rodd.units import parse_number

    carrier = None if freq is None else parse_number(freq)
    for finding in check_radio(uri, carrier, parse_number(rate or "1M")):
        yield _Result(*finding)


def _installation() -> Iterator[_Result]:
    yield _Result("Python", f"{platform.python_version()} at {sys.executable}")
    numpy = _package("numpy", "")
    yield numpy
    for name in _PACKAGES:
        yield _package(name, "" if numpy.fix else numpy.detail)
    library = _check(
        "gr-rodd", "import rodd; print(rodd.__version__)", "mend the above, or reinstall gr-rodd"
    )
    yield library
    if not library.fix:
        driver = _probe(_PLUTO_DRIVER)
        cause, _, fix = driver.said.removeprefix("rodd.errors.RoddError: ").rpartition("; ")
        if driver.passed:
            yield _Result("Pluto driver", driver.said)
        else:
            yield _Result(
                "Pluto driver", cause or fix, fix if cause else pip_install("pyadi-iio", "pylibiio<1")
            )

    gnu_radio = _gnu_radio(numpy.detail)
    yield gnu_radio
    if gnu_radio.fix:
        return
    if not library.fix:
        code = "from gnuradio import rodd"
        found = _check(
            "RODD blocks", code, f"install gr-rodd for this Python: {pip_install('.')} in its checkout"
        )
        fix = f"gr-rodd does not work with GNU Radio {gnu_radio.detail}; upgrade gr-rodd, or report this line"
        yield found if found.fix else _check("RODD blocks", _FLOWGRAPH, fix)
    fix = f"for Pluto flowgraphs, a GNU Radio built with gr-iio: {how_to_get('gnuradio')}"
    for subject, code, remedy in (("Pluto blocks", "from gnuradio import iio", fix), *_WINDOWS):
        yield _check(subject, f"{code}; print('found')", remedy, optional=True)


def _package(name: str, numpy_version: str) -> _Result:
    # An unpinned upgrade could bring in a NumPy that GNU Radio was not built for.
    keep = [f"numpy=={numpy_version}"] if numpy_version else []
    code = f"import {name}, importlib.metadata; print(importlib.metadata.version('{name}'))"
    return _check(name, code, pip_install("--upgrade", name, *keep))


def _gnu_radio(numpy_version: str) -> _Result:
    subject, probe = "GNU Radio", _probe(_GNU_RADIO)
    if is_numpy_clash(probe.stderr):
        return _Result(subject, f"does not work with NumPy {numpy_version}", numpy_remedy())
    if probe.passed:
        if tuple(map(int, probe.said.lstrip("v").split(".")[:2])) >= _OLDEST_GNU_RADIO:
            return _Result(subject, probe.said)
        return _Result(subject, f"{probe.said} is too old", "install GNU Radio 3.10 or later")
    if not probe.stderr:
        return _Result(subject, probe.said, numpy_remedy())
    for python in _other_pythons():
        if _probe("from gnuradio import gr", python).passed:
            fix = f"install gr-rodd in it, or in: {python} -m venv --system-site-packages DIRECTORY"
            return _Result(subject, f"is installed for {python}, but not for this Python", fix)
    fix = f"{how_to_get('gnuradio')}; only flowgraphs and `rodd loopback` need it"
    return _Result(subject, probe.said, fix)


def _other_pythons() -> list[str]:
    folders = [*os.get_exec_path(), "/usr/bin"]
    found = dict.fromkeys(
        shutil.which(name, path=folder) for folder in folders for name in ("python3", "python")
    )
    return [
        python for python in found if python and os.path.dirname(python) != os.path.dirname(sys.executable)
    ]


def _check(subject: str, code: str, fix: str, optional: bool = False) -> _Result:
    probe = _probe(code)
    if not probe.passed and is_numpy_clash(probe.stderr):
        return _Result(subject, "does not work with this NumPy", numpy_remedy(), optional)
    return _Result(subject, probe.said, "" if probe.passed else fix, optional)


def _probe(code: str, python: str = sys.executable) -> _Probe:
    # With -c the working directory comes first on the path, where it could shadow anything.
    code = f"import sys; sys.path = [entry for entry in sys.path if entry]; {code}"
    try:
        run = subprocess.run(
            [python, "-c", code], capture_output=True, text=True, errors="replace", timeout=_PROBE_SECONDS
        )
    except subprocess.TimeoutExpired:
        return _Probe(False, f"did not load in {_PROBE_SECONDS} s", "timed out")
    except OSError as error:
        return _Probe(False, str(error), str(error))
    if run.returncode < 0:
        return _Probe(False, f"crashes Python with signal {-run.returncode}", run.stderr)
    lines = (run.stderr if run.returncode else run.stdout).strip().splitlines()
    return _Probe(run.returncode == 0, lines[-1] if lines else "", run.stderr)
