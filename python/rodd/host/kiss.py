"""KISS framing, as spoken between packet-radio software and a TNC. No I/O."""

from __future__ import annotations

import enum

from rodd.link.packets import MAX_PAYLOAD

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_DATA, _READY = 0, 15
# Key-up delay, persistence, slot time, tail, duplex and hardware: RODD has no use for any of them.
_SETTINGS = range(1, 7)
_LEAVE_KISS = 0xFF
_LONGEST_ESCAPED = 2 * (1 + MAX_PAYLOAD)


class Fault(enum.Enum):
    """Why some bytes were not taken as a payload."""

    UNFRAMED = "bytes outside any KISS frame"
    BROKEN_ESCAPE = "a frame with a broken escape"
    EMPTY = "a frame with no payload"
    TOO_LONG = f"a frame of more than {MAX_PAYLOAD} bytes (lower its MTU: in Reticulum, set fixed_mtu = 500)"
    OTHER_PORT = "a frame for a KISS port other than 0"
    UNKNOWN_COMMAND = "a frame with an unknown command"
    UNFINISHED = "an unfinished frame"


class FlowControl(enum.Enum):
    """A client's wish to be told when it may send its next frame."""

    OFF = 0
    ON = 1


Item = bytes | Fault | FlowControl
READY, NOTHING = _END + bytes([_READY, 1]) + _END, _END  # as they are sent to a client


def encode_frame(payload: bytes) -> bytes:
    """A data frame for KISS port 0."""
    escaped = payload.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END)
    return _END + bytes([_DATA]) + escaped + _END


class KissDeframer:
    """Finds the payloads in a KISS stream, however it is cut up, in bounded memory."""

    def __init__(self) -> None:
        self._frame = b""  # still escaped
        self._started = False
        self._skipping = False  # to the next delimiter; the fault is already reported

    def feed(self, chunk: bytes) -> list[Item]:
        """The payloads and faults that this chunk completes, in order. Settings yield nothing."""
        found: list[Item] = []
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


def _read_frame(escaped: bytes) -> Item | None:
    # A TNC may skip a broken escape and go on, but the CRC would then vouch for damaged bytes.
    if escaped.count(_ESCAPE) != escaped.count(_ESCAPED_END) + escaped.count(_ESCAPED_ESCAPE):
        return Fault.BROKEN_ESCAPE
    frame = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    (port, command), payload = divmod(frame[0], 16), frame[1:]
    if command in _SETTINGS or frame[0] == _LEAVE_KISS:
        return None
    if command == _READY:
        return FlowControl(payload != b"\0")
    if command != _DATA:
        return Fault.UNKNOWN_COMMAND
    if port:
        return Fault.OTHER_PORT
    if len(payload) > MAX_PAYLOAD:
        return Fault.TOO_LONG
    return payload or Fault.EMPTY
