"""One radio's link: a queue that its modem pulls from, and the packets that the modem hands up."""

import threading
from collections import deque

from rodd.errors import QueueFullError
from rodd.link.delivery import DeliveryRate
from rodd.link.medium import Incoming, Medium, Outgoing
from rodd.link.packets import Packet, check_payload

_MOST_REPEATED = 1024  # packets


class Link:
    """Any thread may call any method."""

    medium: Medium

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queue: deque[Outgoing] = deque()
        self._sequence = self.backlog = 0
        self._deliveries: dict[int, DeliveryRate] = {}
        self._newest: dict[int, int] = {}

    @property
    def queued(self) -> int:
        return len(self._queue)

    def send(self, payload: bytes) -> None:
        payload = check_payload(payload)
        with self._lock:
            if self.backlog + self.medium.cost(len(payload)) > self.medium.queue_limit:
                raise QueueFullError(
                    f"the transmit queue is full ({self.backlog} {self.medium.unit} are waiting)"
                )
            self._queue.append(Outgoing(self._sequence, payload))
            self._sequence += 1
            self.backlog += self.medium.cost(len(payload))

    def pull(self, superframe: int) -> Outgoing | None:
        with self._lock:
            if not self._queue:
                return None
            self.backlog -= self.medium.cost(len(self._queue[0].data))
            return self._queue.popleft()

    def settle(self, packets: list[Outgoing], in_step: bool) -> None:
        with self._lock:
            for packet in () if in_step else reversed(packets):
                packet.is_repeat = True
                self._queue.appendleft(packet)
                self.backlog += self.medium.cost(len(packet.data))

    def receive(self, arrivals: list[Incoming]) -> list[Packet]:
        packets = []
        for one in arrivals:
            behind = (self._newest.get(one.via, one.sequence - 1) - one.sequence) % self.medium.sequences
            if not (one.is_repeat and behind < _MOST_REPEATED):
                self._newest[one.via] = one.sequence
                self._deliveries.setdefault(one.via, DeliveryRate(self.medium.sequences)).count(one.sequence)
                packets.append(Packet(one.via, one.data, one.snr_db, one.frequency_offset, one.frame))
        return packets

    def delivery_rate(self, address: int) -> float | None:
        return delivery.value if (delivery := self._deliveries.get(address)) else None
