"""What to tell the user to do, in the words of their own system.

It imports nothing of gr-rodd's, so that `rodd doctor` can load it when NumPy is broken.
"""

import shlex
import shutil
import subprocess
import sys

_RADIOCONDA = "install radioconda, and gr-rodd in it"
_CONDA = "in radioconda, run: conda install "
_FIXES = {
    "debian": {
        "gnuradio": "run: sudo apt install gnuradio",
        "qt": "run: sudo apt install gnuradio python3-pyqt5",
        "gtk": "run: sudo apt install gnuradio python3-gi-cairo gir1.2-gtk-3.0",
        "libiio": "run: sudo apt install libiio0",
        "usb": "install the udev rules for the Pluto",
    },
    "linux": {
        "gnuradio": f"install your system's gnuradio package, or {_RADIOCONDA}",
        "qt": "install your system's packages of GNU Radio and PyQt5",
        "gtk": "install your system's packages of GNU Radio, GTK 3 and PyGObject",
        "libiio": "install your system's package of libiio 0.x",
        "usb": "install the udev rules for the Pluto",
    },
    "darwin": {
        "gnuradio": _RADIOCONDA,
        "qt": _CONDA + "gnuradio-qtgui",
        "gtk": _CONDA + "gnuradio-grc",
        "libiio": "install libiio 0.26 from github.com/analogdevicesinc/libiio/releases, or use radioconda",
        "usb": "close any other program that uses the Pluto",
    },
    "win32": {
        "gnuradio": _RADIOCONDA,
        "qt": _CONDA + "gnuradio-qtgui",
        "gtk": _CONDA + "gnuradio-grc",
        "libiio": "install libiio 0.26 from github.com/analogdevicesinc/libiio/releases, or use radioconda",
        "usb": "install Analog Devices' PlutoSDR USB drivers, and close any other program that uses it",
    },
}


def how_to_get(need: str) -> str:
    """A clause that begins with a verb. `need` is gnuradio, qt, gtk, libiio, or usb for access to a radio."""
    if sys.platform in _FIXES and sys.platform != "linux":
        return _FIXES[sys.platform][need]
    return _FIXES["debian" if shutil.which("apt") else "linux"][need]


def command_line(*words: str) -> str:
    """As it must be typed into this system's shell."""
    if sys.platform == "win32":
        # The command prompt would take < and > for redirections.
        return " ".join(f'"{word}"' if set(word) & set("<>&|()[]") else _quoted(word) for word in words)
    return shlex.join(words)


def pip_install(*arguments: str) -> str:
    """The command that installs into this very Python."""
    return command_line(sys.executable, "-m", "pip", "install", *arguments)


def _quoted(word: str) -> str:
    return subprocess.list2cmdline([word])
