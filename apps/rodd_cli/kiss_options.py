"""The front end's command-line options."""

import ipaddress
from collections.abc import Callable
from typing import TypeVar

import click

from rodd.errors import InputError
from rodd.host.kiss_server import LOOPBACK
from rodd_cli.options import Parsed

_Command = TypeVar("_Command", bound=Callable[..., object])


def _parse_bind(text: str) -> str:
    try:
        return str(ipaddress.ip_address(LOOPBACK if text == "localhost" else text))
    except ValueError:
        raise InputError(f"give an IP address of this machine, such as {LOOPBACK}, not {text!r}") from None


def kiss_options(command: _Command) -> _Command:
    """Adds the parameters `kiss_port`, `kiss_bind` and `kiss_pty`, to be handed to FrontEnd."""
    port = click.option(
        "--kiss-port",
        type=click.IntRange(0, 65535),
        metavar="PORT",
        help="Serve KISS over TCP on this port; any further radios take the next ones. 0 picks free ports.",
    )
    bind = click.option(
        "--kiss-bind",
        type=Parsed("ip", _parse_bind),
        default=LOOPBACK,
        help="Where to serve KISS. Whoever can connect can transmit.",
    )
    pty = click.option(
        "--kiss-pty",
        metavar="PATH",
        help="Serve KISS on a serial port, linked at PATH; any further radios take PATH-ADDRESS.",
    )
    return port(bind(pty(command)))
