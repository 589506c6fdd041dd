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

    def count(self, sequence: int) -> None:
        # Sequence 0 after a gap is far more often a restarted radio than a loss.
        if self._last is not None and sequence:
            self._outcomes.extend([False] * min((sequence - self._last - 1) % self._sequences, _WINDOW))
        self._last = sequence
        self._outcomes.append(True)
        self.value = sum(self._outcomes) / len(self._outcomes)
