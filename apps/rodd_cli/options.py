"""Option types that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from rodd.decode.decoder import ALGORITHMS
from rodd.errors import InputError
from rodd.plugins import FORMS, choose, load
from rodd.profile import Profile
from rodd.units import parse_number


class Parsed(click.ParamType):
    """An option read by a library parser, whose error becomes the usage error."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


NUMBER = Parsed("number", parse_number)
PROFILE = Parsed("profile", Profile.parse)
ALGORITHM = Parsed("name", lambda text: choose(text, ALGORITHMS))
CODEBOOK = Parsed("name", load)


def code_options(function: Callable[..., None]) -> Callable[..., None]:
    """The decoder and the codebook, either of which may be the user's own."""
    codebook = click.option(
        "--codebook", type=CODEBOOK, help=f"Your own, as {FORMS}; the same on every radio."
    )
    algorithm = click.option(
        "--algorithm",
        "--decoder",
        "algorithm",
        type=ALGORITHM,
        default="bp",
        help=f"bp, reference for the same in NumPy, algorithm1 for the paper's, or your own as {FORMS}.",
    )
    return algorithm(codebook(function))
