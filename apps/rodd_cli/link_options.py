"""The link's command-line options."""

import click

from rodd.key_file import read_key
from rodd.link.header import MAX_HOPS
from rodd.link.packets import check_lifetime
from rodd.units import parse_number
from rodd_cli.options import Command, Parsed, gathered

key_option = click.option(
    "--key", type=Parsed("file", read_key), is_eager=True, help="The group key, as made by `rodd key`."
)


def _check_encrypt(context: click.Context, _: click.Parameter, encrypt: bool) -> bool:
    if not (encrypt or isinstance(context.params.get("key"), bytes)):
        raise click.UsageError("--no-encrypt authenticates with the group key, so it needs --key")
    return encrypt


def link_options(command: Command) -> Command:
    """Adds a Node's `hops`, `key`, `encrypt` and `call_sign`, and `sending`, which is for a LinkStation."""
    options = (
        gathered(
            "sending", "--confirm", is_flag=True, help="Repeat what is lost, and say what did not arrive."
        ),
        gathered(
            "sending", "--publish", is_flag=True, help="Let each line or datagram replace the one that waits."
        ),
        gathered(
            "sending",
            "--lifetime",
            type=Parsed("seconds", lambda text: check_lifetime(parse_number(text))),
            help="Never send what has waited longer.  [default: 1 with --publish, or else no limit]",
        ),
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
            help="With --no-encrypt, --key only authenticates, as amateur bands require.",
        ),
        click.option("--call-sign", metavar="CALL", help="Send this in the clear every ten minutes."),
    )
    for option in reversed(options):
        command = option(command)
    return command
