"""The node that carries bare messages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace

from numpy.typing import ArrayLike

from rodd.air.content import Content
from rodd.air.queue import MessageQueue
from rodd.errors import InputError
from rodd.link.settings import LinkSettings
from rodd.node.base import BaseNode
from rodd.node.messages import Message, messages_in
from rodd.node.report import SuperframeReport
from rodd.receive.diagnosis import doubts_of_bare_messages
from rodd.receive.status import Status

_MISSED = "messages were not sent, because the lock was lost when their chosen frames came"
_WARNING_SECONDS = 10.0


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

    @property
    def queued(self) -> int:
        """How many messages are waiting to be sent."""
        return len(self._queue)

    @property
    def next_frame(self) -> int | None:
        """The number of the first frame that `transmit` has not decided yet, or None unless it is locked."""
        return self._queue.bookings.next_frame

    @property
    def missed(self) -> int:
        """How many messages were not sent, because the lock was lost when their chosen frames came."""
        return self._queue.bookings.missed

    def send(self, messages: ArrayLike, frame: int | None = None) -> None:
        """Queue messages for all neighbours, one for each frame. They wait until the node is locked.

        Args:
            messages: A whole number from 0 to `2**bits - 1`, or a sequence of them.
            frame: The first goes in this very frame, and the others in those after it, or not at all.
                It must not be before `next_frame`.

        Raises:
            InputError: One is out of range, a frame is taken, or the node has no address.
            QueueFullError: More than 32,768 would be waiting.
            TooLateError: That frame has been decided, or the node is not locked. After any of these errors,
                nothing was queued.
        """
        if self.address is None:
            raise InputError("a radio without an address only listens; give it one to send")
        if frame is None:
            self._queue.put(messages, singly=True)
        else:
            self._queue.book(messages, frame)

    def on_frame(self, function: Callable[[int], int]) -> None:
        """Fill each frame for which nothing is queued.

        Args:
            function: `transmit` calls it with the frame's number. It returns the message, or -1 for none.
        """
        self._queue.filler = function

    def _make_queue(self) -> None:
        if any(getattr(self.settings, field.name) != field.default for field in fields(LinkSettings)):
            raise InputError("hops, key, encrypt and call_sign are for packets: use a Node")
        self._queue = MessageQueue(self.profile)
        self._missed_before, self._warn_until = 0, 0.0

    def _make_content(self) -> Content:
        return self._modem.message_content(self._queue)

    def _read(self, report: SuperframeReport) -> list[Message]:
        return messages_in(report.decoded)

    def _annotate(self, status: Status) -> Status:
        if self.missed > self._missed_before:
            self._missed_before, self._warn_until = self.missed, status.time + _WARNING_SECONDS
        warnings = (*status.warnings, _MISSED) if status.time < self._warn_until else status.warnings
        return replace(status, queued=self.queued, warnings=(*warnings, *doubts_of_bare_messages(status)))
