"""Option types that several subcommands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from rodd.decode.decoder import ALGORITHMS
from rodd.errors import InputError
from rodd.plugins import FORMS, choose, load
from rodd.profile import Profile
from rodd.units import parse_number

Command = TypeVar("Command", bound=Callable[..., object])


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


def gathered(group: str, name: str, **details: Any) -> Callable[[Command], Command]:
    """An option that reaches the command in the dictionary `group`, to be handed on by name."""

    def gather(context: click.Context, option: click.Parameter, value: object) -> None:
        context.params.setdefault(group, {})[option.name] = value

    return click.option(name, expose_value=False, callback=gather, **details)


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
