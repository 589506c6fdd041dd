"""Runs points on any number of workers, with the same result as on one.

Trials finish in any order but are counted in the order of their index, and a point stops at the first
trial that meets its target. Whatever ran beyond that trial is thrown away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol

from rodd.study.paper.points import BOUNDS, MIN_NETWORKS, SlotPoint
from rodd.study.paper.results import SWEEP, bound_row, measured_row
from rodd.study.paper.trials import TrialCounts, run_trial
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.workers import open_workers

Progress = Callable[[float], None]


class Run(Protocol):
    """The trials of one point."""

    started: int

    @property
    def done_share(self) -> float: ...

    @property
    def wants_trial(self) -> bool: ...

    def job(self, cores: int) -> tuple[Any, ...]:
        """The function and arguments of trial number `started`, of a point that has this many cores to
        itself.
        """

    def record(self, index: int, outcome: Any, /) -> None: ...

    def row(self) -> Row: ...


def run_sweep(
    points: Sequence[SlotPoint],
    results: Results | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """One row a point. Points already in `results` are not run again, and new ones are added as they finish.

    `progress` is called with the number of finished points, fractions included.
    """
    results = Results(None, SWEEP) if results is None else results
    missing = [point for point in dict.fromkeys(points) if results.get(point) is None]
    if missing:
        # Even with no bounds this writes the file, so that a bad path fails before the work.
        results.add([bound_row(point) for point in missing if point.scheme in BOUNDS])
    runs: list[Run] = [_Run(point) for point in missing if point.scheme not in BOUNDS]
    drive(runs, results, workers, scheduler, lambda left: progress(len(points) - left))
    progress(len(points))
    return [row for point in points if (row := results.get(point))]


class _Run:
    def __init__(self, point: SlotPoint) -> None:
        self.point = point
        self.tallies: list[TrialCounts] = []
        self.started = 0
        self._early: dict[int, TrialCounts] = {}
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

    def job(self, cores: int) -> tuple[Any, ...]:
        return run_trial, self.point, self.started

    def row(self) -> Row:
        return measured_row(self.point, self.tallies)

    def record(self, index: int, tally: TrialCounts) -> None:
        self._early[index] = tally
        while self.done_share < 1 and len(self.tallies) in self._early:
            tally = self._early.pop(len(self.tallies))
            self.tallies.append(tally)
            self._links += tally.links
            self._misses += tally.misses


def drive(
    runs: list[Run], results: Results, workers: int | None, scheduler: str | None, report: Progress
) -> None:
    """Keep two trials under way for each worker, earliest points first, until `runs` is empty."""
    if not runs:
        return
    pending: dict[Future[Any], tuple[Run, int]] = {}
    with open_workers(workers, scheduler) as (executor, count):
        cores, depth = 1 if scheduler else max(count // len(runs), 1), 2 * count
        while runs:
            for run in runs[: depth + 1]:
                while len(pending) < depth and run.wants_trial:
                    pending[executor.submit(*run.job(cores))] = run, run.started
                    run.started += 1
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                run, index = pending.pop(future)
                if run.done_share < 1:
                    run.record(index, future.result())
                    if run.done_share == 1:
                        results.add([run.row()])
                        runs.remove(run)
            report(len(runs) - sum(run.done_share for run in runs[: depth + 1]))
