"""A whole radio's worth of RODD: samples in, samples out. It has no radio, no threads and no wall clock."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.codebook import CodebookMaker, check_address
from rodd.decode.decoder import Algorithm
from rodd.errors import InputError
from rodd.key_file import read_key
from rodd.link.link import LinkLayer
from rodd.link.packets import Packet, Receipt
from rodd.link.settings import LinkSettings
from rodd.modems.bursts.text import some_sender
from rodd.modems.sparse.deframer import warm_up_repairs
from rodd.profile import Profile
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded
from rodd.wiring import Message, Settings, Wiring

Item = TypeVar("Item")

_WARM_UP_SUPERFRAMES = 7
_WARM_UP_SAMPLES = 4096


class BaseNode(Generic[Item]):
    """What `FrameNode` and `Node` share: all but what their frames carry."""

    def __init__(
        self,
        address: int | None,
        neighbors: Iterable[int] | None = None,
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        profile: Profile | str = "bench",
        *,
        send_alone: bool = False,
        algorithm: Algorithm = "bp",
        codebook: CodebookMaker | None = None,
        min_rate: float = 0.0,
        listeners: Iterable[int] | None = None,
        access: str = "rodd",
        hops: int = 1,
        key: str | os.PathLike[str] | bytes | None = None,
        encrypt: bool = True,
        call_sign: str | None = None,
    ) -> None:
        """Set up a radio that has yet to find its network.

        Args:
            address: From 1 to 65534, or None to only listen.
            neighbors: Up to 128 addresses to decode, or None to discover them.
            sample_rate: As the radio is set, from 250 kS/s to 20 MS/s.
            carrier: The frequency that the radio is tuned to, in Hz.
            profile: A `Profile` or its text, the same on every radio.
            send_alone: Send without first hearing a neighbour, as when the only other radio listens.
            algorithm: "bp", "algorithm1" or your own decoder's class, as for `Decoder`.
            codebook: Your own subclass of `Codebook`, the same on every radio, or None for the profile's.
            min_rate: On `wide`, the bit/s under which it will not slow down for a weak listener.
            listeners: On `wide`, the addresses that it slows down for, or None for every neighbour.
            access: How the radios share the air, the same on all: "rodd", "aloha",
                "aloha:turns=12,repeats=5", or "tdma:1,2,3" with the addresses that take turns.
            hops: How many links its packets may cross, up to 15. With more than 1 it relays for others too.
            key: The group's 32 secret bytes, or the path of a file from `rodd key`. Without them nothing can
                be read or forged.
            encrypt: If False, the key only authenticates, and the packets go in the clear.
            call_sign: Sent in the clear at the start, and then every ten minutes.

        Raises:
            InputError: An argument is not usable; the message names it.
        """
        self.profile = Profile.parse(profile)
        settings = Settings(
            address, neighbors, sample_rate, carrier, self.profile, send_alone, algorithm, codebook,
            access, min_rate, listeners,
        )  # fmt: skip
        self.address = None if address is None else check_address(address)
        secret = read_key(key) if isinstance(key, str | os.PathLike) else key
        link = self._make_link(LinkSettings(hops, secret, encrypt, call_sign))
        self._wiring, self.access = Wiring(settings, link), access
        self.sample_rate, self.carrier = float(sample_rate), float(carrier)

    def transmit(self, count: int) -> NDArray[np.complex64]:
        """Make the next samples for the radio. A node that is never asked for any only listens.

        Args:
            count: How many. Each must leave the antenna within about 0.4 s.

        Returns:
            The samples, with full scale 1.0.
        """
        return self._wiring.transmit(count)

    def receive(self, samples: ArrayLike) -> list[Item]:
        """Take in the radio's next samples.

        Args:
            samples: Any number of them, complex, with full scale 1.0.

        Returns:
            What they complete: each `Message` for a `FrameNode`, each `Packet` for a `Node`. Those of one
            source come in the order in which it sent them, unless they were relayed or had to be sent again.
        """
        return self._wiring.receive(samples)

    @property
    def locked(self) -> bool:
        """In step with a neighbour and, unless it only listens, sending its queue."""
        return self._wiring.reception.receiver.locked

    def status(self) -> Status:
        """The node's `state`, `neighbors`, `warnings`, own echo, and how much is `queued`.

        Its fields are those of the blocks' `status` port. `queued` counts packets, or a `FrameNode`'s
        messages. A warning also goes to the "rodd" logger when it begins.
        """
        return self._wiring.status()

    def _make_link(self, settings: LinkSettings) -> LinkLayer | None:
        if settings != LinkSettings():
            raise InputError("hops, key, encrypt and call_sign are for packets: use a Node")
        return None


class FrameNode(BaseNode[Message]):
    """The paper's service: it broadcasts a few bits a frame and receives its neighbours', all at once.

    Feed a radio with `transmit` and give its samples to `receive`; the node works out how the two line up.
    One thread may call `transmit`, another `receive`, and others `send`; any may read `locked` and
    `status()`. A message has no check of its own, so only those with a confidence of 0.99 are reported.

    Examples:
        >>> import numpy as np, rodd
        >>> a, b, heard = rodd.FrameNode(1), rodd.FrameNode(2), []
        >>> a.send([5, 600, 1023])
        >>> noise = 1e-3 * np.random.default_rng(0).normal(size=(200, 2, 10_000))
        >>> for at_a, at_b in noise:  # 2 s of air, in which each hears itself loudest
        ...     from_a, from_b = a.transmit(10_000), b.transmit(10_000)
        ...     _ = a.receive(0.5 * from_a + 0.02 * from_b + at_a)
        ...     heard += b.receive(0.5 * from_b + 0.02 * from_a + at_b)
        >>> [(one.source, one.message) for one in heard]
        [(1, 5), (1, 600), (1, 1023)]
    """

    def send(self, messages: ArrayLike) -> None:
        """Queue messages for all neighbours, one for each frame. They wait until the node is locked.

        Args:
            messages: A whole number from 0 to `2**bits - 1`, or a sequence of them.

        Raises:
            InputError: One is out of range, or the node has no address. Nothing was queued.
            QueueFullError: More than 32,768 would be waiting. Nothing was queued.
        """
        if self.address is None:
            raise InputError("a radio without an address only listens; give it one to send")
        self._wiring.modem.content.queue.put(messages, singly=True)


class Node(BaseNode[Packet]):
    """A `FrameNode` plus packets: it broadcasts bytes, under an error-correcting code and a CRC.

    Its arguments, members and rules for threads are those of `FrameNode`.

    Examples:
        >>> import rodd
        >>> node = rodd.Node(1)
        >>> node.send(b"hello")
        >>> node.transmit(1000).shape, node.locked, node.status().queued
        ((1000,), False, 1)
    """

    def send(self, payload: bytes, confirm: bool = False) -> int | None:
        """Queue a packet for all neighbours. It waits until the node is locked.

        Args:
            payload: 1 to 2,048 bytes.
            confirm: Repeat it until every neighbour has it or is given up, and then issue a `Receipt`.

        Returns:
            With `confirm`, the ticket that its receipt will bear.

        Raises:
            InputError: It is empty or too long, or the node has no address.
            QueueFullError: 32,768 frames, a minute of `bench`, would be waiting; on `wide`, a megabyte.
                Nothing was queued.
        """
        return self._wiring.link.send(payload, confirm=confirm)

    def receipts(self) -> list[Receipt]:
        """Those that have been issued since the last call. Each ticket gets exactly one."""
        return [receipt for receipt, _ in self._wiring.link.receipts()]

    def _make_link(self, settings: LinkSettings) -> LinkLayer:
        return LinkLayer(self.address, settings)


def wiring_of(node: BaseNode[Any]) -> Wiring:
    """A node's insides, for the blocks and the simulator. They may change from release to release."""
    return node._wiring


def warm_up(
    profile: Profile | str = "bench",
    algorithm: Algorithm = "bp",
    *,
    access: str = "rodd",
    codebook: CodebookMaker | None = None,
) -> None:
    """Compile or load every kernel now, so that none stalls a radio's stream later."""
    sender = some_sender(access, Profile.parse(profile))
    node = Node(sender, profile=profile, send_alone=True, access=access, codebook=codebook)
    listener = Node(None, profile=profile, algorithm=algorithm, access=access, codebook=codebook)
    decoded: list[Decoded] = []
    wiring_of(listener).on_decoded.append(decoded.append)
    for _ in range(200):
        node.send(b"warm" * 4)
    warm_up_repairs()
    rng = np.random.default_rng(0)
    for _ in range(1000):
        samples = node.transmit(_WARM_UP_SAMPLES) * np.float32(0.5)
        node.receive(samples)
        # Rising noise leaves doubtful messages, which take paths of their own through the decoder.
        noise = 0.1 * 1.7 ** len(decoded)
        listener.receive(samples + rng.normal(0, noise, 2 * len(samples)).view(complex))
        if len(decoded) >= _WARM_UP_SUPERFRAMES:
            break
