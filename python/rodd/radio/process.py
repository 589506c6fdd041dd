"""What a process must do for as long as it streams to a radio."""

import atexit
import contextlib
import gc
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator

from rodd._system.signals import before_being_killed

# At Python's 5 ms, each of the transmit thread's many library calls could wait that long for the decoder.
THREAD_SWITCH_SECONDS = 0.001

_closers: dict[Callable[[], None], int] = {}  # with the process that each belongs to
_undo = contextlib.ExitStack()
_changing = threading.RLock()


@contextlib.contextmanager
def streaming(close: Callable[[], None]) -> Iterator[None]:
    """Keeps Python from stalling the transmitter, and calls `close` if the process ends first."""
    with _changing:
        if not _closers:
            _undo.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(min(THREAD_SWITCH_SECONDS, sys.getswitchinterval()))
            _undo.callback(gc.unfreeze)
        gc.freeze()  # A full collection would walk all of Numba's objects, for a tenth of a second.
        _undo.enter_context(before_being_killed(_close_all))
        _closers[close] = os.getpid()
    try:
        yield
    finally:
        with _changing:
            del _closers[close]
            if not _closers:
                _undo.close()


@atexit.register
def _close_all() -> None:
    for close, owner in list(_closers.items()):
        try:
            if owner == os.getpid():  # A forked child must leave its parent's radio alone.
                close()
        except Exception as error:
            logging.getLogger("rodd").error("%s", error)
