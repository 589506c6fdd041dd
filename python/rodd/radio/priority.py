"""Letting work that can wait give way to the transmitter, which cannot."""

import threading
from collections.abc import Callable

from rodd._system.process import lower_thread_priority


def run_behind_others(job: Callable[[], None]) -> None:
    """Run it at a lower priority, wait for it, and raise what it raised.

    It gets a thread of its own, since only root may take a priority back, and new threads inherit it.
    """
    failures: list[BaseException] = []

    def run() -> None:
        lower_thread_priority()
        try:
            job()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join()
    if failures:
        raise failures.pop()
