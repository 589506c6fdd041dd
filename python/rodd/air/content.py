"""What a transmitter puts between its sync burst and its beacon."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.clock import Clock
from rodd.air.control import NO_MESSAGE, Mode, Plan
from rodd.air.queue import MessageQueue
from rodd.codebook import Codebook, table_of

Spell = Callable[[int, int], NDArray[Any]]  # a frame's symbols, from its message and its number

_KEPT_CODEWORDS = 1024  # Spelling one out costs a twentieth of all that a node does in a frame.


@dataclass(frozen=True)
class Wave:
    """Part of a superframe that is not made of pulses."""

    first: int  # the transmit index of samples[0]
    samples: NDArray[np.complex64]

    def add_to(self, samples: NDArray[np.complex64], position: int) -> None:
        part = self.samples[max(position - self.first, 0) : max(position + len(samples) - self.first, 0)]
        samples[max(self.first - position, 0) :][: len(part)] += part


class Content:
    """Bare messages from `queue`.

    They go as the book's codewords, unless there is another way to `spell` them.
    """

    def __init__(self, book: Codebook, spell: Spell | None = None, queue: MessageQueue | None = None) -> None:
        self.address, self.profile, table = book.address, book.profile, table_of(book)
        codeword = functools.lru_cache(_KEPT_CODEWORDS)(
            lambda message: table.codewords(np.array([message]))[0]
        )
        self.spell: Spell = spell or (lambda message, frame: codeword(message))
        self.symbol_type = np.complex64 if spell else np.int8
        self.queue = MessageQueue(book.profile) if queue is None else queue

    def interrupt(self) -> None:
        """Data may not go on from where it is."""
        self.queue.rewind()

    def close(self) -> None:
        """The radio has vanished, with whatever it held."""
        self.interrupt()

    def wave(self, plan: Plan, clock: Clock, phase: float) -> Wave | None:
        """What goes between the sync burst and the first frame."""
        return None

    def message(self, plan: Plan, clock: Clock, frame: int) -> int:
        return self.queue.take(frame) if plan.mode == Mode.DATA else NO_MESSAGE
