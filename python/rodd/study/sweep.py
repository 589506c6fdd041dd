"""Runs points on any number of workers, with the same result as on one.

Trials finish in any order but are counted in the order of their index, and a point stops at the first
trial that meets its target. Whatever ran beyond that trial is thrown away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from rodd.study.measure import results as measure_results
from rodd.study.measure import trials as measure_trials
from rodd.study.measure.points import Point
from rodd.study.paper.points import BOUNDS, MIN_NETWORKS, SlotPoint
from rodd.study.paper.results import SWEEP, bound_row, measured_row
from rodd.study.paper.trials import run_trial
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.workers import open_workers

Progress = Callable[[float], None]


def run_sweep(
    points: Sequence[SlotPoint | Point],
    results: Results | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """One row a point. Points already in `results` are not run again, and new ones are added as they finish.

    `progress` is called with the number of finished points, fractions included.
    """
    kind = _SlotTrials if any(isinstance(point, SlotPoint) for point in points) else _PointTrials
    results = Results(None, kind.form) if results is None else results
    missing: list[Any] = [point for point in dict.fromkeys(points) if results.get(point) is None]
    bounds = {point: bound_row(point) for point in missing if kind is _SlotTrials and point.scheme in BOUNDS}
    if missing:
        results.add(
            bounds.values()
        )  # Even with none it writes the file, so a bad path fails before the work.
    if runs := [kind(point) for point in missing if point not in bounds]:
        _drive(runs, results, workers, scheduler, lambda left: progress(len(points) - left))
    progress(len(points))
    return [row for point in points if (row := results.get(point))]


class _PointTrials:
    """Those of one point on the waveform, which has a fixed number of them."""

    form = measure_results.MEASUREMENT

    def __init__(self, point: Any) -> None:
        self.point, self.started = point, 0
        self.counted: list[Any] = []
        self._early: dict[int, Any] = {}

    @property
    def done_share(self) -> float:
        return len(self.counted) / self.point.trials

    @property
    def wants_trial(self) -> bool:
        return self.started < self.point.trials

    def job(self, cores: int) -> tuple[Any, ...]:
        """The function and arguments of the next trial, if the point has this many cores to itself."""
        return measure_trials.run_trial, self.point, self.started, cores // self.point.trials

    def row(self) -> Row:
        return measure_results.measured_row(self.point.parameters(), self.counted)

    def record(self, index: int, outcome: Any) -> None:
        self._early[index] = outcome
        while self.done_share < 1 and len(self.counted) in self._early:
            self._count(self._early.pop(len(self.counted)))

    def _count(self, outcome: Any) -> None:
        self.counted.append(outcome)


class _SlotTrials(_PointTrials):
    """At slot level they go on until there are enough links or misses."""

    form = SWEEP
    _links = _misses = 0

    @property
    def done_share(self) -> float:
        share = self._links / self.point.min_links
        if self.point.max_misses:
            share = max(share, self._misses / self.point.max_misses)
        return min(share, len(self.counted) / MIN_NETWORKS, 1.0)

    @property
    def wants_trial(self) -> bool:
        """Whether the trials under way are unlikely to be enough."""
        if self.done_share > 0:
            return self.done_share * self.started < len(self.counted)
        expected = self.point.min_links / (self.point.receivers * self.point.links_per_receiver)
        return self.started - len(self.counted) < max(expected, MIN_NETWORKS)

    def job(self, cores: int) -> tuple[Any, ...]:
        return run_trial, self.point, self.started

    def row(self) -> Row:
        return measured_row(self.point, self.counted)

    def _count(self, outcome: Any) -> None:
        super()._count(outcome)
        self._links += outcome.links
        self._misses += outcome.misses


def _drive(
    runs: list[_PointTrials], results: Results, workers: int | None, scheduler: str | None, report: Progress
) -> None:
    """Keep two trials under way for each worker, earliest points first, until `runs` is empty."""
    pending: dict[Future[Any], tuple[_PointTrials, int]] = {}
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
