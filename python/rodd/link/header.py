"""The link's header, version 1 (docs/link-reference.md). A plain packet has none."""

from __future__ import annotations

from dataclasses import dataclass

from rodd.link.packets import MAX_PAYLOAD

# First bytes. Any under REPEAT is the flags of a Body, and any over ENCRYPTED is kept for later versions.
REPEAT, AUTHENTICATED, ENCRYPTED = 0x80, 0x81, 0x82
BLOCK = 16  # numbers in one acknowledgement
MAX_HOPS, MAX_LISTED, MAX_FOLLOWS = 15, 24, 0xFFFF
LONGEST_ACK = 11  # bytes
SUPERFRAMES = 1 << 24

_NUMBERED, _CONFIRM, _ASKED, _FOLLOWS, _FLOOD, _ACKS, _REPORT = (1 << bit for bit in range(7))
_DROPPABLE, _ANY_RELAY = 0x80, 0x7F
_SERVED, _ASKED_TO_REPORT = 0x80, 0x40


class MalformedError(ValueError):
    pass


@dataclass(frozen=True)
class Ack:
    """Bit i of each mask is about the origin's packet `first` + i."""

    origin: int
    first: int
    delivered: int
    held: int = 0  # It has them, but they wait for an earlier one.


@dataclass(frozen=True)
class Flood:
    origin: int
    hops: int  # counting the link that it is crossing
    limit: int
    relays: tuple[int, ...] | None = None  # who is to pass it on; with None, each decides
    droppable: bool = False


@dataclass(frozen=True)
class Heard:
    """A neighbour in a radio's report."""

    address: int
    level: int  # how well the radio hears it
    is_served: bool = False  # the radio passes floods on to it
    is_asked: bool = False  # the radio lacks its report


@dataclass(frozen=True)
class Body:
    payload: bytes = b""
    number: int = 0  # with its origin, names the payload wherever and however often it is sent
    confirm: bool = False  # every radio that hears it is to acknowledge it
    asked: tuple[int, ...] = ()  # or only these are
    follows: int = 0  # it is not to be delivered before the packet this many numbers back
    flood: Flood | None = None
    acks: tuple[Ack, ...] = ()
    report: tuple[Heard, ...] = ()

    def to_bytes(self) -> bytes:
        parts = {
            _NUMBERED: self.payload and _pack(self.number, 5),
            _ASKED: self.asked and bytes([len(self.asked)]) + _addresses(self.asked),
            _FOLLOWS: self.follows and _pack(self.follows, 2),
            _FLOOD: self.flood and _flood_bytes(self.flood),
            _ACKS: self.acks and bytes([len(self.acks)]) + b"".join(map(_ack_bytes, self.acks)),
            _REPORT: self.report and bytes([len(self.report)]) + b"".join(map(_heard_bytes, self.report)),
        }
        given = {flag: part for flag, part in parts.items() if isinstance(part, bytes) and part}
        return b"".join([bytes([sum(given) | _CONFIRM * self.confirm]), *given.values(), self.payload])

    @classmethod
    def parse(cls, data: bytes) -> Body:
        reader = _Reader(data)
        flags = reader.number(1)
        number = reader.number(5) if flags & _NUMBERED else 0
        asked = reader.addresses(reader.number(1)) if flags & _ASKED else ()
        follows = reader.number(2) if flags & _FOLLOWS else 0
        flood = reader.flood() if flags & _FLOOD else None
        acks = tuple(reader.ack() for _ in range(reader.number(1))) if flags & _ACKS else ()
        entries = range(reader.number(1) if flags & _REPORT else 0)
        report = tuple(reader.heard() for _ in entries)
        payload = reader.rest()
        if flags >= REPEAT or bool(payload) != bool(flags & _NUMBERED):
            raise MalformedError
        return cls(payload, number, bool(flags & _CONFIRM), asked, follows, flood, acks, report)


@dataclass(frozen=True)
class Repeat:
    """A plain packet that may not have left in step, with the numbers that it had then."""

    sequence: int
    superframe: int
    payload: bytes

    def to_bytes(self) -> bytes:
        numbers = _pack(self.sequence % (1 << 16), 2) + _pack(self.superframe % SUPERFRAMES, 3)
        return bytes([REPEAT]) + numbers + self.payload

    @classmethod
    def parse(cls, data: bytes) -> Repeat:
        reader = _Reader(data[1:])
        repeat = cls(reader.number(2), reader.number(3), reader.rest())
        if not repeat.payload:
            raise MalformedError
        return repeat


def _pack(number: int, size: int) -> bytes:
    return number.to_bytes(size, "big")


def _addresses(addresses: tuple[int, ...]) -> bytes:
    return b"".join(_pack(address, 2) for address in addresses)


def _flood_bytes(flood: Flood) -> bytes:
    count = _ANY_RELAY if flood.relays is None else len(flood.relays)
    fields = bytes([flood.hops << 4 | flood.limit, count | _DROPPABLE * flood.droppable])
    return _pack(flood.origin, 2) + fields + _addresses(flood.relays or ())


def _ack_bytes(ack: Ack) -> bytes:
    held = _pack(ack.held, 2) if ack.held else b""
    return _pack(ack.origin, 2) + _pack(ack.first | bool(held), 5) + _pack(ack.delivered, 2) + held


def _heard_bytes(heard: Heard) -> bytes:
    flags = _SERVED * heard.is_served | _ASKED_TO_REPORT * heard.is_asked
    return _pack(heard.address << 8 | flags | heard.level, 3)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def number(self, size: int) -> int:
        self._at += size
        if self._at > len(self._data):
            raise MalformedError
        return int.from_bytes(self._data[self._at - size : self._at], "big")

    def address(self) -> int:
        if not 0 < (address := self.number(2)) < 0xFFFF:
            raise MalformedError
        return address

    def addresses(self, count: int) -> tuple[int, ...]:
        if count > MAX_LISTED:
            raise MalformedError
        return tuple(self.address() for _ in range(count))

    def flood(self) -> Flood:
        origin, (hops, limit), count = self.address(), divmod(self.number(1), 16), self.number(1)
        if not 1 <= hops <= limit:
            raise MalformedError
        relays = None if count & _ANY_RELAY == _ANY_RELAY else self.addresses(count & _ANY_RELAY)
        return Flood(origin, hops, limit, relays, bool(count & _DROPPABLE))

    def ack(self) -> Ack:
        origin, first, delivered = self.address(), self.number(5), self.number(2)
        return Ack(origin, first - first % BLOCK, delivered, self.number(2) if first & 1 else 0)

    def heard(self) -> Heard:
        address, byte = self.address(), self.number(1)
        return Heard(address, byte % _ASKED_TO_REPORT, bool(byte & _SERVED), bool(byte & _ASKED_TO_REPORT))

    def rest(self) -> bytes:
        if len(self._data) - self._at > MAX_PAYLOAD:
            raise MalformedError
        return self._data[self._at :]
