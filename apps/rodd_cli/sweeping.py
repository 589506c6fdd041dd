"""What the commands that sweep have in common: their options, progress bar and resuming."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

from rodd._system.signals import StopSignals
from rodd.errors import InputError
from rodd.plugins import choose
from rodd.study.paper.network import one_of
from rodd.study.ranges import parse_values
from rodd.study.results import HasParameters, Results
from rodd.study.rows import Row, format_value
from rodd.study.sweep import run_sweep
from rodd_cli.options import Parsed

FILE = click.Path(dir_okay=False, writable=True, path_type=Path)
VALUES = Parsed("values", parse_values)
PLOT_FORMATS = ("png", "pdf", "svg")
_INTERRUPTED = 130


def words(choices: tuple[str, ...]) -> Parsed:
    def parse(text: str) -> list[str]:
        given = text.lower().replace(",", " ").split() or [text]
        for word in given:
            one_of("each value", word, choices)
        return given

    return Parsed("names", parse)


def names_or_own(built_in: tuple[str, ...]) -> Parsed:
    """A list of built-in names and users' own classes. A path in it may have spaces, but no comma."""

    def parse(text: str) -> list[Any]:
        parts = [part for part in text.split(",") if part.strip()] or [text]
        given = [word for part in parts for word in ([part] if ":" in part else part.split() or [part])]
        return [choose(word, built_in) for word in given]

    return Parsed("names", parse)


def swept(*names: str, help: str, default: str = "", kind: Parsed = VALUES) -> Callable[[Any], Any]:
    return click.option(*names, type=kind, multiple=True, default=[default] if default else [], help=help)


def worker_options(function: Callable[..., None]) -> Callable[..., None]:
    """Where a sweep runs; shared with `rodd figures`."""
    function = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")(
        function
    )
    return click.option("--workers", type=int, help="Processes to use.  [default: all cores]")(function)


def output_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--plot", "plot_path", type=FILE, help="Also draw them, as .png, .pdf or .svg."),
        click.option("--csv", "csv_path", type=FILE, help="Also write the rows as CSV."),
        click.option("--json", "as_json", is_flag=True, help="Print a list of rows instead of a table."),
        click.option("--results", "results_path", type=FILE, help="Keep finished points here, and resume."),
    ):
        function = option(function)
    return function


def print_table(headings: Iterable[str], rows: Iterable[Iterable[object]], left: Sequence[str] = ()) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="left" if heading in left else "right")
    for cells in rows:
        table.add_row(*map(format_value, cells))
    # Wide enough that no figure is ever cut short to fit.
    Console(width=400, highlight=False, markup=False, emoji=False).print(table)


def sweep_with_progress(
    points: Sequence[HasParameters],
    results: Results,
    workers: int | None,
    scheduler: str | None,
    run: Callable[..., list[Row]] = run_sweep,
) -> list[Row]:
    """Run a sweep with a bar on the terminal. If it is cut short, say where its finished points are."""
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    console = Console(stderr=True)
    kept = sum(results.get(point) is not None for point in points)
    if kept:
        click.echo(f"Resuming: {kept} of {len(points)} points are in {results.path}", err=True)
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    try:
        with (
            StopSignals(),
            Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
        ):
            task = bar.add_task(f"{len(points)} points", total=len(points))
            return run(
                points,
                results,
                workers=workers,
                scheduler=scheduler,
                progress=lambda finished: bar.update(task, completed=finished),
            )
    except KeyboardInterrupt:
        click.echo(f"Interrupted. {_rescue(results)}", err=True)
        sys.exit(_INTERRUPTED)
    except Exception:
        if len(results) and not results.path:
            click.echo(_rescue(results), err=True)
        raise


def _rescue(results: Results) -> str:
    if not len(results):
        return "No point had finished."
    if results.path:
        return f"Finished points are in {results.path}; run the same command to resume."
    descriptor, name = tempfile.mkstemp(".json", "rodd-sweep-")
    os.close(descriptor)
    results.save(Path(name))
    return f"Finished points are kept; to resume, add --results {name}"


def check_outputs(results_path: Path | None, csv_path: Path | None, plot_path: Path | None) -> None:
    """Refuse now what would otherwise fail after the whole sweep."""
    paths = [path.resolve() for path in (results_path, csv_path, plot_path) if path]
    if len(set(paths)) < len(paths):
        raise InputError("--results, --csv and --plot need different files")
    for path in paths:
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
    if plot_path and plot_path.suffix.lower()[1:] not in PLOT_FORMATS:
        raise InputError(f"a plot's name must end in .{', .'.join(PLOT_FORMATS)}, unlike {plot_path}")


def rate_cells(rate: float | None, low: float | None, high: float | None) -> tuple[str | None, str | None]:
    interval = None if low is None or high is None else f"{percent(low)} to {percent(high)}"
    return None if rate is None else percent(rate), interval


def percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"
