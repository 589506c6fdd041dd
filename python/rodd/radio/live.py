"""A node on a radio, kept running through whatever happens to the connection."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar, cast

from rodd.capture.recording import Recorder
from rodd.errors import InputError
from rodd.node import BaseNode, Node
from rodd.radio.health import Health
from rodd.radio.interface import Block, Device, RadioError, RadioSettings, Streamer
from rodd.radio.pacing import Pacer
from rodd.radio.priority import run_behind_others
from rodd.radio.pump import Pump
from rodd.receive.status import Status

_RETRY_SECONDS = 0.5

_Node = TypeVar("_Node", bound=Streamer)


class LiveNode(Generic[_Node]):
    """Entering sets the radio up, unless `open` has, and raises if that fails.

    From `start` it runs in threads of its own, until it is left, stopped, or `failure` is set. A radio that
    comes back has lost its timing, so a `Node` or `FrameNode` is then restarted, and keeps its queue. Any
    other Streamer is made again by `new_node`. `send`, `status`, `address` and `unsent` need a `Node`.
    """

    def __init__(self, settings: RadioSettings, new_node: Callable[[], _Node]) -> None:
        self.settings = settings
        self.air_time = 0.0  # seconds of samples decoded
        self.connected = False
        self.failure: Exception | None = None
        self._new_node = new_node
        self.node = new_node()
        self._transmit_gain = settings.transmit_gain
        self._transmits = settings.transmit_gain is not None
        self._connecting = threading.Lock()  # also held to set the gain, or to close
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._pump: Pump | None = None
        self.pacer: Pacer | None = None
        self._decoding_thread: threading.Thread | None = None

    def __enter__(self) -> LiveNode[_Node]:
        return self if self.connected else self.open()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def open(self, on_absent: Callable[[str], None] | None = None) -> LiveNode[_Node]:
        """Set the radio up. With `on_absent`, tell that why it cannot be reached, and wait until it can."""
        told = None
        while True:
            try:
                self._connect()
                return self
            except RadioError as error:
                if on_absent is None:
                    raise
                if str(error) != told:
                    told = str(error)
                    on_absent(f"waiting for the radio: {error}")
                if self._stopping.wait(_RETRY_SECONDS):
                    raise

    def start(
        self,
        on_packet: Callable[[Any], None],
        on_notice: Callable[[str], None],
        recorder: Recorder | None = None,
    ) -> None:
        """`on_packet` gets each thing that the node's `receive` returns.

        It runs on the decoder's thread, at a lowered priority. A slow callback costs received samples, but
        never starves the transmitter.
        """
        self._on_packet, self._on_notice = on_packet, on_notice
        self.recorder = recorder  # Another may be put in its place while it runs.
        self.health = Health(on_notice)
        for warning in self.settings.warnings():
            on_notice(warning)
        self._thread.start()

    def stop(self) -> None:
        """Returns once the transmitter is silent."""
        self._stopping.set()
        if self._pump:
            self._pump.end()
        if self._is_in_callback:
            return  # It cannot wait for itself.
        if self._thread.is_alive():
            self._thread.join()
        with self._connecting:
            if self.connected:
                self.radio.close()
            self.connected = False

    @property
    def has_streamed(self) -> bool:
        return self._pump is not None

    @property
    def can_be_waited_for(self) -> bool:
        """Whether samples go on moving while this thread waits."""
        return self.connected and self._thread.is_alive() and not self._is_in_callback

    @property
    def _is_in_callback(self) -> bool:
        own = (self._thread, self._decoding_thread, *(self._pump.threads if self._pump else ()))
        return threading.current_thread() in own

    def set_transmit_gain(self, gain: float) -> None:
        """From now on, and after any reconnection. Samples that the radio already holds are affected too."""
        if not self._transmits:
            raise InputError("this radio only listens, so it has no transmit gain")
        with self._connecting:
            if self.connected:
                # The streams will find a lost connection too.
                with contextlib.suppress(RadioError):
                    self.radio.set_transmit_gain(gain)
            self._transmit_gain = gain

    def send(self, payload: bytes) -> None:
        cast(Node, self.node).send(payload)

    def status(self) -> Status:
        return cast(Node, self.node).status()

    @property
    def address(self) -> int | None:
        return cast(Node, self.node).address

    @property
    def unsent(self) -> int:
        """Packets that may not have left the antenna yet."""
        return cast(Node, self.node).unsent

    @property
    def pluto(self) -> Device:
        """Another name for `radio`."""
        return self.radio

    def _connect(self) -> None:
        with self._connecting, contextlib.ExitStack() as on_failure:
            self.radio = self.settings.open()
            on_failure.callback(self.radio.close)
            if self._transmit_gain is not None:
                self.radio.set_transmit_gain(self._transmit_gain)
            on_failure.pop_all()
            self.connected = True

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._stream()
                self._reconnect()
        except Exception as error:
            self.failure = error

    def _stream(self) -> None:
        """Until stopped, or until the radio is lost."""
        source = functools.partial(self.node.transmit, self.settings.block_size)
        settings, node = self.settings, self.node
        if settings.adapts_latency and self._transmits and isinstance(node, BaseNode):
            self.pacer = Pacer(settings.sample_rate, settings.transmit_latency, lambda: node.echo_offset)
        self._pump = Pump(
            self.radio, settings, source if self._transmits else None, self._note_flags, self.pacer
        )
        try:
            run_behind_others(functools.partial(self._decode_all, self._pump.blocks()))
        except RadioError as error:
            self.connected = False
            if not self._stopping.is_set():
                self._on_notice(
                    f"lost the radio at {self.settings.uri}: {error}; "
                    "waiting for it to come back, and keeping what is queued"
                )
        finally:
            with self._connecting:
                self._pump.close()

    def _decode_all(self, blocks: Iterable[Block]) -> None:
        self._decoding_thread = threading.current_thread()
        for samples in blocks:
            if self._stopping.is_set():
                break
            self._decode(samples)

    def _decode(self, samples: Block) -> None:
        if self.recorder:
            self.recorder.write(samples)
        self.health.note_samples(samples, self._transmits)
        began, seconds = time.thread_time(), len(samples) / self.settings.sample_rate
        packets = self.node.receive(samples)
        self.health.note_work(time.thread_time() - began, seconds, self._neighbors)
        for packet in packets:
            self._on_packet(packet)
        self.air_time += seconds

    def _reconnect(self) -> None:
        if self._stopping.is_set():
            return
        if isinstance(self.node, BaseNode):
            self.node.restart()
        else:
            self.node = self._new_node()
        if self.recorder:
            self.recorder.mark_gap()
        while not self.connected and not self._stopping.wait(_RETRY_SECONDS):
            with contextlib.suppress(RadioError):
                self._connect()
                self._on_notice(f"the radio at {self.settings.uri} is back")

    def _neighbors(self) -> int:
        return len(self.node.status().neighbors) if isinstance(self.node, BaseNode) else 0

    def _note_flags(self, underrun: bool, overflow: bool) -> None:
        if underrun and self.pacer:
            self.pacer.note_underrun()
        self.health.note_flags(underrun, overflow, self.air_time)
