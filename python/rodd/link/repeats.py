"""Telling a plain packet's repeat from a new one, though it has no number that outlasts a restart."""

import zlib
from collections import OrderedDict

from rodd.link.header import SUPERFRAMES

# In superframes. Lost samples can put a packet this much before its place, and a restart takes longer.
_SLIP = 8
_SPAN = 256  # A sender is in doubt of no packet that is older.
_LEAST, _MOST = 8, 1 << 15  # packets


class RecentPackets:
    """One neighbour's. A repeat is known by its sequence number and bytes, and by when it was first sent."""

    def __init__(self) -> None:
        self._superframes: OrderedDict[tuple[int, int], int] = OrderedDict()

    def note(self, sequence: int, payload: bytes, superframe: int) -> None:
        recent, name = self._superframes, (sequence, zlib.crc32(payload))
        recent[name] = superframe
        recent.move_to_end(name)
        while len(recent) > _MOST or (
            len(recent) > _LEAST and abs(superframe - next(iter(recent.values()))) > _SPAN
        ):
            recent.popitem(last=False)

    def has(self, sequence: int, payload: bytes, superframe: int | None) -> bool:
        if (heard := self._superframes.get((sequence, zlib.crc32(payload)))) is None:
            return False
        return superframe is None or (heard - superframe + _SLIP) % SUPERFRAMES < _SPAN
