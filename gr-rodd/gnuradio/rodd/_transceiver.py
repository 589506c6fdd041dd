"""A whole radio in one block: byte PDUs and samples, both ways."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Hashable, Iterable
from typing import Any

import gnuradio.gr as gr
import pmt

from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.errors import InputError
from rodd.link.packets import Receipt, check_lifetime
from rodd.node import Node
from rodd.profile import Profile

from ._block import log
from ._node_block import NodeBlock
from ._pmts import Pmt, decode, packet_pdu, read_bytes_or_text, symbol

_UPDATE_LIFETIME = 1.0  # as for a Node
_SIGN_OFF_SECONDS = 3.0  # of air
_STALLED_SECONDS = 3.0  # of the wall clock, with no samples
_POLL_SECONDS = 0.02


class transceiver(NodeBlock):
    """A `rodd.Node`: it broadcasts what is given to `send`, and puts its neighbours' out on `received`.

    `send` takes a PDU of bytes, or a string, which goes as UTF-8. `publish` takes the same, for values of
    which only the newest matters. Also out: `status`, `receipts`, `refused`, `slots` as from an
    erasure_receiver, and on `wide` each neighbour's `constellation`. The stream input is from the radio. The
    output goes to it, and ends when the input does.

    Args:
        address: From 1 to 65534. With None it only listens, and has no stream output.
        profile, sample_rate, carrier, neighbors, send_alone, algorithm: As in `rodd.Settings`.
        min_rate, listeners, access, codebook, hops, key, encrypt, call_sign: As in `rodd.Settings`.
        confirm: Repeat each packet until every neighbour has it, and say on `receipts` who has.
        lifetime: The seconds that a packet may wait before it is dropped. With None, one that is sent waits
            for ever, and one that is published for a second.

    Examples:
        >>> from gnuradio import rodd
        >>> radio = rodd.transceiver(1)
        >>> radio.send("hello")
        >>> radio.set_carrier(2.4e9)
        >>> radio.status().queued
        1
    """

    def __init__(
        self,
        address: int | None,
        profile: Profile | str = "bench",
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        neighbors: Iterable[int] | None = None,
        send_alone: bool = False,
        algorithm: Algorithm = "bp",
        min_rate: float = 0.0,
        listeners: Iterable[int] | None = None,
        access: str = "rodd",
        codebook: CodebookMaker | None = None,
        confirm: bool = False,
        hops: int = 1,
        key: str | os.PathLike[str] | bytes | None = None,
        encrypt: bool = True,
        call_sign: str | None = None,
        lifetime: float | None = None,
    ) -> None:
        self._lifetime = None if lifetime is None else check_lifetime(lifetime)
        self._node = node = Node(
            address, neighbors, sample_rate, carrier, profile, send_alone=send_alone, algorithm=algorithm,
            min_rate=min_rate, listeners=listeners, access=access, codebook=codebook,
            hops=hops, key=key, encrypt=encrypt, call_sign=call_sign,
        )  # fmt: skip
        write = functools.partial(packet_pdu, receiver=node.address)
        NodeBlock.__init__(self, "transceiver", node, self._send_pdu, write, publish=self._publish_pdu)
        self._sink.confirm = confirm

    def send(
        self, payload: bytes | str, confirm: bool | None = None, lifetime: float | None = None
    ) -> int | None:
        """Like the `send` port, for Python callers: a refusal is raised instead of published.

        Args:
            payload: 1 to 2,048 bytes, or a string, which goes as UTF-8.
            confirm, lifetime: For this packet, in place of the block's.

        Returns:
            If it is to be confirmed or has a lifetime, the ticket that its receipt will bear.
        """
        return self._node.send(
            _as_bytes(payload),
            self._sink.confirm if confirm is None else confirm,
            self._lifetime if lifetime is None else lifetime,
        )

    def publish(self, payload: bytes | str, topic: Hashable = 0, lifetime: float | None = None) -> bool:
        """Like the `publish` port, for Python callers: a refusal is raised instead of published.

        Args:
            payload: 1 to 2,048 bytes, or a string, which goes as UTF-8.
            topic: Any name for what it is the value of. It replaces the value of that topic that is waiting.
            lifetime: For this value, in place of the block's.

        Returns:
            Whether it replaced a value that had not left.
        """
        usual = self._lifetime or _UPDATE_LIFETIME
        return self._node.publish(_as_bytes(payload), topic, usual if lifetime is None else lifetime)

    def sign_off(self) -> None:
        """Send the call sign, if it has one, and wait until it has left. Call it just before `stop`."""
        node = self._node
        node.identify()
        began = latest = node.status().time
        advanced_at = time.monotonic()
        while node.identifying and self._sink.is_running:
            time.sleep(_POLL_SECONDS)
            if (now := node.status().time) > latest:
                latest, advanced_at = now, time.monotonic()
            if now - began > _SIGN_OFF_SECONDS or time.monotonic() - advanced_at > _STALLED_SECONDS:
                log.warning("radio %s could not send its call sign before stopping", node.address)
                return

    def sign_off_at_stop(self, flowgraph: gr.top_block) -> None:
        """Make a flowgraph's `stop` call `sign_off` first. Companion does this by itself.

        Args:
            flowgraph: The top block. It is left as it is if this radio has no call sign.
        """
        if not self._node.settings.call_sign:
            return
        if not isinstance(flowgraph, gr.top_block):
            log.warning("in a hier block, a radio sends its last call sign only if you call its sign_off()")
            return
        # A block learns of a stop only once the streams have ended, when it is too late to send anything.
        stop = flowgraph.stop

        def sign_off_and_stop() -> None:
            try:
                self.sign_off()
            finally:
                stop()

        flowgraph.stop = sign_off_and_stop

    def receipts(self) -> list[Receipt]:
        """The new ones, unless the `receipts` port is connected and takes them."""
        return self._node.receipts()

    def _send_pdu(self, message: Pmt) -> None:
        self.send(read_bytes_or_text(message), lifetime=_field(message, "lifetime", None))

    def _publish_pdu(self, message: Pmt) -> None:
        if not isinstance(topic := _field(message, "topic", 0), int | str):
            raise InputError("topic must be an integer or a string")
        self.publish(read_bytes_or_text(message), topic, _field(message, "lifetime", None))


def _as_bytes(payload: bytes | str) -> bytes:
    return payload.encode(errors="replace") if isinstance(payload, str) else payload


def _field(message: Pmt, key: str, default: object) -> Any:
    """One entry of a PDU's metadata. The others are not ours, and may be anything."""
    entries = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
    while pmt.is_pair(entries):
        entry, entries = pmt.car(entries), pmt.cdr(entries)
        if pmt.is_pair(entry) and pmt.eq(pmt.car(entry), symbol(key)):
            return decode(pmt.cdr(entry))
    return default
