"""IP datagrams as packets on the air (docs/ip-reference.md)."""

from __future__ import annotations

from dataclasses import dataclass

from rodd.link.packets import MAX_PAYLOAD

# Version 1's first byte, by the length of the gateway's address that follows. No UTF-8 text has these.
_MARKS = {0: 0xF8, 4: 0xF9, 16: 0xFA}
_GATEWAY_BYTES = {mark: length for length, mark in _MARKS.items()}
MAX_DATAGRAM = MAX_PAYLOAD - 1 - max(_MARKS)

_IPV4_HEADER, _IPV6_HEADER = 20, 40
_TCP, _UDP, _FRAGMENT = 6, 17, 44
_REDIRECTS = ((1, b"\x05"), (58, b"\x89"))  # ICMP's and ICMPv6's: (protocol, first byte)
_TCP_HEADER, _ONLY_ACK = 20, 0x10
_TIMESTAMP, _TIMESTAMP_BYTES = b"\x01\x01\x08\x0a", 12  # the option, as every system pads it
_MOST_PARTIAL, _PARTIAL_SECONDS, _LONGEST_WHOLE = 16, 2.0, 70_000


@dataclass(frozen=True)
class Fragment:
    name: bytes  # the same for all of one datagram's
    offset: int
    size: int
    is_last: bool


@dataclass(frozen=True)
class Datagram:
    data: bytes
    source: bytes  # 4 or 16 bytes
    destination: bytes
    protocol: int
    body: bytes  # what it carries, unless it is a fragment
    fragment: Fragment | None = None

    @classmethod
    def parse(cls, data: bytes) -> Datagram | None:
        """None unless it is one IPv4 or IPv6 datagram, or a fragment of one."""
        if len(data) < _IPV4_HEADER:
            return None
        version, place, name = data[0] >> 4, (0, False), b""
        if version == 4 and _number(data[2:4]) == len(data):
            protocol, addresses, body = data[9], data[12:20], data[4 * (data[0] & 15) :]
            place, name = (8 * (_number(data[6:8]) & 0x1FFF), bool(data[6] & 0x20)), data[4:6]
        elif version == 6 and _IPV6_HEADER + _number(data[4:6]) == len(data):
            protocol, addresses, body = data[6], data[8:_IPV6_HEADER], data[_IPV6_HEADER:]
            if protocol == _FRAGMENT and len(body) >= 8:
                place, name = (_number(body[2:4]) & ~7, bool(body[3] & 1)), body[4:8]
                protocol, body = body[0], body[8:]
        else:
            return None
        ends = addresses[: len(addresses) // 2], addresses[len(addresses) // 2 :]
        if any(place):
            fragment = Fragment(bytes([protocol]) + addresses + name, place[0], len(body), not place[1])
            return cls(data, *ends, protocol, b"", fragment)
        return cls(data, *ends, protocol, body)

    @property
    def flow(self) -> bytes:
        """The same for all of one conversation's datagrams in one direction."""
        ports = self.body[:4] if self.protocol in (_TCP, _UDP) else b""
        return bytes([self.protocol]) + self.source + self.destination + ports

    @property
    def is_tcp(self) -> bool:
        return self.protocol == _TCP

    @property
    def needs_order(self) -> bool:
        """Only TCP's data does, for TCP takes a late segment for a lost one. Speech would sooner go on."""
        return self.is_tcp and (len(self.body) < _TCP_HEADER or len(self.body) > 4 * (self.body[12] >> 4))

    def outdates(self, payload: bytes) -> bool:
        """Whether this TCP acknowledgement says all that an earlier packet of its flow does (RFC 3449).

        A repeated acknowledgement, or one with data, a flag or a selective part, is never outdated.
        """
        earlier = unwrap(payload)
        old, new = earlier and earlier[0]._acknowledged, self._acknowledged
        return old is not None and new is not None and 0 < (new - old) % 2**32 < 2**31

    @property
    def _acknowledged(self) -> int | None:
        """Its number, if it is a TCP acknowledgement and nothing more."""
        body, options = self.body, self.body[_TCP_HEADER:]
        if not self.is_tcp or len(body) < _TCP_HEADER or body[13] != _ONLY_ACK or body[12] != 4 * len(body):
            return None
        is_bare = not options or (len(options) == _TIMESTAMP_BYTES and options.startswith(_TIMESTAMP))
        return _number(body[8:12]) if is_bare else None

    @property
    def is_redirect(self) -> bool:
        return (self.protocol, self.body[:1]) in _REDIRECTS

    @property
    def is_for_a_wide_group(self) -> bool:
        """Multicast beyond the link. Routing daemons find their neighbours by the other kind."""
        first, second, third = self.destination[:3]
        if len(self.destination) == 4:
            return first >> 4 == 14 and (first, second, third) != (224, 0, 0)
        return first == 0xFF and second & 15 > 2


class Gatherer:
    """Keeps fragments until all of a datagram's have come, so that the queue can drop all or none."""

    def __init__(self) -> None:
        self._partial: dict[bytes, tuple[float, dict[Fragment, Datagram]]] = {}
        self.dropped = 0

    def add(self, datagram: Datagram, now: float) -> list[Datagram]:
        """A whole datagram or all its fragments, or else nothing yet."""
        if not (fragment := datagram.fragment):
            return [datagram]
        for name, (since, _) in list(self._partial.items()):
            if now > since + _PARTIAL_SECONDS or len(self._partial) > _MOST_PARTIAL:
                del self._partial[name]
                self.dropped += 1
        _, parts = self._partial.setdefault(fragment.name, (now, {}))
        if sum(len(part.data) for part in parts.values()) < _LONGEST_WHOLE:
            parts[fragment] = datagram
        if not any(
            one.is_last and one.offset + one.size <= sum(part.size for part in parts) for one in parts
        ):
            return []
        del self._partial[fragment.name]
        return list(parts.values())


def wrap(datagram: Datagram, gateway: bytes = b"") -> bytes:
    """A packet's payload. Every neighbour hears it, so `gateway` names the one that is to pass it on."""
    return bytes([_MARKS[len(gateway)]]) + gateway + datagram.data


def unwrap(payload: bytes) -> tuple[Datagram, bytes] | None:
    """The datagram and its gateway, or None for a payload of any other kind."""
    if not payload or (length := _GATEWAY_BYTES.get(payload[0])) is None:
        return None
    datagram = Datagram.parse(payload[1 + length :])
    return (datagram, payload[1 : 1 + length]) if datagram else None


def _number(field: bytes) -> int:
    return int.from_bytes(field, "big")
