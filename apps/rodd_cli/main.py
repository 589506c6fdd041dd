"""Entry point: finds the subcommand and turns expected failures into one line."""

import atexit
import gc
import os
import re
import sys

import click

from rodd_cli import libraries

# Imported on demand, so that one command never pays for, or fails on, another's imports.
COMMANDS = {
    "loopback": "Run several radios over simulated air in a GNU Radio flowgraph.",
    "node": "Run a live node on an ADALM-PLUTO.",
    "key": "Make a key for a group of radios.",
    "emulate": "Serve emulated Plutos joined by simulated air.",
    "decode": "Decode a recording.",
    "simulate": "Measure miss rates on the paper's network.",
    "measure": "Measure an experiment on the waveform, simulated or on radios.",
    "play": "Play a rendered crowd from an ADALM-PLUTO.",
    "scenario": "Show what a scenario or a data file holds, and draw its map.",
    "figures": "Draw the paper's figures.",
    "grc": "Open GNU Radio Companion with the RODD blocks.",
    "doctor": "Check the installation, or a radio.",
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# Most of a key or more, however its digits are grouped.
_KEY = re.compile(r"(?:[0-9a-fA-F]{2}[ :-]?){23,}[0-9a-fA-F]+")


def _hide_keys(message: str) -> str:
    """An error that quotes a misplaced argument would put a key in the service's journal."""
    return _KEY.sub("<a key, not shown>", message)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return libraries.load(f"rodd_cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(130)
        except click.ClickException as error:
            if _KEY.search(message := error.format_message()):
                raise click.UsageError(_hide_keys(message), getattr(error, "ctx", None)) from None
            raise

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="gr-rodd")
def cli() -> None:
    """Radios that all talk and listen at once, by rapid on-off-division duplex."""


def main() -> None:
    # The matrices here are small; a BLAS thread pool only spins and takes a core from the radio.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A full collection walks all of Numba's objects, which stalls a transmitter for a tenth of a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        cli(prog_name="rodd")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(_hide_keys(f"Error: {where}{error.strerror or error}"))
    except Exception as error:
        # Not imported here: that may be the very thing that failed.
        errors = sys.modules.get("rodd.errors")
        if errors and isinstance(error, errors.RoddError):
            sys.exit(_hide_keys(f"Error: {error}"))
        if explanation := libraries.explain(error):
            sys.exit(f"Error: {explanation}")
        raise
