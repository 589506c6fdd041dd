"""Lines on their way to a stream that may be slow, stuck or gone."""

import queue
import sys
import threading
from collections.abc import Callable

from rodd._system import terminal

MAX_LINES = 4096
_PATIENCE_SECONDS = 2.0


class Descriptor:
    """Unbuffered text output. A thread stuck in sys.stdout would hold its lock, and hang Python's exit."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.encoding = getattr(sys.__stdout__, "encoding", "utf-8")

    def write(self, text: str) -> None:
        data = text.encode(self.encoding, "backslashreplace")
        while data:
            data = data[terminal.write(self.number, data) :]

    def write_line(self, line: str) -> None:
        self.write(line + "\n")

    def flush(self) -> None:
        """Nothing is ever held back."""


class Outlet:
    """Takes lines from any thread without waiting, and writes them from its own.

    Losses are told to `report`, or with none given, on the stream itself once it moves again.
    """

    def __init__(
        self, name: str, write_line: Callable[[str], None], report: Callable[[str], None] | None = None
    ) -> None:
        self._name, self._write_line, self._report = name, write_line, report
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._counting = threading.RLock()  # Re-entrant, since a signal handler may call `put`.
        self._dropped = self._written = 0
        self._given_up = False
        self.broken = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def put(self, line: str) -> None:
        if self.broken.is_set():
            return
        if self._lines.qsize() < MAX_LINES:
            self._lines.put(line)
            return
        with self._counting:
            self._dropped += 1
            first = self._dropped == 1
        if first and self._report:
            self._report(f"{self._name} is not keeping up; dropping lines until it does")

    def close(self) -> None:
        """Write what is left, for as long as the stream keeps taking it."""
        self._lines.put(None)
        written = None
        while self._thread.is_alive() and written != self._written:
            written = self._written
            self._thread.join(_PATIENCE_SECONDS)
        self._given_up = self._thread.is_alive()
        if self._given_up and self._report:
            # The end mark in the queue stands for the line that is stuck in the write.
            self._report(self._describe_loss(self._take_dropped() + self._lines.qsize()))

    def _run(self) -> None:
        try:
            while (line := self._lines.get()) is not None:
                self._write_line(line)
                if self._given_up:
                    return
                self._written += 1
                if self._lines.empty():
                    self._own_up()
            self._own_up()
        except OSError as error:
            self.broken.set()
            if self._report:
                self._report(
                    f"cannot write to {self._name} ({error.strerror}); nothing more is printed there"
                )

    def _own_up(self) -> None:
        if dropped := self._take_dropped():
            (self._report or self._write_line)(self._describe_loss(dropped))

    def _take_dropped(self) -> int:
        with self._counting:
            dropped, self._dropped = self._dropped, 0
        return dropped

    def _describe_loss(self, lines: int) -> str:
        return f"{self._name} did not keep up; lines dropped: {lines}"
