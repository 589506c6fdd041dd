"""Broadcasting the lines on standard input."""

import codecs
import threading
from collections.abc import Callable

from rodd.console.lines import LineEditor, LineSplitter, read_chunks
from rodd.console.screen import PROMPT, Screen
from rodd.console.text import escape
from rodd.errors import RoddError
from rodd.link.packets import MAX_PAYLOAD


def send_lines(
    stdin: int,
    send: Callable[[bytes], None],
    notice: Callable[[str], None],
    screen: Screen | None,
    stopping: threading.Event,
) -> bool:
    """Returns whether the input ended. `send` waits for room; `screen` is given if the lines are typed."""
    cutter = LineEditor() if screen else LineSplitter()
    number = 0
    try:
        for chunk in read_chunks(stdin, stopping):
            lines = cutter.feed(chunk)
            if screen:
                screen.show_typed(None if cutter.ended else cutter.line)
            for line in lines:
                number += 1
                if screen and line:
                    screen.write_line(PROMPT + escape(line))
                if refusal := _send_line(line, send, first=number == 1):
                    notice(f"line {number} not sent: {refusal}")
            if cutter.ended:
                return True
    except OSError as error:
        notice(f"cannot read stdin ({error.strerror}); still receiving")
        return True
    return False


def _send_line(line: bytes, send: Callable[[bytes], None], first: bool) -> str | None:
    if len(line) > MAX_PAYLOAD:
        return f"it is longer than the {MAX_PAYLOAD} bytes that a packet holds"
    try:
        if payload := line.removeprefix(codecs.BOM_UTF8) if first else line:
            send(payload)
    except RoddError as error:
        return str(error)
    return None
