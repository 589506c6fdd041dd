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

from rodd._system import linux
from rodd.host.ip import Datagram
from rodd.host.tun.device import TunDevice

_REMEMBERED_SECONDS = 1.0
_REMEMBERED_ROUTES = 256

# rtnetlink(7)
_MESSAGE, _ROUTE, _ATTRIBUTE = struct.Struct("IHHII"), struct.Struct("BBB4xB4x"), struct.Struct("HH")
_INDEX = struct.Struct("i")
_NEW_ROUTE, _GET_ROUTE, _REQUEST = 24, 26, 1
_DESTINATION, _SOURCE, _INPUT, _INTERFACE, _GATEWAY, _OTHER_FAMILY_GATEWAY = 1, 2, 3, 4, 5, 18
_OWN_KINDS = (2, 3, 4)  # local, broadcast and anycast
_LONGEST_REPLY = 4096
_RADIO = b"radio"  # stands for its interface's index


@dataclass(frozen=True)
class _Route:
    ends_here: bool = False
    interface: bytes = b""  # that it leaves by; none if there is no route
    gateway: bytes = b""


class Routes:
    """Addresses are 4 or 16 bytes. Both methods raise OSError if the kernel cannot be asked."""

    def __init__(self, device: TunDevice) -> None:
        self._device = device
        self._remembered = functools.lru_cache(_REMEMBERED_ROUTES)(lambda _period, *ask: self._ask(*ask))

    def gateway(self, datagram: Datagram) -> bytes:
        """The neighbour that is to pass on an outgoing datagram, or nothing if it goes direct."""
        source, destination = datagram.source, datagram.destination
        if ipaddress.ip_address(destination).is_multicast:
            return b""
        # A rule may choose the route by the source. One that is being forwarded came from where that lies.
        back = self._route(source)
        if back.ends_here:
            route = self._route(destination, source, leaving_by=_RADIO)
        else:
            route = self._route(destination, source, coming_from=back.interface or _RADIO)
        return (route if route.interface == _RADIO else self._route(destination, leaving_by=_RADIO)).gateway

    def is_for_us(self, datagram: Datagram, gateway: bytes) -> bool:
        address = ipaddress.ip_address(gateway or datagram.destination)
        if address.is_multicast or address.packed == b"\xff" * 4:
            return True
        is_link_local = address.version == 6 and address.is_link_local
        route = self._route(address.packed, leaving_by=_RADIO if is_link_local else b"")
        if route.ends_here or gateway:
            return route.ends_here
        # A route with no gateway, as is usual between two ends, is for whoever can take it further.
        onward = self._route(address.packed, datagram.source, coming_from=_RADIO)
        return (onward.interface or route.interface) not in (b"", _RADIO) and not is_link_local

    def _route(
        self, address: bytes, source: bytes = b"", coming_from: bytes = b"", leaving_by: bytes = b""
    ) -> _Route:
        period = time.monotonic() // _REMEMBERED_SECONDS
        return self._remembered(period, address, source, coming_from, leaving_by)

    def _ask(self, address: bytes, source: bytes, coming_from: bytes, leaving_by: bytes) -> _Route:
        link, index = self._device.netlink()
        radio, family = _INDEX.pack(index), socket.AF_INET if len(address) == 4 else socket.AF_INET6
        given = {_DESTINATION: address, _SOURCE: source, _INPUT: coming_from, _INTERFACE: leaving_by}
        body = _ROUTE.pack(family, 8 * len(address), 8 * len(source), 0) + b"".join(
            _attribute(kind, radio if value == _RADIO else value) for kind, value in given.items() if value
        )
        with link:
            link.send(_MESSAGE.pack(_MESSAGE.size + len(body), _GET_ROUTE, _REQUEST, 0, 0) + body)
            reply = link.recv(_LONGEST_REPLY, linux.MSG_DONTWAIT)
        if _MESSAGE.unpack_from(reply)[1] != _NEW_ROUTE:
            return _Route()
        found = _attributes(reply[_MESSAGE.size + _ROUTE.size :])
        interface = found.get(_INTERFACE, b"")
        return _Route(
            ends_here=_ROUTE.unpack_from(reply, _MESSAGE.size)[3] in _OWN_KINDS,
            interface=_RADIO if interface == radio else interface,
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
