"""Lines from standard input, whether piped or typed."""

import re
import threading
from collections.abc import Iterator

from rodd._system import terminal
from rodd.host.station import MAX_INPUT_RATE
from rodd.link.packets import MAX_PAYLOAD

_POLL_SECONDS = 0.1
_KEPT = MAX_PAYLOAD + 2  # Enough to show that a line is too long, even once a CR is taken off.

_END_OF_INPUT, _ERASE_LINE, _ERASE_WORD = b"\x04", b"\x15", b"\x17"
_ERASE = (b"\x7f", b"\x08")
_ESCAPE = b"\x1b"
_UNFINISHED_KEY = re.compile(rb"\x1b(\[[ -?]{0,16}|O)?")
_LAST_CHARACTER = re.compile(rb"([\xc0-\xff][\x80-\xbf]{1,3}|.)\Z", re.DOTALL)


class LineSplitter:
    """Cuts a stream into lines. One that is too long comes out at once, cut short but still too long."""

    def __init__(self) -> None:
        self.line = b""
        self.ended = False
        self._skipping = False

    def feed(self, chunk: bytes) -> list[bytes]:
        """The lines that this chunk completes. An empty chunk is the end of the stream."""
        self.ended = not chunk
        *lines, self.line = (self.line + (chunk or b"\n")).split(b"\n")
        if self._skipping and lines:
            lines, self._skipping = lines[1:], False
        if len(self.line) >= _KEPT and not self._skipping:
            lines, self._skipping = [*lines, self.line], True
        if self._skipping:
            self.line = b""
        return [line[:_KEPT].removesuffix(b"\r") for line in lines]


class LineEditor:
    """The terminal's usual editing keys, done here so that the line can be drawn again under the table."""

    def __init__(self) -> None:
        self.line = b""
        self.ended = False
        self._special_key = b""

    def feed(self, chunk: bytes) -> list[bytes]:
        self.ended = not chunk
        lines = []
        for key in (bytes([byte]) for byte in chunk):
            if key in (b"\n", b"\r"):
                lines.append(self.line)
                self.line = self._special_key = b""
            elif key == _END_OF_INPUT and not self.line:
                self.ended = True
                break
            else:
                self._edit(key)
        return lines

    def _edit(self, key: bytes) -> None:
        if key == _ESCAPE or self._special_key:
            # Arrows and function keys are swallowed whole.
            sequence = key if key == _ESCAPE else self._special_key + key
            self._special_key = sequence if _UNFINISHED_KEY.fullmatch(sequence) else b""
        elif key == _ERASE_LINE:
            self.line = b""
        elif key == _ERASE_WORD:
            self.line = self.line[: self.line.rstrip().rfind(b" ") + 1]
        elif key in _ERASE:
            self.line = _LAST_CHARACTER.sub(b"", self.line)
        elif key >= b" " or key == b"\t":
            self.line += key if len(self.line) < 2 * MAX_PAYLOAD else b""


def read_chunks(descriptor: int, stopping: threading.Event) -> Iterator[bytes]:
    """What arrives, until `stopping` is set. An empty chunk is the end of the stream."""
    while not stopping.is_set():
        if (chunk := terminal.read(descriptor, 4096, _POLL_SECONDS)) is not None:
            yield chunk
            stopping.wait(len(chunk) / MAX_INPUT_RATE)
