"""How many of a neighbour's packets arrive, going by the gaps in their sequence numbers."""

from collections import deque

_WINDOW = 100  # packets


class DeliveryRate:
    def __init__(self, sequences: int) -> None:
        self._sequences = sequences
        self._outcomes: deque[bool] = deque(maxlen=_WINDOW)
        self._last: int | None = None
        self.value: float | None = None

    @property
    def least_loss(self) -> float:
        """The share that is lost, but for one packet, which may be chance."""
        return max(self._outcomes.count(False) - 1, 0) / max(len(self._outcomes), 1)

    def count(self, sequence: int, is_readable: bool = True) -> None:
        """A packet that cannot be read, as under another key, is as good as lost."""
        if self._last is not None:
            # The numbers went on from the last, or began again from 0 at a restart: whichever loses fewer.
            lost = min((sequence - self._last - 1) % self._sequences, sequence, _WINDOW)
            self._outcomes.extend([False] * lost)
        self._last = sequence
        self._outcomes.append(is_readable)
        self.value = sum(self._outcomes) / len(self._outcomes)
