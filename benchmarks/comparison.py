"""Delivery against the number of radios, for every profile and access: the picture in docs/comparison.md.

    python benchmarks/comparison.py

It takes about an hour of one core. If it is interrupted, the same command resumes it.
"""

from pathlib import Path

import harness
from rodd.study.measure.plots import plot_rows
from rodd.study.measure.points import make_point
from rodd.study.measure.results import MEASUREMENT
from rodd.study.results import Results
from rodd_cli.measure_report import print_rows
from rodd_cli.sweeping import sweep_with_progress

AIR = {"snr": (10, 40), "doppler": 5, "rice_factor": 0, "size": 24, "interval": 0.1}
RADIOS = {
    ("rodd", "crowd"): (2, 8, 16, 32, 48, 64, 80, 96),
    ("rodd", "bench"): (2, 8, 16, 24, 32, 48, 64),
    ("aloha", "bench"): (2, 8, 16, 24, 32, 48),
    ("tdma", "bench"): (2, 8, 16, 24),  # A frame holds no more turns.
    ("rodd", "wide"): (2, 8, 12, 16, 24, 32),
}
HEADLINES = {("rodd", "bench", 32), ("rodd", "crowd", 48), ("rodd", "crowd", 64)}
DECODING = 6  # The other radios only keep their clocks and send, which is all that these hear of them.


def point(access, profile, radios, seed):
    is_headline = (access, profile, radios) in HEADLINES
    return make_point(
        radios=radios, profile=profile, access=access, seed=seed, seconds=1.5, settle=3,
        trials=4 if is_headline or radios <= 8 else 2 if radios <= 32 else 1,
        sample=None if profile == "wide" else DECODING, **AIR,
    )  # fmt: skip


def compare(options):
    points = [point(*each, count, options.first_seed) for each, counts in RADIOS.items() for count in counts]
    rows = sweep_with_progress(points, Results(options.results, MEASUREMENT), options.workers, None)
    plot_rows(rows, options.plot, ["radios", "access", "profile"])
    print_rows(rows, per_link=False)
    yield f"drew {options.plot}"


if __name__ == "__main__":
    plot = Path(__file__).parents[1] / "docs/images/comparison.png"
    harness.main(__doc__, {"delivered": compare}, results=Path("comparison.json"), plot=plot)
