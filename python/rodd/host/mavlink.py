"""MAVLink on a radio's UDP sockets: each message is a packet, sent in the way that suits its kind."""

from __future__ import annotations

import asyncio
import contextlib
import importlib
import re
from collections.abc import Hashable
from typing import Any

from rodd._system.advice import pip_install
from rodd.errors import RoddError
from rodd.host.station import LinkStation
from rodd.host.udp import MalformedDatagramError, UdpSockets
from rodd.receive.status import Status

COMMAND_LIFETIME = 10.0  # Seconds. Its sender has given up by then, and to obey it later could be dangerous.
RADIO_SYSTEM, RADIO_COMPONENT = 51, 68  # as telemetry radios call themselves

_STATUS_SECONDS = 0.5
_BUFFER_SECONDS = 3.0  # of air waiting, at which the buffer is reported full
# ArduPilot slows its streams under 50 and PX4 under 35, but at 33 ArduPilot also stops sending parameters.
_CROWDED = 34
_UNKNOWN = 255
_SIGNING_WARNING = (
    "warning: MAVLink signing does not work with --mavlink, since messages overtake each other and a program "
    "that checks signatures rejects those that were overtaken; turn signing off, and use --key in its place"
)

# Bulk goes in flows of its own, so that no command waits behind it.
_TRANSFERS = re.compile(r"PARAM_(EXT_)?VALUE.*|LOG_(ENTRY|DATA)|FILE_TRANSFER_PROTOCOL|ENCAPSULATED_DATA")
_FEEDS = re.compile(
    r"UNKNOWN_\d+|GPS_(RTCM|INJECT)_DATA|DATA\d+|TUNNEL|V2_EXTENSION|CAN(FD)?_FRAME|LOGGING_.*|REMOTE_LOG_.*"
)
# A message is state, unless it is addressed to someone or has one of these words in its name.
_EVENTS = re.compile(
    r"(.*_)?(ACK|REPLY|RESPONSE|REQUEST|INFORMATION|VERSION|REACHED|CAPTURED|TRIGGER|CHANGE|HANDSHAKE|AUTH"
    r"|STATUSTEXT|INTERVAL|ORIGIN|CONFIG|SETTINGS|CHECK|MODES)(_.*)?|SERIAL_CONTROL|TERRAIN_DATA|MAG_CAL_REPORT"
)
# These are addressed, and yet streamed.
_ADDRESSED_STATE = re.compile(
    r"(.*_)?MANUAL_CONTROL|RC_CHANNELS_OVERRIDE|RADIO_RC_CHANNELS|SET_.*_TARGET(_.*)?|MOUNT_STATUS"
    r"|GIMBAL_(.*_SET_.*|DEVICE_ATTITUDE_STATUS|REPORT)|AUTOPILOT_STATE_.*|OPEN_DRONE_ID_LOCATION"
)
_TARGETS = ("target", "target_system", "target_component")
_INSTANCES = ("ICAO_address", "MMSI", "gimbal_device_id")  # which the dialect does not mark as such


def load_dialect() -> Any:
    try:
        return importlib.import_module("pymavlink.dialects.v20.all")
    except ImportError:
        raise RoddError(f"--mavlink needs pymavlink; run: {pip_install('pymavlink')}") from None


def flow_of(message: Any) -> str:
    """One of "heartbeats" and "streams", which are published, or "commands", "transfers" and "feeds"."""
    name, is_addressed = message.get_type(), any(field in _TARGETS for field in message.get_fieldnames())
    if name == "HEARTBEAT":
        return "heartbeats"  # Among twenty other topics, its turn would come too seldom.
    if _TRANSFERS.fullmatch(name):
        return "transfers"
    if _FEEDS.fullmatch(name):
        return "feeds"
    is_state = _ADDRESSED_STATE.fullmatch(name) if is_addressed else not _EVENTS.fullmatch(name)
    return "streams" if is_state else "commands"


def topic_of(message: Any) -> Hashable:
    """Two batteries, or set-points for two vehicles, must not replace each other."""
    fields = [
        name for name in message.get_fieldnames() if name in (*_TARGETS, *_INSTANCES, message.instance_field)
    ]
    values = (repr(getattr(message, name)) for name in fields)
    return message.get_srcSystem(), message.get_srcComponent(), message.get_msgId(), *values


class MavlinkBridge:
    """Messages cross unchanged. It adds only RADIO_STATUS, for the programs on this side."""

    def __init__(self, station: LinkStation, sockets: UdpSockets) -> None:
        self._station, self._sockets, self._dialect = station, sockets, load_dialect()
        self._own = self._dialect.MAVLink(None, RADIO_SYSTEM, RADIO_COMPONENT)
        self._heard_version_1 = self._heard_version_2 = False
        self._published = self._shed = 0

    def parse(self, data: bytes) -> list[Any]:
        """Its messages, or none at all unless it is made of whole ones. Any thread may call it."""
        parser = self._dialect.MAVLink(None)
        with contextlib.suppress(self._dialect.MAVError):
            if (messages := parser.parse_buffer(data)) and not parser.buf_len():
                return list(messages)
        return []

    async def serve(self) -> None:
        await asyncio.gather(self._sockets.serve(self.take), self._report())

    def broadcast(self, payload: bytes) -> None:
        if messages := self.parse(payload):
            self._warn_if_signed(messages)
            self._sockets.write(payload)

    def take(self, datagram: bytes) -> None:
        if not (messages := self.parse(datagram)):
            raise MalformedDatagramError("it is not whole MAVLink messages with good checksums")
        self._warn_if_signed(messages)
        for message in messages:
            try:
                self._send(message)
            except RoddError as error:  # The rest of the datagram may still have room.
                self._sockets.count_drop(error)

    def radio_status(self) -> bytes:
        status = self._station.status()
        weakest = min((neighbor.snr_db for neighbor in status.neighbors), default=0.0)
        message = self._own.radio_status_encode(
            rssi=round(min(max(weakest, 0), _UNKNOWN - 1)),
            remrssi=_UNKNOWN,
            txbuf=self._room(status),
            noise=0,
            remnoise=_UNKNOWN,
            rxerrors=0,
            fixed=0,
        )
        data = message.pack(self._own, force_mavlink1=self._heard_version_1 and not self._heard_version_2)
        self._own.seq = (self._own.seq + 1) % 256
        return bytes(data)

    def _warn_if_signed(self, messages: list[Any]) -> None:
        # From the bytes, since pymavlink does not keep the flags of a message that it does not know.
        for marker, _, flags in (message.get_msgbuf()[:3] for message in messages):
            if marker == self._dialect.PROTOCOL_MARKER_V2 and flags & self._dialect.MAVLINK_IFLAG_SIGNED:
                self._sockets.tell_once("signed", _SIGNING_WARNING)

    def _send(self, message: Any) -> None:
        payload, flow = bytes(message.get_msgbuf()), flow_of(message)
        self._heard_version_1 |= payload[0] == self._dialect.PROTOCOL_MARKER_V1
        self._heard_version_2 |= payload[0] == self._dialect.PROTOCOL_MARKER_V2
        if message.get_type() in ("RADIO_STATUS", "RADIO"):
            return  # It is about another link, and would set the pace of an autopilot on this one.
        if flow in ("heartbeats", "streams"):
            self._station.send_update(payload, topic_of(message), flow)
            self._published += 1
        else:
            self._station.send_in_order(payload, flow, None if flow == "transfers" else COMMAND_LIFETIME)

    async def _report(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_SECONDS)
            self._sockets.write(self.radio_status())

    def _room(self, status: Status) -> int:
        """In percent: what is free of the buffer, or the share of the latest updates that were kept."""
        waiting = sum(self._station.wait_of(flow) for flow in ("commands", "transfers", "feeds"))
        shed, self._shed = status.replaced + status.expired - self._shed, status.replaced + status.expired
        kept, self._published = 1 - shed / max(self._published, shed, 1), 0
        return round(max(min(100 * (1 - waiting / _BUFFER_SECONDS), max(100 * kept, _CROWDED)), 0))
