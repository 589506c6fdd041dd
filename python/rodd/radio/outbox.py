"""Packets that must outlive the connection, and the node, that they were queued on."""

import copy
import threading
from collections import deque
from typing import Any

from rodd.errors import QueueFullError
from rodd.radio.interface import Block


class Outbox:
    """Remembers each payload until `depth` more transmit blocks have followed the one that ended it.

    To be sent on, `node` needs `send` and `status().queued`. That may count anything, such as messages.
    """

    def __init__(self, node: Any, depth: int) -> None:
        self.node = node
        self._lock = threading.Lock()
        self._in_radio: deque[list[Any]] = deque(maxlen=depth)  # by the block that ended them
        self._in_node: deque[tuple[Any, int]] = deque()  # each with what it added to the node's count
        self._counted = 0  # the sum of those
        self._used = False  # A node that is never sent on need not have `status`.
        self._waiting: deque[Any] = deque()  # taken back from an earlier node, and too many for this one

    def __len__(self) -> int:
        """Packets that may not have left the antenna yet."""
        with self._lock:
            # A wide node takes packets back into its queue after an underrun.
            taken_back = max(self.node.status().queued - self._counted, 0) if self._used else 0
            return sum(map(len, self._in_radio)) + len(self._in_node) + len(self._waiting) + taken_back

    def send(self, payload: Any) -> None:
        with self._lock:
            if self._waiting:
                raise QueueFullError("the transmit queue is full")
            self._queue(bytes(payload) if isinstance(payload, memoryview) else copy.copy(payload))

    def transmit(self, count: int) -> Block:
        """The node's next block."""
        with self._lock:
            samples = self.node.transmit(count)
            ended = []
            left = self.node.status().queued if self._in_node else 0
            while self._in_node and self._counted - self._in_node[0][1] >= left:
                payload, added = self._in_node.popleft()
                self._counted -= added
                ended.append(payload)
            self._in_radio.append(ended)
            self._top_up()
        return samples

    def move_to(self, node: Any) -> None:
        """Queue it all again on a new node. What may or may not have been sent is repeated, not lost."""
        with self._lock:
            doubtful = [payload for block in self._in_radio for payload in block]
            self._waiting = deque([*doubtful, *(payload for payload, _ in self._in_node), *self._waiting])
            self._in_radio.clear()
            self._in_node.clear()
            self.node, self._counted = node, 0
            self._top_up()

    def _queue(self, payload: Any) -> None:
        before = self.node.status().queued
        self.node.send(payload)
        added = self.node.status().queued - before
        self._in_node.append((payload, added))
        self._counted += added
        self._used = True

    def _top_up(self) -> None:
        while self._waiting:
            try:
                self._queue(self._waiting[0])
            except QueueFullError:
                return
            self._waiting.popleft()
