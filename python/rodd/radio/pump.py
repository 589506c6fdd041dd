"""The two threads that keep one connection's buffers moving, whatever the rest of the program is doing."""

import contextlib
import math
import queue
import threading
from collections.abc import Callable, Iterator

from rodd.radio.interface import Block, Device, RadioError, RadioSettings
from rodd.radio.pacing import Pacer

# A longer backlog stays in the radio's own buffers, which say so when they overflow.
_QUEUED_SECONDS = 0.064
_SECONDS_BETWEEN_CHECKS = 0.5
_POLL_SECONDS = 0.1


class Pump:
    """`source` makes each transmit block, or is None to listen. `on_flags` gets (underrun, overflow).

    Without a `pacer`, a block is made as soon as the radio has room for it.
    """

    def __init__(
        self,
        radio: Device,
        settings: RadioSettings,
        source: Callable[[], Block] | None,
        on_flags: Callable[[bool, bool], None],
        pacer: Pacer | None = None,
    ) -> None:
        blocks_a_second = settings.sample_rate / settings.block_size
        self._blocks_between_checks = math.ceil(_SECONDS_BETWEEN_CHECKS * blocks_a_second)
        self._radio = radio
        self._source, self._pacer = source, pacer
        self._on_flags = on_flags
        self._received: queue.Queue[Block] = queue.Queue(max(round(_QUEUED_SECONDS * blocks_a_second), 1))
        self._ended = threading.Event()
        self._failures: list[Exception] = []
        jobs = [self._collect] if source is None else [self._collect, self._feed]
        self.threads = [threading.Thread(target=self._guard, args=(job,), daemon=True) for job in jobs]
        for thread in self.threads:
            thread.start()

    def blocks(self) -> Iterator[Block]:
        """Received samples, until `end` is called. Raises whatever stopped either thread."""
        while not self._ended.is_set():
            with contextlib.suppress(queue.Empty):
                yield self._received.get(timeout=_POLL_SECONDS)
        if self._failures:
            raise self._failures[0]

    def end(self) -> None:
        self._ended.set()

    def close(self) -> None:
        """End, and leave the radio silent and closed."""
        self.end()
        for thread in self.threads:
            thread.join()
        self._radio.close()

    def _guard(self, job: Callable[[], None]) -> None:
        try:
            job()
        except Exception as error:
            self._failures.append(error)
        finally:
            self.end()

    def _feed(self) -> None:
        self._guard(self._transmit_blocks)
        # From here, so that silence waits for neither a busy decoder nor the other thread.
        with contextlib.suppress(RadioError):
            self._radio.silence()
        self._radio.stop_transmitting()

    def _transmit_blocks(self) -> None:
        assert self._source is not None
        while not self._ended.is_set():
            if self._pacer and (seconds := self._pacer.wait()) > 0:
                self._ended.wait(seconds)
                continue
            self._radio.transmit(block := self._source())
            if self._pacer:
                self._pacer.note_written(len(block))

    def _collect(self) -> None:
        count = 0
        while not self._ended.is_set():
            block = self._radio.receive()
            if self._pacer:
                self._pacer.note_received(len(block))
            self._hand_over(block)
            count += 1
            if count % self._blocks_between_checks == 0:
                flags = self._radio.take_flags()
                # The first reading holds whatever happened before, and while the buffers filled.
                if count > self._blocks_between_checks and not self._ended.is_set():
                    self._on_flags(*flags)
        self._radio.stop_receiving()

    def _hand_over(self, block: Block) -> None:
        while not self._ended.is_set():
            with contextlib.suppress(queue.Full):
                return self._received.put(block, timeout=_POLL_SECONDS)
