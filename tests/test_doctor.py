import os
import re
import socket

import pytest

from emulation import RODD, Command, Emulation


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


def test_a_radio_is_checked():
    with Emulation("--radios", 1) as emulator:
        status, output = doctor("--uri", emulator.uris[0], "--freq", "915M")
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
