"""The check that the commands which need GNU Radio make first."""

import importlib
import sys

from rodd.errors import RoddError


def require_gnu_radio(command: str) -> None:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise RoddError(
            f"`rodd {command}` needs GNU Radio 3.10, which {sys.executable} cannot import ({error}); "
            "install it with `sudo apt install gnuradio` or from radioconda, then run `rodd doctor` to check"
        ) from None
