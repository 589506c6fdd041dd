"""The check that the commands which need GNU Radio make first."""

import sys

from rodd._system.advice import how_to_get
from rodd.errors import RoddError
from rodd_cli import libraries


def require_gnu_radio(command: str) -> None:
    try:
        libraries.load("gnuradio.gr")
    except ImportError as error:
        raise RoddError(
            f"`rodd {command}` needs GNU Radio 3.10, which {sys.executable} cannot import ({error}); "
            f"{how_to_get('gnuradio')}; then check with `rodd doctor`"
        ) from None
