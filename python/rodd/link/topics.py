"""What a published update tells the relays: its topic, and how much longer it may wait.

Both go in the header's `follows` field. Nobody is asked to acknowledge an update, so a radio that does not
know of topics ignores that field, and relays the update as it does an IP datagram.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass

from rodd.link.header import MAX_FOLLOWS, Body

MOST_TOPICS = 511

_LIFETIMES, _SHORTEST, _STEPS_AN_OCTAVE = 128, 0.02, 8  # That is 20 ms to 20 minutes, within 9%.
_REMEMBERED = 16_384


@dataclass(frozen=True)
class Tag:
    topic: int  # 1 to MOST_TOPICS
    lifetime: float  # seconds

    @classmethod
    def of(cls, body: Body) -> Tag | None:
        """None unless it is an update that may be relayed."""
        topic, step = divmod(body.follows, _LIFETIMES)
        if not (topic and body.flood and body.flood.droppable) or body.asked or body.confirm:
            return None
        return cls(topic, _SHORTEST * 2 ** (step / _STEPS_AN_OCTAVE))

    @property
    def field(self) -> int:
        """The lifetime is rounded down."""
        step = _STEPS_AN_OCTAVE * math.log2(max(self.lifetime / _SHORTEST, 1)) + 1e-9
        return self.topic * _LIFETIMES + int(min(step, _LIFETIMES - 1))


class TopicNumbers:
    """A number for each of the user's topics. When they run out, the one unused for longest is taken."""

    def __init__(self) -> None:
        self._numbers: OrderedDict[Hashable, int] = OrderedDict()

    def of(self, topic: Hashable) -> int:
        numbers = self._numbers
        if topic not in numbers:
            numbers[topic] = (
                len(numbers) + 1 if len(numbers) < MOST_TOPICS else numbers.popitem(last=False)[1]
            )
        numbers.move_to_end(topic)
        return numbers[topic]


class NewestUpdates:
    """Updates take different paths, so an old one can come after the one that replaced it."""

    def __init__(self) -> None:
        self._newest: OrderedDict[tuple[int, int], int] = OrderedDict()

    def admit(self, origin: int, topic: int, number: int) -> bool:
        # A number far from the last is of a restarted origin.
        if 0 < self._newest.get((origin, topic), number) - number <= MAX_FOLLOWS:
            return False
        self._newest[origin, topic] = number
        self._newest.move_to_end((origin, topic))
        if len(self._newest) > _REMEMBERED:
            self._newest.popitem(last=False)
        return True
