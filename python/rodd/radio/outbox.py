"""Packets that must outlive the connection, and the Node, that they were queued on."""

import threading
from collections import deque

from rodd.errors import QueueFullError
from rodd.node import Node


class Outbox:
    """Remembers each payload until `depth` more transmit blocks have followed the one that ended it."""

    def __init__(self, node: Node, depth: int) -> None:
        self._node = node
        self._lock = threading.Lock()
        self._in_radio: deque[list[bytes]] = deque(maxlen=depth)  # by the block that ended them
        self._in_node: deque[bytes] = deque()
        self._waiting: deque[bytes] = deque()  # taken back from an earlier node, and too many for this one

    def __len__(self) -> int:
        """Packets that may not have left the antenna yet."""
        with self._lock:
            return sum(map(len, self._in_radio)) + len(self._in_node) + len(self._waiting)

    def send(self, payload: bytes) -> None:
        with self._lock:
            if self._waiting:
                raise QueueFullError("the transmit queue is full")
            self._node.send(payload)
            self._in_node.append(bytes(payload))

    def note_block(self) -> None:
        """Call after each block that the node has made."""
        with self._lock:
            ended = len(self._in_node) - self._node.status().queued if self._in_node else 0
            self._in_radio.append([self._in_node.popleft() for _ in range(ended)])
            self._top_up()

    def move_to(self, node: Node) -> None:
        """Queue it all again on a new node. What may or may not have been sent is repeated, not lost."""
        with self._lock:
            doubtful = [payload for block in self._in_radio for payload in block]
            self._waiting = deque([*doubtful, *self._in_node, *self._waiting])
            self._in_radio.clear()
            self._in_node.clear()
            self._node = node
            self._top_up()

    def _top_up(self) -> None:
        while self._waiting:
            try:
                self._node.send(self._waiting[0])
            except QueueFullError:
                return
            self._in_node.append(self._waiting.popleft())
