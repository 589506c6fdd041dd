"""Packets between the link's queue and the proof, from the own echo, that they left in step."""

from collections import deque

from rodd.link.medium import Outgoing, PacketSource

_LONGEST_DOUBT = 1 << 23  # Samples. Had the echo moved, the receiver would have noticed long before.
_LATELY = 1 << 20  # samples; outlasts what a neighbour's radio may hold undecoded


class Outflow:
    """It tells the link of each packet once, but for `close`. Times are transmit indices; one thread."""

    def __init__(self, source: PacketSource) -> None:
        self.source = source
        self.under_way: deque[Outgoing] = deque()
        self._finished: deque[tuple[float, Outgoing]] = deque()
        self._lately: deque[tuple[float, Outgoing]] = deque()  # These left in step.

    def __len__(self) -> int:
        """Packets that may not have left the antenna yet."""
        return len(self.under_way) + len(self._finished)

    def pull(self, superframe: int) -> Outgoing | None:
        if packet := self.source.pull(superframe):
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
            self._lately.append(self._finished.popleft())
            packets.append(self._lately[-1][1])
        while self._lately and self._lately[0][0] < time - _LATELY:
            self._lately.popleft()
        if packets:
            self.source.settle(packets, in_step=True)

    def abandon(self) -> None:
        """The rest may have left late, as after an underrun, or not at all."""
        if packets := [*(packet for _, packet in self._finished), *self.under_way]:
            self._finished.clear()
            self.under_way.clear()
            self.source.settle(packets, in_step=False)

    def close(self) -> None:
        """The radio has vanished. Others on its hub or supply may have too, with its last packets unread."""
        self._finished.extendleft(reversed(self._lately))
        self._lately.clear()
        self.abandon()
