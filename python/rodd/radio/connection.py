"""A node on a Pluto, for a program to send and receive through."""

from __future__ import annotations

import contextlib
import logging
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from rodd.capture.recording import Recorder
from rodd.errors import InputError, RoddError, real_number
from rodd.link.packets import Receipt
from rodd.modems.bursts.text import parse_access
from rodd.node import FrameNode, Node, warm_up
from rodd.node.report import SuperframeReport
from rodd.radio.interface import Identity
from rodd.radio.live import LiveNode
from rodd.radio.pluto import facts
from rodd.radio.pluto.device import PlutoSettings, check_transmit_gain
from rodd.radio.process import streaming
from rodd.receive.status import Status

MOST_UNREAD = 65_536  # Packets or messages. At most 128 MB, and minutes of the busiest air.

_POLL_SECONDS = 0.1  # Windows lets no Ctrl-C into a wait.
# For the call sign to leave, behind the longest packet. A slow emulator's air runs behind the wall clock.
_SIGN_OFF_AIR_SECONDS, _SIGN_OFF_WALL_SECONDS = 6.0, 30.0
_SLOW_START_SECONDS = 3.0
_SLOW_START = "preparing the decoder; the first run on a computer compiles it, which can take a minute"

_log = logging.getLogger("rodd")
_Kind = TypeVar("_Kind", Node, FrameNode)


def connect(uri: str, carrier: float, **options: Any) -> Connection:
    """Run a node on an ADALM-PLUTO. With an address it transmits at once, even with nothing to send.

    Args:
        uri: The radio, such as "ip:192.168.2.1" or "usb:1.2.5".
        carrier: The frequency in Hz, which must be one that you may use.
        options: Any other argument of `Connection`, and so of `Node`, such as `address=1` or `tx_gain=-20`.

    Returns:
        A `Connection` that has started. Use it in a `with`, or call its `close`.

    Raises:
        InputError: An argument is not usable, or the radio refuses it.
        RoddError: There is no radio there, or another program has it.

    Examples:
        >>> import rodd
        >>> rodd.connect("192.168.2.1", 915e6, address=1)
        Traceback (most recent call last):
        rodd.errors.InputError: '192.168.2.1' is not a radio's URI; write it like ip:192.168.2.1, ...
    """
    return Connection(uri, carrier, **options).start()


class Connection:
    """A node on a radio, running in threads of its own. `connect` makes one and starts it.

    Any thread may use it. If the radio vanishes, it keeps the queue and goes on when the radio is back. The
    transmitter is silenced at the end of a `with`, by `close`, after a failure, and when Python ends.

    Args:
        uri, carrier: As for `connect`.
        address: From 1 to 65534, or None to only listen, which emits nothing.
        tx_gain: In dB, from -89.75 to 0.
        rx_gain: In dB, from about 0 to 70.
        tx_latency: Seconds of samples made ahead, or None for as few as this computer's stalls allow.
        frames: Carry bare messages, as a `FrameNode`, and not packets.
        record: Write all that is received to a SigMF recording of this name.
        overwrite: Let `record` replace an existing recording.
        wait: Let `start` wait for a radio that is absent or in use, and not fail.
        on_notice: It is given each line about the radio, such as that it was lost. By default they are
            warnings of the "rodd" logger.
        settings: Any other of the node's `Settings`, such as `profile="crowd"` or `key="group.key"`.

    Attributes:
        node: The `Node` or `FrameNode`. Leave its `transmit`, `receive`, `change` and `restart` alone.
        live: What streams its samples. That class may change.

    Examples:
        >>> import rodd
        >>> radio = rodd.Connection("ip:192.168.2.1", 915e6, address=1)  # Only `start` touches the radio.
        >>> radio.send(b"hello")
        >>> radio.status().state, radio.status().queued, radio.receive(timeout=0)
        ('disconnected', 1, None)
    """

    def __init__(
        self,
        uri: str,
        carrier: float,
        *,
        address: int | None = None,
        tx_gain: float = facts.DEFAULT_TRANSMIT_GAIN,
        rx_gain: float = facts.DEFAULT_RECEIVE_GAIN,
        tx_latency: float | None = None,
        frames: bool = False,
        record: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        wait: bool = False,
        on_notice: Callable[[str], None] = _log.warning,
        **settings: Any,
    ) -> None:
        self.node: Any = (FrameNode if frames else Node)(address, carrier=carrier, **settings)
        gain = None if address is None else check_transmit_gain(tx_gain)
        radio = PlutoSettings.for_node(uri, carrier, self.node.sample_rate, gain, rx_gain, tx_latency)
        self.live = LiveNode(radio, lambda: self.node)
        self._record, self._overwrite, self._wait, self._on_notice = record, overwrite, wait, on_notice
        self._identity: Identity | None = None
        self._unread: deque[Any] = deque(maxlen=MOST_UNREAD)
        self._arrived = threading.Condition()
        self._resources = contextlib.ExitStack()
        self._started = self._closed = self._overflowing = self._failure_told = False

    def __enter__(self) -> Connection:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Any]:
        """Each thing that `receive` would give, until the connection is closed."""
        while (item := self._next(math.inf)) is not None:
            yield item

    @property
    def identity(self) -> Identity | None:
        """The radio's "model", "serial" and "firmware", and whether it is "emulated". None until `start`."""
        return self._identity

    @property
    def next_frame(self) -> int | None:
        """With `frames`, as `FrameNode.next_frame`."""
        return self._node_as(FrameNode, "next_frame").next_frame

    def start(self) -> Connection:
        """Set the radio up and begin to stream. It returns this connection, which has yet to be locked."""
        if self._started or self._closed:
            raise RoddError("a connection can be started only once")
        self._started = True
        with contextlib.ExitStack() as resources:
            resources.enter_context(self.live.open(self._on_notice if self._wait else None))
            self._identity = self.live.radio.identity()
            recorder = None if self._record is None else resources.enter_context(self._recorder(self._record))
            self._prepare_kernels()
            resources.enter_context(streaming(self.close))
            resources.callback(self.live.stop)  # Silence comes before any wait for a disk.
            self.live.start(self._keep, self._on_notice, recorder)
            self._resources = resources.pop_all()
        if self._closed:  # by another thread, meanwhile
            self.close()
        return self

    def close(self) -> None:
        """Send the call sign if there is one, silence the radio and let it go. The queue is not waited for.

        Raises:
            RoddError: The node had failed, or the recording could not be finished, and nothing has said so.
        """
        was_open, self._closed = not self._closed, True
        try:
            if was_open:
                self._sign_off()
        finally:
            self.live.stop()
            self._resources.close()
        self._raise_failure(only_once=True)

    def send(self, data: Any, *arguments: Any, **options: Any) -> Any:
        """Queue a packet, or with `frames` some messages. They wait while the radio is lost or not locked.

        Args:
            data, arguments, options: As for `Node.send` or `FrameNode.send`, whose result it returns.
        """
        self._check_running()
        return self.node.send(data, *arguments, **options)

    def publish(self, payload: bytes, *arguments: Any, **options: Any) -> bool:
        """Offer the newest value of a topic, in place of any that still waits.

        Args:
            payload, arguments, options: As for `Node.publish`, whose result it returns.
        """
        self._check_running()
        return self._node_as(Node, "publish").publish(payload, *arguments, **options)

    def receive(self, timeout: float | None = None) -> Any:
        """The oldest `Packet` not yet read, or with `frames` the oldest `Message`. None if none came in time.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Raises:
            RoddError: The connection is closed, and all that it received has been read.
        """
        seconds = math.inf if timeout is None else real_number("timeout", timeout, 0, math.inf)
        if (item := self._next(seconds)) is None:
            self._check_running()
        return item

    def receipts(self) -> list[Receipt]:
        """As `Node.receipts`."""
        return self._node_as(Node, "receipts").receipts()

    def status(self) -> Status:
        """The node's. While the radio is not there, its `state` is "disconnected"."""
        status: Status = self.node.status()
        return status if self.live.connected else replace(status, state="disconnected")

    def on_superframe(self, function: Callable[[SuperframeReport], object]) -> None:
        """See what the receiver saw, as with `Node.on_superframe`.

        Args:
            function: It runs on the decoder's thread, so a slow one costs received samples. If it raises, the
                node stops, and `send` and `receive` raise the same.
        """
        self.node.on_superframe(function)

    def _node_as(self, kind: type[_Kind], name: str) -> _Kind:
        if not isinstance(self.node, kind):
            raise InputError(f"{name} needs a connection with frames={kind is FrameNode}")
        return self.node

    def _recorder(self, name: str | os.PathLike[str]) -> Recorder:
        node = self.node
        if parse_access(node.access, node.profile):
            self._on_notice("rodd decode reads only access rodd, so this recording is for other tools")
        return Recorder(
            name,
            sample_rate=node.sample_rate,
            carrier=node.carrier,
            profile=node.profile,
            address=node.address,
            hardware="{model}, serial {serial}, firmware {firmware}".format(**self.live.radio.identity()),
            overwrite=self._overwrite,
            compact=True,
            on_notice=self._on_notice,
        )

    def _prepare_kernels(self) -> None:
        chosen = self.node.settings
        timer = threading.Timer(_SLOW_START_SECONDS, self._on_notice, [_SLOW_START])
        timer.start()
        try:
            warm_up(chosen.profile, chosen.algorithm, access=chosen.access, codebook=chosen.codebook)
        finally:
            timer.cancel()

    def _sign_off(self) -> None:
        node, live = self.node, self.live
        if not (isinstance(node, Node) and node.settings.call_sign and node.address and live.has_streamed):
            return
        node.identify()
        air_end, wall_end = live.air_time + _SIGN_OFF_AIR_SECONDS, time.monotonic() + _SIGN_OFF_WALL_SECONDS
        while node.identifying and live.can_be_waited_for:
            if live.air_time > air_end or time.monotonic() > wall_end:
                break
            time.sleep(_POLL_SECONDS / 5)
        if node.identifying or not live.connected:
            self._on_notice("stopping; the call sign could not be sent at the end")

    def _keep(self, item: Any) -> None:
        with self._arrived:
            begins = len(self._unread) == self._unread.maxlen and not self._overflowing
            self._overflowing = begins or (self._overflowing and bool(self._unread))
            self._unread.append(item)
            self._arrived.notify()
        if begins:
            self._on_notice(f"{self._unread.maxlen} things received have not been read; dropping the oldest")

    def _next(self, seconds: float) -> Any:
        """None at the end of the time, or of the connection."""
        deadline = time.monotonic() + seconds
        with self._arrived:
            while not self._unread:
                self._raise_failure()
                if self._closed or (left := deadline - time.monotonic()) <= 0:
                    return None
                self._arrived.wait(min(left, _POLL_SECONDS))
            return self._unread.popleft()

    def _check_running(self) -> None:
        self._raise_failure()
        if self._closed:
            raise RoddError(f"the connection to {self.live.settings.uri} is closed")

    def _raise_failure(self, only_once: bool = False) -> None:
        if self.live.failure and not (only_once and self._failure_told):
            self._failure_told = True
            raise self.live.failure
