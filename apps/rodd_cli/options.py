"""Option types that several subcommands share."""

from collections.abc import Callable
from typing import Any

import click

from rodd.errors import InputError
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
