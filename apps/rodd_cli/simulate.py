"""`rodd simulate`: miss rates on the paper's network, at one point or over a sweep."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rodd.decode.decoder import ALGORITHMS
from rodd.plugins import FORMS
from rodd.profile import CODEBOOK_KINDS
from rodd.study.paper.network import EDGES, PLACEMENTS
from rodd.study.paper.points import SCHEMES, make_grid
from rodd.study.paper.results import PARAMETERS, SWEEP
from rodd.study.results import Results, write_csv
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row
from rodd_cli.sweeping import (
    check_outputs,
    names_or_own,
    output_options,
    print_table,
    rate_cells,
    sweep_with_progress,
    swept,
    words,
    worker_options,
)


@click.command()
@swept(
    "--scheme",
    default="rodd",
    kind=words(SCHEMES),
    help=f"Any of {', '.join(SCHEMES)}. For a decoder of your own, see --algorithm.",
)
@swept("--bits", default="5", help="Bits in a message (l).")
@swept("--slots", default="280", help="Symbols in a frame, or in a random-access period (M).")
@swept("--duty", help="Share of on-slots (q), or ALOHA's p.  [default: 1/(c+1)]")
@swept("--nodes", default="1000", help="Nodes on the square.")
@swept("--side", default="500", help="Side of the square, in metres.")
@swept("--exponent", default="4", help="Path-loss exponent (alpha).")
@swept("--threshold", default="1e-6", help="Channel gain that makes a neighbour (theta).")
@swept("--snr", default="60", help="SNR at one metre, in dB (gamma).")
@swept("--placement", default="fixed", kind=words(PLACEMENTS), help="Node count: fixed or poisson.")
@swept("--edges", default="open", kind=words(EDGES), help="open, or wrapped to remove the edge effect.")
@swept(
    "--codebook",
    kind=names_or_own(CODEBOOK_KINDS),
    help=f"structured, independent, or your own as {FORMS}.  "
    "[default: independent for algorithm1, else structured]",
)
@swept(
    "--algorithm",
    "--decoder",
    "algorithm",
    default="bp",
    kind=names_or_own(ALGORITHMS),
    help=f"The decoder of the rodd schemes: bp, algorithm1, or your own as {FORMS}.",
)
@swept("--learning", default="20", help="Frames that rodd-tracked hears before the one that is scored.")
@swept("--rounds", help="Decoder rounds (T).  [default: the decoder's; 16 for algorithm1]")
@swept("--sinr-threshold", default="3.5", help="SINR that a random-access packet needs, as a ratio (delta).")
@swept("--id-bits", help="Bits that name a packet's sender.  [default: log2(c), rounded up]")
@swept("--links", "min_links", default="50000", help="Stop a point at this many links.")
@swept("--errors", "max_misses", default="2000", help="Or sooner, at this many misses; 0 for never.")
@swept("--seed", default="1", help="One seed gives the same numbers on any number of workers.")
@worker_options
@output_options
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

    A message is missed if the decoder's best guess is wrong. It is undelivered if that is wrong or has
    under 0.99 confidence, so that a node would not report it.

    \b
    rodd simulate --scheme rodd,algorithm1,csma-bound --slots 200:400:50 --plot sweep.png
    rodd simulate --algorithm bp,mine.py:MyDecoder --slots 200:400:50
    """
    order = sorted(PARAMETERS, key=lambda name: name == "slots")
    values = {name: [value for part in given[name] for value in part] for name in order if given[name]}
    points = make_grid(values)
    check_outputs(results_path, csv_path, plot_path)
    rows = sweep_with_progress(points, Results(results_path, SWEEP), workers, scheduler)

    varied = [name for name in values if name != "scheme" and len(set(values[name])) > 1]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
    else:
        own = [name for name in ("algorithm", "codebook") if any(map(callable, values.get(name, ())))]
        _print_table(rows, list(dict.fromkeys(["scheme", *own, "bits", "slots", *varied])))
    if csv_path:
        write_csv(rows, csv_path)
    if plot_path:
        from rodd.study.paper.plots import plot_sweep

        # The longest list runs along the axis; on a tie, the frame length. Each code gets a curve.
        codes = [name for name in varied if name in ("algorithm", "codebook")]
        axes = sorted(set(varied) - set(codes), key=lambda name: (-len(values[name]), name != "slots", name))
        plot_sweep(rows, [*(axes or ["slots"]), *codes], plot_path)


def _print_table(rows: Sequence[Row], parameters: Sequence[str]) -> None:
    def cells(row: Row) -> list[Any]:
        missed = rate_cells(*(row[name] if row["links"] or name == "miss_rate" else None for name in RATES))
        undelivered = rate_cells(*(row[name] for name in UNDELIVERED_RATES))
        return [*(row[name] for name in parameters), *missed, row["misses"], row["links"], *undelivered]

    figures = "miss rate", "95% interval", "misses", "links", "undelivered", "95% interval"
    print_table([*parameters, *figures], map(cells, rows), left=("scheme", "algorithm", "codebook"))
