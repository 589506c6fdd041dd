"""Packets between the link's queue and the proof, from the own echo, that they left in step."""

from collections import deque

from rodd.link.link import Link
from rodd.link.medium import Outgoing

_LONGEST_DOUBT = 1 << 23  # Samples. Had the echo moved, the receiver would have noticed long before.


class Outflow:
    """It tells the link of each packet once. Times are transmit indices, and one thread calls it."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.under_way: deque[Outgoing] = deque()
        self._finished: deque[tuple[float, Outgoing]] = deque()

    def __len__(self) -> int:
        """Packets that may not have left the antenna yet."""
        return len(self.under_way) + len(self._finished)

    def pull(self, superframe: int) -> Outgoing | None:
        if packet := self.link.pull(superframe):
            self.under_way.append(packet)
        return packet

    def finish(self, time: float) -> None:
        """The oldest packet under way ends in the superframe that starts at this time."""
        self._finished.append((time, self.under_way.popleft()))
        self.confirm(time - _LONGEST_DOUBT)

    def confirm(self, time: float) -> None:
        """The superframes that started before this time left in step."""
        packets = []
        while self._finished and self._finished[0][0] < time:
            packets.append(self._finished.popleft()[1])
        if packets:
            self.link.settle(packets, in_step=True)

    def abandon(self) -> None:
        """The rest may have left late, as after an underrun, or not at all."""
        if packets := [*(packet for _, packet in self._finished), *self.under_way]:
            self._finished.clear()
            self.under_way.clear()
            self.link.settle(packets, in_step=False)
