"""`rodd simulate`: miss rates on the paper's network, at one point or over a sweep."""

from __future__ import annotations

import json
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

from rodd.errors import InputError
from rodd.profile import CODEBOOK_KINDS
from rodd.study.network import EDGES, PLACEMENTS, one_of
from rodd.study.points import SCHEMES, Point, make_grid
from rodd.study.ranges import parse_values
from rodd.study.results import PARAMETERS, Results, write_csv
from rodd.study.rows import Row, format_value
from rodd.study.sweep import run_sweep
from rodd_cli.options import Parsed

_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)
_VALUES = Parsed("values", parse_values)
PLOT_FORMATS = ("png", "pdf", "svg")
_INTERRUPTED = 130
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _words(choices: tuple[str, ...]) -> Parsed:
    def parse(text: str) -> list[str]:
        words = text.lower().replace(",", " ").split() or [text]
        for word in words:
            one_of("each value", word, choices)
        return words

    return Parsed("names", parse)


def _swept(*names: str, default: str | None, help: str, kind: Parsed = _VALUES) -> Callable[[Any], Any]:
    return click.option(*names, type=kind, multiple=True, default=[default] if default else [], help=help)


def worker_options(function: Callable[..., None]) -> Callable[..., None]:
    """Where a sweep runs; shared with `rodd figures`."""
    function = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")(
        function
    )
    return click.option("--workers", type=int, help="Processes to use.  [default: all cores]")(function)


@click.command()
@_swept("--scheme", default="rodd", kind=_words(SCHEMES), help=f"Any of {', '.join(SCHEMES)}.")
@_swept("--bits", default="5", help="Bits in a message (l).")
@_swept("--slots", default="280", help="Symbols in a frame, or in a random-access period (M).")
@_swept("--duty", default=None, help="Share of on-slots (q), or ALOHA's p.  [default: 1/(c+1)]")
@_swept("--nodes", default="1000", help="Nodes on the square.")
@_swept("--side", default="500", help="Side of the square, in metres.")
@_swept("--exponent", default="4", help="Path-loss exponent (alpha).")
@_swept("--threshold", default="1e-6", help="Channel gain that makes a neighbour (theta).")
@_swept("--snr", default="60", help="SNR at one metre, in dB (gamma).")
@_swept("--placement", default="fixed", kind=_words(PLACEMENTS), help="Node count: fixed or poisson.")
@_swept("--edges", default="open", kind=_words(EDGES), help="open, or wrapped to remove the edge effect.")
@_swept(
    "--codebook",
    default=None,
    kind=_words(CODEBOOK_KINDS),
    help="structured or independent.  [default: independent for algorithm1, else structured]",
)
@_swept("--rounds", default=None, help="Decoder rounds (T).  [default: the decoder's; 16 for algorithm1]")
@_swept("--sinr-threshold", default="3.5", help="SINR that a random-access packet needs, as a ratio (delta).")
@_swept("--id-bits", default=None, help="Bits that name a packet's sender.  [default: log2(c), rounded up]")
@_swept("--links", "min_links", default="50000", help="Stop a point at this many links.")
@_swept("--errors", "max_misses", default="2000", help="Or sooner, at this many misses; 0 for never.")
@_swept("--seed", default="1", help="One seed gives the same numbers on any number of workers.")
@worker_options
@click.option(
    "--results", "results_path", type=_FILE, help="Keep finished points here, and resume from them."
)
@click.option("--json", "as_json", is_flag=True, help="Print a list of rows instead of a table.")
@click.option("--csv", "csv_path", type=_FILE, help="Also write the rows as CSV.")
@click.option("--plot", "plot_path", type=_FILE, help="Also draw them, as .png, .pdf or .svg.")
def command(
    workers: int | None,
    scheduler: str | None,
    results_path: Path | None,
    as_json: bool,
    csv_path: Path | None,
    plot_path: Path | None,
    **given: tuple[list[Any], ...],
) -> None:
    """Measure how often a node misses a neighbour's message, on the paper's network.

    VALUES is a number, a list such as 5,10, or a range such as 200:400:50 (start, stop, step).
    Every combination is run. The defaults are the paper's.

    \b
    rodd simulate --scheme rodd,algorithm1,csma-bound --slots 200:400:50 --plot sweep.png
    """
    order = sorted(PARAMETERS, key=lambda name: name == "slots")
    values = {name: [value for part in given[name] for value in part] for name in order if given[name]}
    points = make_grid(values)
    _check_outputs(results_path, csv_path, plot_path)
    rows = sweep_with_progress(points, Results(results_path), workers, scheduler)

    swept = [name for name in values if name != "scheme" and len(set(values[name])) > 1]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
    else:
        _print_table(rows, list(dict.fromkeys(["scheme", "bits", "slots", *swept])))
    if csv_path:
        write_csv(rows, csv_path)
    if plot_path:
        from rodd.study.plots import plot_sweep

        # The longest list runs along the axis; on a tie, the frame length.
        swept = sorted(swept, key=lambda name: (-len(values[name]), name != "slots"))
        plot_sweep(rows, swept or ["slots"], plot_path)


def sweep_with_progress(
    points: Sequence[Point], results: Results, workers: int | None, scheduler: str | None
) -> list[Row]:
    """Run a sweep with a bar on the terminal. If it is cut short, say where its finished points are."""
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    console = Console(stderr=True)
    kept = sum(results.get(point) is not None for point in points)
    if kept:
        click.echo(f"Resuming: {kept} of {len(points)} points are in {results.path}", err=True)
    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt_once)
    try:
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(f"{len(points)} points", total=len(points))
            return run_sweep(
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


def _interrupt_once(*_: object) -> None:
    # A second interrupt would cut short the workers' shutdown, and leave them waiting for ever.
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _rescue(results: Results) -> str:
    if not len(results):
        return "No point had finished."
    if results.path:
        return f"Finished points are in {results.path}; run the same command to resume."
    descriptor, name = tempfile.mkstemp(".json", "rodd-sweep-")
    os.close(descriptor)
    results.save(Path(name))
    return f"Finished points are kept; to resume, add --results {name}"


def _check_outputs(results_path: Path | None, csv_path: Path | None, plot_path: Path | None) -> None:
    """Refuse now what would otherwise fail after the whole sweep."""
    paths = [path.resolve() for path in (results_path, csv_path, plot_path) if path]
    if len(set(paths)) < len(paths):
        raise InputError("--results, --csv and --plot need different files")
    for path in paths:
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
    if plot_path and plot_path.suffix.lower()[1:] not in PLOT_FORMATS:
        raise InputError(f"a plot's name must end in .{', .'.join(PLOT_FORMATS)}, unlike {plot_path}")


def _print_table(rows: Sequence[Row], parameters: Sequence[str]) -> None:
    table = Table(box=None, pad_edge=False)
    for name in (*parameters, "miss rate", "95% interval", "misses", "links"):
        table.add_column(name, justify="left" if name == "scheme" else "right")
    for row in rows:
        interval = "-" if row["links"] is None else f"{_percent(row['ci_low'])} to {_percent(row['ci_high'])}"
        cells = [*(row[name] for name in parameters), _percent(row["miss_rate"]), interval]
        table.add_row(*map(format_value, [*cells, row["misses"], row["links"]]))
    # Wide enough that no figure is ever cut short to fit.
    Console(width=400, highlight=False).print(table)


def _percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"
