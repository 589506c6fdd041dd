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
        profile, sample_rate, carrier, neighbors, send_alone, algorithm: As in `rodd.Settings`.
        min_rate, listeners, access, codebook, hops, key, encrypt, call_sign: As in `rodd.Settings`.
        confirm: Repeat each packet until every neighbour has it, and say on `receipts` who has.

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
