"""Plays prepared samples from a radio, through the same loop and safeguards as a node."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from rodd.errors import RoddError
from rodd.radio.interface import Block, RadioSettings
from rodd.radio.live import LiveNode
from rodd.radio.process import streaming

LATENCY = 0.4  # Seconds of samples to keep ahead. Nothing waits for them, so it can be long.


class Player:
    """It sends zeros until it is given something to `play`, and is silent once it has been left.

    A node goes on when its radio comes back. A player does not, since the signal would have a gap in it.
    """

    def __init__(self, settings: RadioSettings, on_notice: Callable[[str], None]) -> None:
        self.live = LiveNode(settings, lambda: self)
        self._on_notice, self._loss = on_notice, ""
        self._lock = threading.Lock()
        self._chunks: Iterator[Block] = iter(())
        self._held: Block = np.zeros(0, np.complex64)
        self._made = self._began = self._ended = 0  # in samples
        self._in_buffers = round(1.25 * settings.transmit_latency * settings.sample_rate)

    def __enter__(self) -> Player:
        with contextlib.ExitStack() as stack:
            stack.enter_context(streaming(self.live.stop))
            stack.enter_context(self.live).start(lambda item: None, self._notify)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def play(self, chunks: Iterable[Block]) -> None:
        """In place of whatever it was playing. Full scale is 1.0."""
        with self._lock:
            self._chunks, self._held = iter(chunks), self._held[:0]
            self._began = self._ended = self._made

    @property
    def seconds(self) -> float:
        """How long ago, at least, the first of the samples left the antenna. Until then it is negative."""
        return (self._made - self._began - self._in_buffers) / self.live.settings.sample_rate

    @property
    def has_finished(self) -> bool:
        return self._made > self._ended + self._in_buffers

    def check(self) -> None:
        """Raises whatever has stopped it."""
        if self.live.failure:
            raise self.live.failure
        if self._loss:
            raise RoddError(self._loss)

    def transmit(self, count: int) -> Block:
        with self._lock:
            while len(self._held) < count and (chunk := next(self._chunks, None)) is not None:
                self._held = np.concatenate([self._held, chunk])
            samples, self._held = self._held[:count], self._held[count:]
            if len(samples):
                self._ended = self._made + len(samples)
            self._made += count
        return np.pad(samples, (0, count - len(samples)))

    def receive(self, samples: Block) -> list[Any]:
        return []

    def _notify(self, text: str) -> None:
        if not self.live.connected:
            self._loss = f"lost the radio at {self.live.settings.uri} while it was playing"
            self.live.stop()
        elif not text.startswith("clipping"):  # It does not listen, so that does no harm.
            self._on_notice(f"the player: {text}")
