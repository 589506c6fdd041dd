"""The addresses at which other programs reach a radio."""

from __future__ import annotations

import ipaddress
import re
import socket
from typing import NamedTuple

from rodd.errors import InputError

LOOPBACK = "127.0.0.1"
LAST_PORT = 65_535

_ENDPOINT = re.compile(r"(?:(?:\[(?P<ipv6>.+)\]|(?P<host>[^:]+)):)?(?P<port>[0-9]{1,5})")


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    def of_radio(self, index: int) -> Endpoint:
        """Further radios take the next ports. Port 0 asks for a free one each time."""
        return Endpoint(self.host, self.port and self.port + index)


def parse_host(text: str) -> str:
    """No name is looked up, since that would ask another machine."""
    try:
        return str(ipaddress.ip_address(LOOPBACK if text == "localhost" else text))
    except ValueError:
        raise InputError(f"give an IP address, such as {LOOPBACK}, not {text!r}") from None


def parse_endpoint(text: str) -> Endpoint:
    if not (match := _ENDPOINT.fullmatch(text)) or int(match["port"]) > LAST_PORT:
        raise InputError(
            f"write it like 14550, {LOOPBACK}:14550 or [::1]:14550 (at most {LAST_PORT}), not {text!r}"
        )
    return Endpoint(parse_host(match["ipv6"] or match["host"] or LOOPBACK), int(match["port"]))
