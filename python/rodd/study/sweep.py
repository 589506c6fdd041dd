"""Runs points on any number of workers, with the same result as on one.

Trials finish in any order but are counted in the order of their index, and a point stops at the first
trial that meets its target. Whatever ran beyond that trial is thrown away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait

from rodd.study.points import BOUNDS, MIN_NETWORKS, Point
from rodd.study.results import Results
from rodd.study.rows import Row, bound_row, measured_row
from rodd.study.trials import Tally, run_trial
from rodd.study.workers import open_workers

Progress = Callable[[float], None]


def run_sweep(
    points: Sequence[Point],
    results: Results | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """One row a point. Points already in `results` are not run again, and new ones are added as they finish.

    `progress` is called with the number of finished points, fractions included.
    """
    results = Results() if results is None else results
    missing = [point for point in dict.fromkeys(points) if results.get(point) is None]
    if missing:
        # Even with no bounds this writes the file, so that a bad path fails before the work.
        results.add([bound_row(point) for point in missing if point.scheme in BOUNDS])
    runs = [_Run(point) for point in missing if point.scheme not in BOUNDS]
    if runs:
        with open_workers(workers, scheduler) as (executor, count):
            _drive(runs, results, executor, 2 * count, lambda left: progress(len(points) - left))
    progress(len(points))
    return [row for point in points if (row := results.get(point))]


class _Run:
    """The trials of one point."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self.tallies: list[Tally] = []
        self.started = 0
        self._early: dict[int, Tally] = {}
        self._links = self._misses = 0

    @property
    def done_share(self) -> float:
        share = self._links / (self.point.min_links or 1)
        if self.point.max_misses:
            share = max(share, self._misses / self.point.max_misses)
        return min(share, len(self.tallies) / MIN_NETWORKS, 1.0)

    @property
    def wants_trial(self) -> bool:
        """Whether the trials under way are unlikely to be enough."""
        if self.done_share > 0:
            return self.done_share * self.started < len(self.tallies)
        expected = (self.point.min_links or 1) / (self.point.receivers * self.point.links_per_receiver)
        return self.started - len(self.tallies) < max(expected, MIN_NETWORKS)

    def record(self, index: int, tally: Tally) -> None:
        self._early[index] = tally
        while self.done_share < 1 and len(self.tallies) in self._early:
            tally = self._early.pop(len(self.tallies))
            self.tallies.append(tally)
            self._links += tally.links
            self._misses += tally.misses


def _drive(runs: list[_Run], results: Results, executor: Executor, depth: int, report: Progress) -> None:
    """Keep `depth` trials under way, earliest points first, until `runs` is empty."""
    pending: dict[Future[Tally], tuple[_Run, int]] = {}
    while runs:
        for run in runs[: depth + 1]:
            while len(pending) < depth and run.wants_trial:
                pending[executor.submit(run_trial, run.point, run.started)] = run, run.started
                run.started += 1
        for future in wait(pending, return_when=FIRST_COMPLETED).done:
            run, index = pending.pop(future)
            if run.done_share < 1:
                run.record(index, future.result())
                if run.done_share == 1:
                    results.add([measured_row(run.point, run.tallies)])
                    runs.remove(run)
        report(len(runs) - sum(run.done_share for run in runs[: depth + 1]))
    for future in pending:
        future.cancel()
