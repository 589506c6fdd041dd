import os
import re
import socket
import sys

import pytest

from emulation import RODD, Command, Emulation, Inspector
from rodd_cli.main import COMMANDS


def doctor(*options, **environment):
    with Command(*RODD, "doctor", *options, env={**os.environ, **environment}) as command:
        return command.wait(), command.output


def with_faults(folder, code):
    """Run the doctor with `code` executed at the start of every Python process."""
    (folder / "sitecustomize.py").write_text(code)
    return doctor(PYTHONPATH=str(folder))


def failing_import(name, action):
    return (
        "import sys\n"
        "class Fault:\n"
        "    def find_spec(self, name, *_):\n"
        f"        if name == {name!r}: {action}\n"
        "sys.meta_path.insert(0, Fault())\n"
    )


def failures(output):
    return {
        subject.strip(): rest
        for subject, rest in re.findall(r"^FAIL  (.{13}) (.*\n.*)", output, re.MULTILINE)
    }


def test_a_sound_installation_passes():
    status, output = doctor()
    assert status == 0, output
    for subject in ("numba", "GNU Radio", "RODD blocks", "Pluto driver", "Pluto blocks"):
        assert re.search(rf"^ok +{subject} +\S", output, re.MULTILINE), output


def test_blocks_that_import_but_cannot_be_connected_are_found_out(tmp_path):
    fault = "import sys\nif 'transceiver' in ' '.join(sys.orig_argv):\n"
    fault += " from gnuradio import gr; gr.top_block = lambda: None"
    status, output = with_faults(tmp_path, fault)
    assert status == 1 and "does not work with GNU Radio 3.10" in failures(output)["RODD blocks"]


def test_missing_libiio_and_a_gnu_radio_for_another_python_are_named(tmp_path):
    hide_libiio = "import ctypes.util; ctypes.util.find_library = lambda name: None\n"
    only_here = "sys.prefix != sys.base_prefix and name == 'gnuradio'"
    hide_gnu_radio = failing_import("gnuradio", "raise ModuleNotFoundError(name)").replace(
        "name == 'gnuradio'", only_here
    )
    status, output = with_faults(tmp_path, hide_libiio + hide_gnu_radio)
    found = failures(output)
    assert status == 1
    assert set(found) == {"Pluto driver", "GNU Radio"}, output
    assert "libiio is not installed" in found["Pluto driver"]
    assert "apt install libiio0" in found["Pluto driver"]
    assert "but not for this Python" in found["GNU Radio"]
    assert "--system-site-packages" in found["GNU Radio"]


def test_the_doctor_outlives_a_crashing_numba_and_names_a_numpy_clash(tmp_path):
    crash = failing_import("numba", "import os; os.kill(os.getpid(), 9)")
    clash = failing_import("pmt", "raise ImportError('numpy.core.multiarray failed to import')")
    status, output = with_faults(tmp_path, crash + clash)
    found = failures(output)
    assert status == 1
    assert re.search(r"crashes Python.*\n.*--upgrade numba numpy==\d", found["numba"]), output
    assert re.search(r"does not work with NumPy \d.*\n.*numpy<2", found["GNU Radio"]), output
    assert "Traceback" not in output


# As Debian's libraries fail under NumPy 2: SciPy warns first, and GNU Radio explains only on stderr.
SCIPY_CLASH = (
    "import warnings; warnings.warn('A NumPy version >=1.19.5 is required'); "
    "raise ValueError('numpy.dtype size changed, may indicate binary incompatibility')"
)
GNU_RADIO_CLASH = "print('Traceback: _ARRAY_API not found', file=sys.stderr); raise ImportError('failed')"


@pytest.mark.parametrize(
    ("command", "library", "fault"),
    [(name, "scipy", SCIPY_CLASH) for name in COMMANDS if name != "doctor"]
    + [("doctor --uri ip:127.0.0.1:1", "scipy", SCIPY_CLASH), ("grc", "gnuradio.gr", GNU_RADIO_CLASH)],
    ids=lambda text: text[:12],
)
def test_a_newer_numpy_in_front_gives_one_line_with_the_version_to_go_back_to(
    tmp_path, command, library, fault
):
    (tmp_path / "numpy-9.0.dist-info").mkdir()
    (tmp_path / "numpy-9.0.dist-info/METADATA").write_text("Name: numpy\nVersion: 9.0\n")
    (tmp_path / "sitecustomize.py").write_text(failing_import(library, fault))
    with Command(*RODD, *command.split(), env={**os.environ, "PYTHONPATH": str(tmp_path)}) as run:
        assert run.wait() == 1
    [line] = run.lines
    assert re.search(r"NumPy .*does not fit.*pip install numpy==[12]\.", line)


def test_a_missing_library_gives_one_line(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(failing_import("numba", "raise ModuleNotFoundError(name)"))
    with Command(*RODD, "decode", env={**os.environ, "PYTHONPATH": str(tmp_path)}) as run:
        assert run.wait() == 1
    assert run.lines == ["Error: a library does not load (numba); run `rodd doctor` for the fix"]


@pytest.mark.parametrize("has_both", [True, False])
def test_beside_libiio_1_the_older_library_is_used_or_asked_for(has_both):
    code = (
        "import ctypes.util, rodd.radio.pluto.connect as connect; find = ctypes.util.find_library; "
        "ctypes.util.find_library = lambda name: 'libiio.so.1' if name == 'iio' else find(name); "
        + ("" if has_both else "connect._LIBRARY = find('c'); ")
        + "print('major', connect.load_libraries()[0].version[0])"
    )
    with Command(sys.executable, "-c", code) as run:
        run.expect("^major 0$" if has_both else "only libiio 1 is installed.*apt install libiio0$")


def test_a_radio_is_checked_and_emits_nothing():
    with Emulation("--radios", 1) as emulator:
        status, output = doctor("--uri", emulator.uris[0], "--freq", "915M", "--rate", "3M")
        radio = Inspector(emulator.uris[0])
        assert (radio.emissions(), radio["calib_mode"]) == ({}, "auto")
    assert re.search(r"^note +rate +3 MS/s .* both ways", output, re.MULTILINE), output
    assert status == 0, output
    assert "325 to 3800 MHz" in output
    assert "no overflow" in output
    assert re.search(r"mean -(59|60) dBFS", output), output


@pytest.mark.parametrize(
    ("template", "cause"), [("ip:127.0.0.1:{}", "no radio at"), ("{}", "not a radio's URI")]
)
def test_a_wrong_uri_gives_one_line(template, cause):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        status, output = doctor("--uri", template.format(unheard.getsockname()[1]))
    assert status == 1
    assert cause in output
    assert len(output.splitlines()) == 1
