"""What a radio receives and reports, as one JSON object a line (docs/node-reference.md)."""

import contextlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from rodd.link.packets import Packet, Receipt
from rodd.receive.status import Status

VERSION = 1  # Fields and types may be added within a version. None changes its meaning.


class JsonLines:
    """`clock` gives the seconds of samples that the radio has received."""

    def __init__(self, write_line: Callable[[str], None], clock: Callable[[], float]) -> None:
        self._write_line, self._clock = write_line, clock

    def note_packet(self, packet: Packet) -> None:
        self._write("packet", packet_fields(packet))

    def note_receipt(self, receipt: Receipt) -> None:
        fields = asdict(receipt)
        self._write("receipt", fields | _payload_fields(fields.pop("payload")))

    def note_status(self, status: Status, dropped_datagrams: Mapping[str, int]) -> None:
        self._write("status", {**asdict(status), "dropped_datagrams": dropped_datagrams})

    def _write(self, kind: str, fields: Mapping[str, Any]) -> None:
        line = {"version": VERSION, "type": kind, "time": self._clock(), **fields}
        self._write_line(json.dumps(_plain(line)))


def packet_fields(packet: Packet) -> dict[str, Any]:
    return {
        "source": packet.source,
        **_payload_fields(packet.payload),
        "snr_db": round(packet.snr_db, 1),
        "frequency_offset": round(packet.frequency_offset),
        "frame": packet.frame,
        "via": packet.via,
        "hops": packet.hops,
    }


def _payload_fields(payload: bytes) -> dict[str, str | None]:
    text = None
    with contextlib.suppress(UnicodeDecodeError):
        text = payload.decode()
    return {"text": text, "hex": payload.hex()}


def _plain(value: Any) -> Any:
    """JSON has no complex numbers, and strict parsers refuse infinities."""
    if isinstance(value, Mapping):
        return {name: _plain(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    if hasattr(value, "item"):  # NumPy's
        value = value.item()
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if isinstance(value, float):
        return round(value, 6) if math.isfinite(value) else None
    return value
