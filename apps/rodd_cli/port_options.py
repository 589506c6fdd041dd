"""The options by which other programs reach a radio."""

import ipaddress
from collections.abc import Callable
from typing import Any, TypeVar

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


def _gather(context: click.Context, option: click.Parameter, value: object) -> None:
    context.params.setdefault("ports", {})[option.name] = value


def _option(name: str, **details: Any) -> Callable[[_Command], _Command]:
    return click.option(name, expose_value=False, callback=_gather, **details)


def port_options(command: _Command) -> _Command:
    """Adds the parameter `ports`, which holds all of these, to be handed to FrontEnd by name."""
    options = (
        _option(
            "--kiss-port",
            type=click.IntRange(0, 65535),
            metavar="PORT",
            help="Serve KISS on this TCP port; any further radios take the next ones. 0 picks free ports.",
        ),
        _option(
            "--kiss-bind",
            type=Parsed("ip", _parse_bind),
            default=LOOPBACK,
            help="Where to serve KISS. Whoever can connect can transmit.",
        ),
        _option(
            "--kiss-pty",
            metavar="PATH",
            help="Serve KISS on a serial port, linked at PATH; any further radios take PATH-ADDRESS.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command
