"""What the benchmarks share: their command line, and `rodd measure` with a row for each seed."""

import argparse
import logging
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from rodd.node import warm_up
from rodd.study.measure.points import make_point
from rodd.study.statistics import clustered_interval, wilson_interval
from rodd.study.sweep import run_sweep

# BLAS threads would only fight over the cores, and spoil CPU times.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)


class Options(argparse.Namespace):
    def seed_range(self, share=1.0):
        return range(self.first_seed, self.first_seed + max(round(share * self.seeds), 1))

    def each_seed(self, function, share=1.0):
        with ProcessPoolExecutor(self.workers) as pool:
            return list(pool.map(function, self.seed_range(share)))

    def measure(self, scenario="room", share=1.0, **settings):
        """The settings are `make_point`'s. Unless they say otherwise, all send 48 bytes without pause."""
        settings = {"size": 48, "interval": 0, "seconds": 3, "settle": 3.5, "trials": 1, **settings}
        points = [make_point(scenario, seed=seed, **settings) for seed in self.seed_range(share)]
        return run_sweep(points, workers=self.workers)


def rate(counts, totals):
    """A rate over runs. Errors come in bursts, so the interval takes each run as one trial."""
    count, total = sum(counts), sum(totals)
    low, high = clustered_interval(counts, totals) if count else wilson_interval(0, total)
    return f"{count:,}/{total:,} = {count / max(total, 1):.3%} ({low:.3%} to {high:.3%})"


def share(count, total):
    """A rate over independent tries."""
    low, high = wilson_interval(count, total)
    return f"{count:,}/{total:,} ({low:.1%} to {high:.1%})"


def losses(rows):
    lost, expected, wrong = ([row[name] for row in rows] for name in ("undelivered", "messages", "wrong"))
    return f"lost {rate(lost, expected)}; wrong {sum(wrong)}"


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(description, experiments, **defaults):
    """Run the experiments that the command line names, or all. Each takes `Options` and yields lines.

    `defaults`, such as `seeds`, become options. Seeds start at 9000; development and tests use lower ones.
    """
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="\n".join(experiments))
    for name, value in {"first_seed": 9000, "workers": os.cpu_count(), **defaults}.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value, help=f"[{value}]")
    options = parser.parse_args(namespace=Options())
    if unknown := set(options.names) - set(experiments):
        parser.error(f"no such experiment: {', '.join(unknown)}")
    logging.disable()
    warm_up("wide")
    for name in options.names or experiments:
        for line in experiments[name](options):
            print(f"{name}: {line}", flush=True)
