"""The one way in which a command hears that it must stop: Ctrl-C, `kill`, or its terminal being closed."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_LAST_ACT_SECONDS = 2.0


class StopSignals:
    """Catches every request to stop, for the length of a `with` on the main thread.

    While `interrupt` is set, the first raises KeyboardInterrupt. No later one does, even after the `with`,
    so none can cut short the silencing of a radio. Each is counted in `received`, and calls `on_stop`.
    """

    def __init__(self, *, interrupt: bool = True, on_stop: Callable[[], object] = lambda: None) -> None:
        self.interrupt = interrupt
        self.received = 0
        self._on_stop = on_stop

    def __enter__(self) -> StopSignals:
        # What was ignored on purpose, as under nohup, stays so. But a shell ignores Ctrl-C for every job
        # that a script starts in the background, and the script should still be able to send it.
        numbers = [n for n in _STOPS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
        self._before = {number: signal.signal(number, self._handle) for number in numbers}
        self._stack = contextlib.ExitStack()
        self._stack.enter_context(_stopping_when_window_closes())
        return self

    def __exit__(self, *_: object) -> None:
        self.interrupt = False
        self._stack.close()
        if not self.received:
            for number, handler in self._before.items():
                signal.signal(number, handler)

    def _handle(self, *_: object) -> None:
        interrupt, self.interrupt = self.interrupt, False
        self.received += 1
        self._on_stop()
        if interrupt:
            raise KeyboardInterrupt


@contextlib.contextmanager
def before_being_killed(action: Callable[[], None]) -> Iterator[None]:
    """For a library: run `action` when a signal is about to end the process, and then let it.

    A signal that the program handles or ignores is left alone, and so are all of them off the main thread.
    """

    def act_and_die(number: int) -> None:
        try:
            action()
        finally:
            signal.raise_signal(number)

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # The interrupted code may hold a lock that the action needs, and must then be let go on.
        (thread := threading.Thread(target=act_and_die, args=(number,))).start()
        thread.join(_LAST_ACT_SECONDS)

    def replace(old: Any, new: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPS:
                if signal.getsignal(number) == old:
                    signal.signal(number, new)

    replace(signal.SIG_DFL, handle)
    try:
        yield
    finally:
        replace(handle, signal.SIG_DFL)


def leave_stopping_to_parent() -> None:
    """For a worker process, which a terminal sends the same keys as the command that started it."""
    for number in _KEYS:
        signal.signal(number, signal.SIG_IGN)


if sys.platform == "win32":
    from rodd._system import windows

    _KEYS = (signal.SIGINT, signal.SIGBREAK)
    _STOPS = (*_KEYS, signal.SIGTERM)

    @contextlib.contextmanager
    def _stopping_when_window_closes() -> Iterator[None]:
        """Windows ends the process as soon as its handler returns, or else after five seconds."""
        stopped = threading.Event()

        @windows.ConsoleHandler
        def handler(event: int) -> bool:
            if event < windows.CTRL_CLOSE_EVENT:  # a key, which Python makes a signal of
                return False
            signal.raise_signal(signal.SIGTERM)
            return stopped.wait()

        windows.kernel.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            stopped.set()
            windows.kernel.SetConsoleCtrlHandler(handler, False)

    def sparing_new_workers() -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()  # Windows has no signal mask.

else:
    _KEYS = (signal.SIGINT, signal.SIGQUIT)
    _STOPS = (*_KEYS, signal.SIGTERM, signal.SIGHUP)
    _stopping_when_window_closes = contextlib.nullcontext  # That is SIGHUP.

    @contextlib.contextmanager
    def sparing_new_workers() -> Iterator[None]:
        """Processes started inside this inherit its signal mask, so Ctrl-C spares them while they import."""
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _KEYS)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
