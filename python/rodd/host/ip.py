"""IP datagrams as packets on the air (docs/ip.md)."""

from __future__ import annotations

from dataclasses import dataclass

from rodd.link.packets import MAX_PAYLOAD

# Version 1's first byte, by the length of the gateway's address that follows. No UTF-8 text has these.
_MARKS = {0: 0xF8, 4: 0xF9, 16: 0xFA}
_GATEWAY_BYTES = {mark: length for length, mark in _MARKS.items()}
MAX_DATAGRAM = MAX_PAYLOAD - 1 - max(_MARKS)

_IPV4_HEADER, _IPV6_HEADER = 20, 40
_WITH_PORTS = (6, 17)  # TCP and UDP


@dataclass(frozen=True)
class Datagram:
    data: bytes
    destination: bytes  # 4 or 16 bytes
    flow: bytes  # the same for all of one conversation's datagrams in one direction

    @classmethod
    def parse(cls, data: bytes) -> Datagram | None:
        """None unless it is one whole IPv4 or IPv6 datagram."""
        if len(data) < _IPV4_HEADER:
            return None
        version = data[0] >> 4
        if version == 4 and _number(data[2:4]) == len(data):
            protocol, addresses, body = data[9], data[12:20], data[4 * (data[0] & 15) :]
            if _number(data[6:8]) & 0x3FFF:  # Only the first fragment has ports, and all must stay in order.
                body = b""
        elif version == 6 and _IPV6_HEADER + _number(data[4:6]) == len(data):
            protocol, addresses, body = data[6], data[8:_IPV6_HEADER], data[_IPV6_HEADER:]
        else:
            return None
        ports = body[:4] if protocol in _WITH_PORTS else b""
        return cls(data, addresses[len(addresses) // 2 :], bytes([protocol]) + addresses + ports)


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
