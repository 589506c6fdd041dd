"""Who a datagram is for, by the kernel's own routes.

Every neighbour hears every datagram, and a TUN device tells of no next hop. Unfiltered, each computer that
forwards, as any with Docker does, would send whatever it overheard out on the air again.
"""

from __future__ import annotations

import functools
import ipaddress
import socket
import struct
import time
from dataclasses import dataclass

from rodd.host.tun.device import TunDevice

_REMEMBERED_SECONDS = 1.0
_REMEMBERED_ROUTES = 256

# rtnetlink(7)
_MESSAGE, _ROUTE, _ATTRIBUTE = struct.Struct("IHHII"), struct.Struct("BB5xB4x"), struct.Struct("HH")
_INDEX = struct.Struct("i")
_NEW_ROUTE, _GET_ROUTE, _REQUEST = 24, 26, 1
_DESTINATION, _INTERFACE, _GATEWAY, _OTHER_FAMILY_GATEWAY = 1, 4, 5, 18
_OWN_KINDS = (2, 3, 4)  # local, broadcast and anycast
_LONGEST_REPLY = 4096


@dataclass(frozen=True)
class _Route:
    ends_here: bool = False
    leads_elsewhere: bool = False  # out of another interface
    gateway: bytes = b""


class Routes:
    """Addresses are 4 or 16 bytes. Both methods raise OSError if the kernel cannot be asked."""

    def __init__(self, device: TunDevice) -> None:
        self._device = device
        self._remembered = functools.lru_cache(_REMEMBERED_ROUTES)(lambda _period, *ask: self._ask(*ask))

    def gateway(self, destination: bytes) -> bytes:
        """The neighbour that is to pass on an outgoing datagram, or nothing if it goes direct."""
        if ipaddress.ip_address(destination).is_multicast:
            return b""
        return self._route(destination, by_radio=True).gateway

    def is_for_us(self, destination: bytes, gateway: bytes) -> bool:
        address = ipaddress.ip_address(gateway or destination)
        if address.is_multicast or address.packed == b"\xff" * 4:
            return True
        route = self._route(address.packed, by_radio=address.version == 6 and address.is_link_local)
        # A route with no gateway, as is usual between two ends, is for whoever can take it further.
        return route.ends_here or (route.leads_elsewhere and not gateway)

    def _route(self, address: bytes, by_radio: bool) -> _Route:
        return self._remembered(time.monotonic() // _REMEMBERED_SECONDS, address, by_radio)

    def _ask(self, address: bytes, by_radio: bool) -> _Route:
        link, index = self._device.netlink()
        radio = _INDEX.pack(index)
        body = _ROUTE.pack(socket.AF_INET if len(address) == 4 else socket.AF_INET6, 8 * len(address), 0)
        body += _attribute(_DESTINATION, address) + (_attribute(_INTERFACE, radio) if by_radio else b"")
        with link:
            link.send(_MESSAGE.pack(_MESSAGE.size + len(body), _GET_ROUTE, _REQUEST, 0, 0) + body)
            reply = link.recv(_LONGEST_REPLY, socket.MSG_DONTWAIT)
        if _MESSAGE.unpack_from(reply)[1] != _NEW_ROUTE:
            return _Route()
        found = _attributes(reply[_MESSAGE.size + _ROUTE.size :])
        return _Route(
            ends_here=_ROUTE.unpack_from(reply, _MESSAGE.size)[2] in _OWN_KINDS,
            leads_elsewhere=found.get(_INTERFACE) != radio,
            gateway=found.get(_GATEWAY) or found.get(_OTHER_FAMILY_GATEWAY, b"")[2:],
        )


def _attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        found[kind], data = data[_ATTRIBUTE.size : length], data[length + -length % 4 :]
    return found
