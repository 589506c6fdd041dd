"""This process: its cores, its threads' priority, its user's folders, and handing over to another program."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

from rodd._system.signals import StopSignals

if sys.platform == "win32":
    from rodd._system import windows

_NICENESS = 5  # A third of the usual share when the cores are full. More would let other programs starve it.
_BELOW_NORMAL = -1


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lower_thread_priority() -> None:
    """Of the calling thread, for good. On macOS it stays as it is, since `nice` would lower every thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)
    elif sys.platform == "win32":
        windows.kernel.SetThreadPriority(windows.this_thread(), _BELOW_NORMAL)


def data_folder() -> Path:
    """Where the user's own files of gr-rodd go."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local") / "gr-rodd"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "gr-rodd"


def become(command: list[str]) -> NoReturn:
    """Run another program in this one's place."""
    if sys.platform == "win32":  # Its execv splits arguments at spaces, and returns to the shell at once.
        with StopSignals(interrupt=False):
            sys.exit(subprocess.call(command))
    os.execv(command[0], command)
