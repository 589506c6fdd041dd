"""A terminal with the table and the line being typed at the bottom, and everything else scrolling above."""

import contextlib
import os
import stat
import threading
from typing import IO, cast

from rich.cells import cell_len
from rich.console import Console

from rodd._system.terminal import Keyboard, can_draw, in_background
from rodd.console.outlet import Descriptor
from rodd.console.table import Snapshot, status_table
from rodd.console.text import printable

PROMPT = "> "
_UP, _ERASE_BELOW = "\x1b[A", "\x1b[J"
_PATIENCE_SECONDS = 1.0


def find_terminal(stdout: int, stderr: int) -> int | None:
    """Where the table can go. Not in a pipeline, whose other programs would write all over it."""
    if any(stat.S_ISFIFO(os.fstat(stream).st_mode) for stream in (stdout, stderr)):
        return None
    return next((stream for stream in (stderr, stdout) if can_draw(stream)), None)


class Screen:
    """Only `write_line` waits for the terminal. `keyboard`, if given, has its own echo turned off.

    rich.live would lay the table out again for every line printed, at the radio threads' expense.
    """

    def __init__(self, terminal: int, keyboard: int | None) -> None:
        self._terminal, self._keyboard = (
            Descriptor(terminal),
            None if keyboard is None else Keyboard(keyboard),
        )
        self._console = Console(file=cast(IO[str], self._terminal), force_terminal=True, legacy_windows=False)
        self._snapshot: Snapshot = ()
        self._typed: bytes | None = None if keyboard is None else b""
        self._footer = ""  # the table and the prompt as they stand on the screen; the cursor is at their end
        self._drawing = threading.Lock()
        self._changed = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="screen", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def show_status(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._changed.set()

    def show_typed(self, line: bytes | None) -> None:
        """None takes the prompt away."""
        self._typed = line
        self._changed.set()

    def write_line(self, line: str) -> None:
        with self._drawing:
            self._claim()
            self._terminal.write(f"{self._erasure()}{line}\n{self._footer}")

    def close(self) -> None:
        self._closing = True
        self._changed.set()
        self._thread.join(_PATIENCE_SECONDS)
        if self._keyboard:
            self._keyboard.give_back()

    def _run(self) -> None:
        with contextlib.suppress(OSError):  # The terminal has hung up.
            while not self._closing:
                self._changed.wait()
                self._changed.clear()
                self._replace_footer(self._render())
            self._replace_footer("")

    def _replace_footer(self, footer: str) -> None:
        with self._drawing:
            if self._claim() and footer != self._footer:
                self._terminal.write(self._erasure() + footer)
                self._footer = footer

    def _claim(self) -> bool:
        """Whether the terminal is ours. If a shell has had it since Ctrl-Z, the footer has scrolled away."""
        ours = not in_background(self._terminal.number)
        if not ours or (self._keyboard and not self._closing and self._keyboard.take()):
            self._footer = ""
        return ours

    def _erasure(self) -> str:
        if not self._footer:
            return ""
        return "\r" + _UP * self._footer.count("\n") + _ERASE_BELOW

    def _render(self) -> str:
        columns, rows = os.get_terminal_size(self._terminal.number)
        self._console.size = columns, rows = columns or 80, rows or 24
        with self._console.capture() as table:
            self._console.print(status_table(self._snapshot, most_rows=rows * 2 // 3 - 2))
        return table.get() + self._prompt(columns)

    def _prompt(self, columns: int) -> str:
        if (typed := self._typed) is None:
            return ""
        encoding = self._terminal.encoding
        tail = printable(typed.decode(encoding, "surrogateescape"))[-columns:]
        while tail and cell_len(PROMPT + tail) >= columns:
            tail = tail[1:]
        return PROMPT + tail
