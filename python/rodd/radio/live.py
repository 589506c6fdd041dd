"""A Node on a Pluto, kept running through whatever happens to the connection."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable

from rodd.air.status import Status
from rodd.link.packets import Packet
from rodd.node import Node
from rodd.radio.health import Health
from rodd.radio.outbox import Outbox
from rodd.radio.pluto import Pluto, PlutoSettings
from rodd.radio.pluto_connect import RadioError, claim
from rodd.radio.pluto_facts import KERNEL_BUFFERS
from rodd.radio.pump import Block, Pump

_RETRY_SECONDS = 0.5
# From a block being made to a neighbour having it: the radio's buffers, one on its way, and a superframe.
_BLOCKS_IN_FLIGHT = KERNEL_BUFFERS + 4


class LiveNode:
    """Runs in threads of its own between `start` and `stop`, or until `failure` is set.

    `new_node` is called for each connection, since a radio that comes back has lost its timing, and a node
    that still thought itself locked would send its queue to nobody. The callbacks are called from those
    threads. One that is slow costs received samples, but never starves the transmitter.
    """

    def __init__(
        self,
        settings: PlutoSettings,
        new_node: Callable[[], Node],
        on_packet: Callable[[Packet], None],
        on_notice: Callable[[str], None],
    ) -> None:
        self.settings = settings
        self.health = Health(on_notice)
        self.air_time = 0.0  # seconds of samples decoded
        self.connected = False
        self.failure: Exception | None = None
        self._new_node = new_node
        self._on_packet = on_packet
        self._on_notice = on_notice
        self._node = new_node()
        self._outbox = Outbox(self._node, _BLOCKS_IN_FLIGHT)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._held = contextlib.ExitStack()

    def __enter__(self) -> LiveNode:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Raises if the radio cannot be reached or set up: only one that has worked is waited for."""
        with contextlib.ExitStack() as held:
            held.enter_context(claim(self.settings.uri) or contextlib.nullcontext())
            self._connect()
            self._held = held.pop_all()
        self._thread.start()

    def stop(self) -> None:
        """Returns once the transmitter is silent."""
        self._stopping.set()
        with self._held:
            if self._thread.is_alive():
                self._pump.end()
                self._thread.join()

    def send(self, payload: bytes) -> None:
        self._outbox.send(payload)

    @property
    def unsent(self) -> int:
        """Packets that may not have left the antenna yet."""
        return len(self._outbox)

    def status(self) -> Status:
        return self._node.status()

    def _connect(self) -> None:
        with contextlib.ExitStack() as on_failure:
            self.pluto = on_failure.enter_context(Pluto(self.settings.uri))
            self.pluto.configure(self.settings)
            source = None if self.settings.transmit_gain is None else self._next_block
            self._pump = Pump(self.pluto, source, self._check_health)
            on_failure.pop_all()
        self.connected = True

    def _run(self) -> None:
        try:
            while self._decode_until_lost():
                self._node = self._new_node()
                self._outbox.move_to(self._node)
                if not self._reconnect():
                    break
        except Exception as error:
            self.failure = error

    def _decode_until_lost(self) -> bool:
        try:
            for samples in self._pump.blocks():
                if self._stopping.is_set():
                    break
                for packet in self._node.receive(samples):
                    self._on_packet(packet)
                self.air_time += len(samples) / self.settings.sample_rate
        except RadioError as error:
            self.connected = False
            if not self._stopping.is_set():
                self._on_notice(
                    f"lost the radio at {self.settings.uri}: {error}; "
                    "waiting for it to come back, and keeping what is queued"
                )
        finally:
            self._pump.close()
        return not self._stopping.is_set()

    def _reconnect(self) -> bool:
        while not self._stopping.wait(_RETRY_SECONDS):
            with contextlib.suppress(RadioError):
                self._connect()
            if self.connected:
                self._on_notice(f"the radio at {self.settings.uri} is back")
                return True
        return False

    def _next_block(self) -> Block:
        samples = self._node.transmit(self.settings.block_size)
        self._outbox.note_block()
        return samples

    def _check_health(self, underrun: bool, overflow: bool) -> None:
        self.health.note_flags(underrun, overflow, self.air_time)
        self.health.note_clipping(self.status().clipping, self.settings.transmit_gain is not None)
