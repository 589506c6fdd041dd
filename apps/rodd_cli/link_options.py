"""The link's command-line options."""

from collections.abc import Callable
from typing import TypeVar

import click

from rodd.key_file import read_key
from rodd.link.header import MAX_HOPS
from rodd_cli.options import Parsed

_Command = TypeVar("_Command", bound=Callable[..., object])

key_option = click.option(
    "--key", type=Parsed("file", read_key), is_eager=True, help="The group key, as made by `rodd key`."
)


def _check_encrypt(context: click.Context, _: click.Parameter, encrypt: bool) -> bool:
    if not (encrypt or isinstance(context.params.get("key"), bytes)):
        raise click.UsageError("--no-encrypt authenticates with the group key, so it needs --key")
    return encrypt


def link_options(command: _Command) -> _Command:
    """Adds the parameter `confirm`, and a Node's `hops`, `key`, `encrypt` and `call_sign`."""
    options = (
        click.option("--confirm", is_flag=True, help="Repeat what is lost, and say what did not arrive."),
        click.option(
            "--hops",
            type=click.IntRange(1, MAX_HOPS),
            default=1,
            help="How many links a broadcast may cross. With more than 1, relay for others too.",
        ),
        key_option,
        click.option(
            "--encrypt/--no-encrypt",
            default=True,
            callback=_check_encrypt,
            help="Without, --key only authenticates, as amateur bands require.",
        ),
        click.option("--call-sign", metavar="CALL", help="Send this in the clear every ten minutes."),
    )
    for option in reversed(options):
        command = option(command)
    return command
