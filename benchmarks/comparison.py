"""RODD beside self-organising TDMA, ALOHA and TDMA: the figures and pictures in docs/comparison.md.

    python benchmarks/comparison.py

It takes about 50 minutes of one core. If it is interrupted, the same command resumes it.
"""

from pathlib import Path

import harness
from rodd.study.measure.plots import plot_rows
from rodd.study.measure.points import make_point
from rodd.study.measure.results import MEASUREMENT
from rodd.study.results import Results
from rodd.study.sweep import run_sweep

# Radios outside the `sample` do not decode data, which changes nothing on the air.
LOAD = {"size": 24, "interval": 0.1, "sample": 6, "seconds": 2}
ROOM = {"profile": "crowd", "snr": (10, 40), "rice_factor": 0, "doppler": 5}

BURST_BITS, USUAL_RATE = 330, 228e3
# From BPSK to 64-QAM. The higher orders have higher peaks, so they must back off further.
MODEMS = {rate: f"stdma:rate={rate:.0f}" for rate in (76e3, 114e3, 152e3)}
MODEMS |= {USUAL_RATE: "stdma"} | {rate: f"stdma:rate={rate:.0f},backoff=6" for rate in (304e3, 456e3, 608e3)}


def measure(options, *changes, **settings):
    """A row for each of the `changes` to the settings."""
    settings = {**LOAD, "seed": options.first_seed, "trials": options.trials, **settings}
    points = [make_point(**{**settings, **change}) for change in changes or [{}]]
    return run_sweep(points, Results(options.results, MEASUREMENT), workers=options.workers)


def rivals(options, radios, stdma_settle=20, modems=MODEMS, **settings):
    """RODD; STDMA with the usual modem at its best rate of reports; and STDMA with its best modem too."""
    offered = radios * BURST_BITS / LOAD["interval"]
    slower = [round(LOAD["interval"] * offered / USUAL_RATE / fill, 3) for fill in (1, 0.8)]
    intervals = [LOAD["interval"], *(one for one in slower if one > LOAD["interval"])]
    usual = [{"access": "stdma", "interval": interval} for interval in intervals]
    others = [{"access": modem} for rate, modem in modems.items() if 0.4 < offered / rate < 1.05]
    models = measure(options, *usual, *others, radios=radios, **{**settings, "settle": stdma_settle})
    rows = {
        "RODD": measure(options, radios=radios, **settings)[0],
        "STDMA (a model), QPSK": max(models[: len(usual)], key=lambda row: row["updates"]),
        "STDMA (a model), best modem for each point": max(models, key=lambda row: row["updates"]),
    }
    return [{**row, "access": name, "scheduled": None} for name, row in rows.items()]


def report(options, rows, picture, against, figures):
    plot_rows(rows, options.images / f"{picture}.png", ["access"], figures, against)
    yield from map(describe, rows)


def describe(row):
    lost, low, high = (row[f"undelivered_{name}"] for name in ("rate", "low", "high"))
    return (
        f"{row['radios']} radios, {row['changes']}, {row['schedule']} every {row['interval']} s: "
        f"lost {lost:.1%} ({low:.1%} to {high:.1%}) of {row['messages']:,}; wrong {row['wrong']}; "
        f"{row['updates']:.2f} updates a second, {row['updates_5th']:.2f} at the 5th percentile; "
        f"age {row['age']:.3f} s"
    )


def radios(options):
    settles = {32: 4, 64: 4, 80: 5, 96: 6, 128: 8}  # A bigger crowd takes longer to find itself.
    rows = [
        row
        for n, settle in settles.items()
        for row in rivals(options, n, publish=True, settle=settle, seconds=4, **ROOM)
    ]
    yield from report(options, rows, "comparison", "radios", ["updates", "updates_5th", "age"])


def doppler(options):
    spreads = (5, 25, 50, 75, 100, 150, 200)
    rows = [row for spread in spreads for row in rivals(options, 32, **{**ROOM, "doppler": spread})]
    yield from report(options, rows, "comparison-doppler", "doppler", ["undelivered"])


def highway(options):
    # The vehicles are back in the same places after 40 s, by when STDMA's reservations have settled.
    rows = rivals(options, 48, 43.5, {}, scenario="highway", in_range_snr_db=0, settle=3.5, sample=8)
    yield from report(options, rows[:2], "comparison-highway", "distance", ["delivered"])


def bursts(options):
    """ALOHA and TDMA on the waveform. A frame of `bench` has room for only 24 turns."""
    cases = (("rodd", 32, 4), ("aloha", 32, 2), ("aloha", 48, 1), ("tdma", 24, 2))
    each = [{"access": access, "radios": count, "trials": trials} for access, count, trials in cases]
    yield from map(describe, measure(options, *each, **{**ROOM, "profile": "bench"}, seconds=1.5, settle=3))


if __name__ == "__main__":
    experiments = {one.__name__: one for one in (radios, doppler, highway, bursts)}
    images = Path(__file__).parents[1] / "docs/images"
    harness.main(__doc__, experiments, results=Path("comparison.json"), images=images, trials=1)
