"""A terminal with the table and the line being typed at the bottom, and everything else scrolling above."""

import contextlib
import os
import stat
import termios
import threading
from typing import IO, Any, cast

from rich.cells import cell_len
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from rodd_cli.frontend.lines import in_background
from rodd_cli.frontend.outlet import Descriptor
from rodd_cli.frontend.table import Snapshot, status_table
from rodd_cli.frontend.text import printable

_LOCAL_MODES, _SPECIAL = 3, 6  # places in a termios list
_PROMPT = "> "
_PATIENCE_SECONDS = 1.0


def find_terminal(stdout: int, stderr: int) -> int | None:
    """Where the table can go. Not in a pipeline, whose other programs would write all over it."""
    if os.environ.get("TERM", "dumb") in ("dumb", "unknown", ""):
        return None
    if any(stat.S_ISFIFO(os.fstat(stream).st_mode) for stream in (stdout, stderr)):
        return None
    return next((stream for stream in (stderr, stdout) if os.isatty(stream)), None)


class Screen:
    """Only `write_line` waits for the terminal. `keyboard`, if given, has its own echo turned off."""

    def __init__(self, terminal: int, keyboard: int | None) -> None:
        self._terminal, self._keyboard = Descriptor(terminal), keyboard
        self._console = Console(file=cast(IO[str], self._terminal), force_terminal=True)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._snapshot: Snapshot = ()
        self._typed: bytes | None = None if keyboard is None else b""
        self._saved_modes: list[Any] | None = None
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
            if self._live.is_started and not in_background(self._terminal.number):
                self._console.out(line, highlight=False)
            else:
                self._terminal.write_line(line)

    def close(self) -> None:
        self._closing = True
        self._changed.set()
        self._thread.join(_PATIENCE_SECONDS)
        if self._keyboard is not None and self._saved_modes and not in_background(self._keyboard):
            with contextlib.suppress(termios.error):
                termios.tcsetattr(self._keyboard, termios.TCSANOW, self._saved_modes)

    def _run(self) -> None:
        with contextlib.suppress(OSError, termios.error):  # The terminal has hung up.
            while self._changed.wait() and not self._closing:
                self._changed.clear()
                if not in_background(self._terminal.number):
                    self._take_keyboard()
                    with self._drawing:
                        self._draw()
            with self._drawing:
                if not in_background(self._terminal.number):
                    self._live.stop()

    def _take_keyboard(self) -> None:
        """Done before every drawing, since a shell puts its own modes back after Ctrl-Z."""
        if self._keyboard is None:
            return
        modes = termios.tcgetattr(self._keyboard)
        self._saved_modes = self._saved_modes or termios.tcgetattr(self._keyboard)
        if modes[_LOCAL_MODES] & (termios.ICANON | termios.ECHO):
            modes[_LOCAL_MODES] &= ~(termios.ICANON | termios.ECHO)
            modes[_SPECIAL][termios.VMIN], modes[_SPECIAL][termios.VTIME] = 1, 0
            termios.tcsetattr(self._keyboard, termios.TCSANOW, modes)

    def _draw(self) -> None:
        columns, rows = os.get_terminal_size(self._terminal.number)
        self._console.size = columns, rows = columns or 80, rows or 24
        table = status_table(self._snapshot, most_rows=rows * 2 // 3 - 2)
        self._live.update(Group(table, Text(self._prompt(columns), no_wrap=True)))
        if not self._live.is_started:
            self._live.start()
            self._console.show_cursor()  # It rests at the end of the prompt.
        self._live.refresh()

    def _prompt(self, columns: int) -> str:
        if (typed := self._typed) is None:
            return ""
        tail = printable(typed.decode("utf-8", "replace"))[-columns:]
        while tail and cell_len(_PROMPT + tail) >= columns:
            tail = tail[1:]
        return _PROMPT + tail
