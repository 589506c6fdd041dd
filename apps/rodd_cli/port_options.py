"""The options by which other programs reach a radio."""

import functools
from typing import Any

import click

from rodd.errors import InputError
from rodd.host.sockets import LOOPBACK, Endpoint, parse_endpoint, parse_host
from rodd_cli.options import Command, Parsed, gathered

_option = functools.partial(gathered, "ports")


def _parse_destination(text: str) -> Endpoint:
    if not (where := parse_endpoint(text)).port:
        raise InputError("give the port on which your program listens, not 0")
    return where


def check_ports(ports: dict[str, Any], sending: dict[str, Any]) -> bool:
    """Refuse what does not go together. Returns whether any port is served."""
    if sending["publish"] and sending["confirm"]:
        raise click.UsageError("an update is replaced and never repeated, so give --publish or --confirm")
    if ports["mavlink"] and not (ports["udp_in"] or ports["udp_out"]):
        raise click.UsageError("--mavlink needs --udp-in or --udp-out")
    if ports["mavlink"] and sending["publish"]:
        raise click.UsageError("--mavlink chooses what to publish by itself, so leave out --publish")
    return any(ports[name] is not None for name in ("kiss_port", "kiss_pty", "udp_in", "udp_out"))


def port_options(command: Command) -> Command:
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
            type=Parsed("ip", parse_host),
            default=LOOPBACK,
            help="Where to serve KISS. Whoever can connect can transmit.",
        ),
        _option(
            "--kiss-pty",
            metavar="PATH",
            help="Serve KISS on a serial port, linked at PATH; any further radios take PATH-ADDRESS.",
        ),
        _option(
            "--udp-in",
            type=Parsed("endpoint", parse_endpoint),
            metavar="[HOST:]PORT",
            help=f"Broadcast each datagram that arrives here, on {LOOPBACK} by default. 0 picks a free port.",
        ),
        _option(
            "--udp-out",
            type=Parsed("endpoint", _parse_destination),
            metavar="[HOST:]PORT",
            help="Send each packet here as a datagram, and broadcast the answers.",
        ),
        _option(
            "--mavlink",
            is_flag=True,
            help="The datagrams are MAVLink: send the newest of each stream, and the rest in order.",
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command
