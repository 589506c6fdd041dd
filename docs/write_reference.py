"""Writes reference.md from the docstrings, and commands.md from the commands' help.

Run it after changing either. A test fails while the pages are out of date.
"""

import dataclasses
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import click

from rodd_cli.main import cli

DOCS = Path(__file__).parent
MODULES = {"rodd": "The library", "rodd.sim": "The simulator", "gnuradio.rodd": "The GNU Radio blocks"}
# What GNU Radio calls, and what our blocks share among themselves.
PLUMBING = {*dir(importlib.import_module("gnuradio.rodd._block").Block), "forecast", "general_work"}
NOTE = "<!-- Written by docs/write_reference.py. Edit the source, and run that again. -->"


def members(kind):
    """Its public methods and properties, with those that it inherits from classes of ours."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("rodd", "gnuradio.rodd"))]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names -= PLUMBING if kind.__module__.startswith("gnuradio") else set()
    found = {name: inspect.getattr_static(kind, name) for name in sorted(names)}
    return {
        name: getattr(kind, name)
        for name, member in found.items()
        if hasattr(member, "__get__") and not inspect.ismemberdescriptor(member)
    }


def markdown(docstring):
    """A docstring's sections, such as Args and Examples, as lists and code."""
    parts = re.split(
        r"^(Args|Attributes|Returns|Yields|Raises|Examples):\n((?:    .*\n?|\n)+)", docstring, flags=re.M
    )
    text = [parts[0]]
    for title, indented, after in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Examples":
            text.append(f"```pycon\n{body}\n```")
        elif title in ("Returns", "Yields"):
            text.append(f"**{title}:** {body}")
        else:
            entries = re.sub(r"^(\w[\w, ]*):", _list_item, re.sub(r"\n +", " ", body), flags=re.M)
            text.append(f"**{title.replace('Args', 'Arguments')}:**\n\n{entries}")
        text.append(after)
    return "\n\n".join(filter(None, map(str.strip, text)))


def _list_item(match):
    return "- " + ", ".join(f"`{name}`" for name in match[1].split(", ")) + ":"


def call(name, function):
    """How it is called, without the types, which the text gives in words."""
    signature = inspect.signature(function)
    parameters = [
        one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"
    ]
    return name + str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def entry(module, name):
    thing = getattr(importlib.import_module(module), name)
    yield f"### {name}"
    if not (isinstance(thing, type) and issubclass(thing, Exception)):
        line = call(f"{module}.{name}", thing.__init__ if isinstance(thing, type) else thing)
        yield f"```python\n{textwrap.fill(line, 80, subsequent_indent='    ', break_on_hyphens=False)}\n```"
    yield markdown(inspect.cleandoc(thing.__doc__))
    if not isinstance(thing, type):
        return
    if not dataclasses.is_dataclass(thing) and inspect.isfunction(thing.__init__) and thing.__init__.__doc__:
        yield markdown(inspect.cleandoc(thing.__init__.__doc__))
    for title, member in members(thing).items():
        if module == "rodd.sim" and f"`{title}`" not in thing.__doc__:  # Only those that it names are stable.
            continue
        is_called = inspect.isfunction(member) or inspect.ismethod(member)
        yield f"#### `{name}.{call(title, member) if is_called else title}`"
        yield markdown(inspect.getdoc(member))


def python_reference():
    yield "# Python reference"
    yield NOTE
    yield (
        "These are all the names that keep working from release to release. `help(rodd.Node)` shows the same "
        "text in Python, and the tests run every example. For a tour, see [the library](library.md)."
    )
    for module, title in MODULES.items():
        names = importlib.import_module(module).__all__
        yield f"## {title}"
        yield f"`{module}` has " + ", ".join(f"[`{name}`](#{name.lower()})" for name in names) + "."
        for name in names:
            yield from entry(module, name)


def option_row(option):
    names = ", ".join(f"`{name}`" for name in (*option.opts, *option.secondary_opts))
    if isinstance(option.type, click.Choice):
        value = " or ".join(option.type.choices)
    else:
        value = "" if option.is_flag else (option.metavar or option.type.name.removesuffix(" range").upper())
    text = re.sub(r" +\[default: (.*)\]", r" Default: \1.", option.help or "")
    if isinstance(option.default, str | int | float) and not option.is_flag and option.default != "":
        text += f" Default: {str(option.default).removesuffix('.0')}."
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"{names} {value}".strip(), text)) + " |"


def command_reference():
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    yield "# Commands"
    yield NOTE
    yield (
        "This page lists every command with its options, as `rodd COMMAND --help` does. In a clone, type "
        "`./run` for `rodd`. Numbers may be written like `915M`, `2.4G` or `1e6`."
    )
    yield ", ".join(f"[`{name}`](#rodd-{name})" for name in commands)
    for name, command in commands.items():
        arguments = [one for one in command.params if isinstance(one, click.Argument)]
        usage = [one.name.upper() if one.required else f"[{one.name.upper()}]" for one in arguments]
        yield f"## rodd {name}"
        yield f"```\n{' '.join(['rodd', name, '[OPTIONS]', *usage])}\n```"
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            yield f"```{paragraph[1:]}\n```" if paragraph.startswith("\b") else paragraph
        if options := [one for one in command.params if isinstance(one, click.Option) and not one.hidden]:
            yield "\n".join(["| option | meaning |", "|---|---|", *map(option_row, options)])


def pages():
    parts = {"reference.md": python_reference(), "commands.md": command_reference()}
    return {DOCS / name: "\n\n".join(text) + "\n" for name, text in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
