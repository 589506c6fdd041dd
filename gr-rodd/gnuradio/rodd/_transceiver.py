"""A whole radio in one block: byte PDUs and samples, both ways."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable

from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.link.packets import Receipt
from rodd.node import Node
from rodd.profile import Profile

from ._node_block import NodeBlock
from ._pmts import packet_pdu, read_bytes_or_text


class transceiver(NodeBlock):
    """A `rodd.Node`: it broadcasts what is given to `send`, and puts its neighbours' out on `received`.

    `send` takes a PDU of bytes, or a string, which goes as UTF-8. Also out: `status`, `receipts`, `refused`,
    `slots` as from an erasure_receiver, and on `wide` each neighbour's `constellation`. The stream input is
    from the radio. The output goes to it, and ends when the input does.

    Args:
        address: From 1 to 65534. With None it only listens, and has no stream output.
        profile: A `Profile` or its text, the same on every radio.
        sample_rate: As the radio is set.
        carrier: The frequency that the radio is tuned to, in Hz.
        neighbors: The addresses to decode, or None to discover them.
        send_alone: Send without first hearing a neighbour, as when the only other radio listens.
        algorithm: "bp", "algorithm1" for the paper's, or your own decoder's class, as for `rodd.Decoder`.
        min_rate: On `wide`, the bit/s under which it will not slow down for a weak listener.
        listeners: On `wide`, the addresses that it slows down for, or None for every neighbour.
        access: "rodd", "aloha" or "tdma:1,2,3", as for `rodd.Node`; the same on every radio.
        codebook: Your own subclass of `rodd.Codebook`, the same on every radio, or None for the profile's.
        confirm: Repeat each packet until every neighbour has it, and say on `receipts` who has.
        hops: How many links its packets may cross, up to 15. With more than 1 it relays for others too.
        key: The path of a file from `rodd key`, or the 32 bytes themselves.
        encrypt: If False, the key only authenticates, and the packets go in the clear.
        call_sign: Sent in the clear at the start, and then every ten minutes.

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
    ) -> None:
        self._confirm = confirm
        self._node = node = Node(
            address, neighbors, sample_rate, carrier, profile, send_alone=send_alone, algorithm=algorithm,
            min_rate=min_rate, listeners=listeners, access=access, codebook=codebook,
            hops=hops, key=key, encrypt=encrypt, call_sign=call_sign,
        )  # fmt: skip
        write = functools.partial(packet_pdu, receiver=node.address)
        NodeBlock.__init__(
            self, "transceiver", node, lambda message: self.send(read_bytes_or_text(message)), write
        )

    def send(self, payload: bytes | str, confirm: bool | None = None) -> int | None:
        """Like the `send` port, for Python callers: a refusal is raised instead of published.

        Args:
            payload: 1 to 2,048 bytes, or a string, which goes as UTF-8.
            confirm: For this packet, in place of the block's.

        Returns:
            If it is to be confirmed, the ticket that its receipt will bear.
        """
        data = payload.encode(errors="replace") if isinstance(payload, str) else payload
        return self._node.send(data, self._confirm if confirm is None else confirm)

    def receipts(self) -> list[Receipt]:
        """The new ones, unless the `receipts` port is connected and takes them."""
        return self._node.receipts()
