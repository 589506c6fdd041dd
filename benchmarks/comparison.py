"""Delivery against the number of radios, for every profile and access: the picture in docs/comparison.md.

    python benchmarks/comparison.py

It takes about an hour of one core. If it is interrupted, the same command resumes it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from pathlib import Path

from rodd.study.measure.plots import plot_rows
from rodd.study.measure.points import make_point
from rodd.study.measure.results import MEASUREMENT
from rodd.study.measure.simulated import run_simulated
from rodd.study.results import Results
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


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=Path, default=Path("comparison.json"))
    parser.add_argument("--plot", type=Path, default=Path(__file__).parents[1] / "docs/images/comparison.png")
    parser.add_argument("--seed", type=int, default=9000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    points = [point(*scheme, count, options.seed) for scheme, counts in RADIOS.items() for count in counts]
    results = Results(options.results, form=MEASUREMENT)
    rows = sweep_with_progress(points, results, options.workers, None, run_simulated)
    plot_rows(rows, options.plot, ["radios", "access", "profile"])
    for row in rows:
        lost, low, high = (row[f"undelivered_{name}"] for name in ("rate", "low", "high"))
        print(
            f"{row['access']:5} {row['profile']:5} {row['radios']:3}: {1 - lost:.2%} of {row['messages']:,} "
            f"({1 - high:.1%} to {1 - low:.1%}), {row['wrong']} wrong; a perfect schedule "
            f"{row['scheduled']:.1%}; age {row['age']:.2f} s, first packet {row['first_packet']:.1f} s"
        )


if __name__ == "__main__":
    main()
