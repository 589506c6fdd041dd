"""`rodd key`: a new group key."""

import click

from rodd.key_file import write_key


@click.command()
@click.argument("file")
def command(file: str) -> None:
    """Write a new group key to FILE, which only you can read. An existing file is never replaced."""
    write_key(file)
    click.echo(
        f"Wrote {file}. Copy it to each computer by a safe way, and give every node --key {file}", err=True
    )
