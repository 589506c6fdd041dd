"""`rodd figures`: every figure of the paper, measured afresh."""

from __future__ import annotations

from pathlib import Path

import click

from rodd.study.paper.figure_plan import all_points, plan_figures
from rodd.study.paper.results import SWEEP
from rodd.study.results import Results, write_csv
from rodd_cli.sweeping import PLOT_FORMATS, sweep_with_progress, worker_options


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="figures",
    help="Folder for the figures and their numbers.",
)
@click.option("--quick", is_flag=True, help="Fewer points and links: a rough look in under a minute.")
@click.option("--format", "suffix", type=click.Choice(PLOT_FORMATS), default="png", help="Of the figures.")
@click.option("--seed", type=int, default=1, help="One seed gives the same numbers on any number of workers.")
@worker_options
def command(
    folder: Path, quick: bool, suffix: str, seed: int, workers: int | None, scheduler: str | None
) -> None:
    """Draw the paper's figures, with Algorithm 1 and the default decoder side by side.

    The numbers go to results.json and results.csv in the same folder. Points already in
    results.json are not measured again, so an interrupted run resumes.
    """
    from rodd.study.paper.figures import write_figures  # Matplotlib is slow to import.

    plan = plan_figures(quick, seed)
    folder.mkdir(parents=True, exist_ok=True)
    results = Results(folder / "results.json", SWEEP)
    write_csv(sweep_with_progress(all_points(plan), results, workers, scheduler), folder / "results.csv")
    for path in write_figures(plan, results, folder, suffix, seed):
        click.echo(path)
