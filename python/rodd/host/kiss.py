"""KISS framing, as spoken between packet-radio software and a TNC. No I/O."""

from __future__ import annotations

import enum

from rodd.link.packets import MAX_PAYLOAD

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_DATA = 0
# Key-up delay, persistence, slot time, tail, duplex and hardware: RODD has no use for any of them.
_SETTINGS = range(1, 7)
_LEAVE_KISS = 0xFF
_LONGEST_ESCAPED = 2 * (1 + MAX_PAYLOAD)


class Fault(enum.Enum):
    """Why some bytes were not taken as a payload."""

    UNFRAMED = "bytes outside any KISS frame"
    BROKEN_ESCAPE = "a frame with a broken escape"
    EMPTY = "a frame with no payload"
    TOO_LONG = f"a frame of more than {MAX_PAYLOAD} bytes"
    OTHER_PORT = "a frame for a KISS port other than 0"
    UNKNOWN_COMMAND = "a frame with an unknown command"
    UNFINISHED = "an unfinished frame"


def encode_frame(payload: bytes) -> bytes:
    """A data frame for KISS port 0."""
    escaped = payload.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)
    return _END + bytes([_DATA]) + escaped + _END


class Deframer:
    """Finds the payloads in a KISS stream, however it is cut up, in bounded memory."""

    def __init__(self) -> None:
        self._frame = b""  # still escaped
        self._started = False
        self._skipping = False  # to the next delimiter; the fault is already reported

    def feed(self, chunk: bytes) -> list[bytes | Fault]:
        """The payloads and faults that this chunk completes, in order. Settings yield nothing."""
        found: list[bytes | Fault] = []
        for index, piece in enumerate(chunk.split(_END)):
            if index:
                if self._frame and (outcome := _read_frame(self._frame)):
                    found.append(outcome)
                self._frame, self._started, self._skipping = b"", True, False
            if self._skipping or not piece:
                continue
            if self._started and len(self._frame) + len(piece) <= _LONGEST_ESCAPED:
                self._frame += piece
            else:
                found.append(Fault.TOO_LONG if self._started else Fault.UNFRAMED)
                self._frame, self._skipping = b"", True
        return found

    def finish(self) -> list[Fault]:
        """What the end of the stream cuts off."""
        return [Fault.UNFINISHED] if self._frame else []


def _read_frame(escaped: bytes) -> bytes | Fault | None:
    # A TNC may skip a broken escape and go on, but the CRC would then vouch for damaged bytes.
    if escaped.count(_ESCAPE) != escaped.count(_ESCAPED_END) + escaped.count(_ESCAPED_ESCAPE):
        return Fault.BROKEN_ESCAPE
    frame = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    (port, command), payload = divmod(frame[0], 16), frame[1:]
    if command in _SETTINGS or frame[0] == _LEAVE_KISS:
        return None
    if command != _DATA:
        return Fault.UNKNOWN_COMMAND
    if port:
        return Fault.OTHER_PORT
    if len(payload) > MAX_PAYLOAD:
        return Fault.TOO_LONG
    return payload or Fault.EMPTY
