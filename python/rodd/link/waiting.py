"""A payload that has not had its turn yet."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

from rodd.link.header import Body, Flood, Repeat
from rodd.link.relay import Sighting


@dataclass(frozen=True, eq=False)
class Waiting:
    payload: bytes
    ticket: int | None = None  # for a receipt
    confirm: bool = False
    expires: float = math.inf
    topic: int | None = None  # of a published update
    to: int | None = None  # the one neighbour for which it is repaired, briefly
    order: Hashable = None  # Those with the same, other than None, are delivered in order.
    flood: Flood | None = None
    relayed: tuple[Body, Sighting] | None = None
    repeat: Repeat | None = None

    @property
    def is_repaired(self) -> bool:
        """Whether it is sent again if it is lost. An update is not: the next one makes up for it."""
        return self.topic is None and bool(self.confirm or self.to or self.flood)

    @property
    def is_ordered_datagram(self) -> bool:
        return bool(self.to) and self.order is not None
