"""Letting work that can wait give way to the transmitter, which cannot."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable

_NICENESS = 5  # A third of the usual share when the cores are full. More would let other programs starve it.


def run_behind_others(job: Callable[[], None]) -> None:
    """Run it at a lower priority, wait for it, and raise what it raised.

    It gets a thread of its own, since only root may take a priority back, and new threads inherit it.
    """
    failures: list[BaseException] = []

    def run() -> None:
        if sys.platform == "linux":  # Elsewhere this would lower the whole process.
            with contextlib.suppress(OSError):
                os.nice(_NICENESS)
        try:
            job()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join()
    if failures:
        raise failures.pop()
