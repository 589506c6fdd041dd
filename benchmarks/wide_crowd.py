"""The wide profile among 16 to 32 radios, beside a perfect schedule: the crowd's table in docs/wide.md.

    python benchmarks/wide_crowd.py                 every row: about an hour
    python benchmarks/wide_crowd.py busy-16 --seeds 1 --seconds 3
    python benchmarks/wide_crowd.py depth           how deeply a frame is cancelled

The default seeds start at 9000; development and the tests use lower ones.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse

import numpy as np
import scipy.stats

import wide
import wide_trials as trials
from building import RADIOS, building
from rodd.modems.wide import ofdm
from rodd.modems.wide.frame import back_off_of
from rodd.modems.wide.mcs import headroom
from rodd.node import warm_up
from rodd.sim.scenario import Link, Radio, Scenario

ALLOWED_LOSS = 0.03
BEACON_BYTES, BEACON_INTERVAL = 24, 0.1
_FADES = 1000


def walking(radios, weakest_db, strongest_db):
    return lambda seed: wide.room(radios, weakest_db, strongest_db, doppler=5, rice_factor=0)


def offices(seed):
    links = tuple(Link(pair, level) for pair, level in building(seed).items())
    return Scenario(tuple(map(Radio, range(1, RADIOS + 1))), links, profile="wide")


BEACONS = {"beacons-16": walking(16, 10, 40), "building": offices}
BUSY = {"uneven-16": walking(16, 10, 40), "busy-16": walking(16, 20, 35), "busy-32": walking(32, 20, 35)}
ROWS = BEACONS | BUSY


def scheduled(scenario, allowed_loss):
    """For each link of a perfect schedule, the bit/s and the share of frames that it delivers.

    Under overlap a receiver cannot measure a link alone, so its fades come from the scenario.
    """
    rice, shares = max(scenario.rice_factor, 1e-9), (np.arange(_FADES) + 0.5) / _FADES
    fades = scipy.stats.ncx2.ppf(shares, 2, 2 * rice) / (2 + 2 * rice)
    cells = (fades * ofdm.POINTS / len(ofdm.SUBCARRIERS)).astype(np.float32)[:, None]
    spare = {
        link: np.array([headroom(cell * 10 ** (link.snr_db / 10)) for cell in cells])
        for link in scenario.links
    }
    for address in scenario.addresses:
        own = [levels for link, levels in spare.items() if address in link.between]
        mcs = trials.best_rate(own, allowed_loss)
        for levels in own:
            share = np.mean(levels[:, mcs] >= 0)
            yield share * trials.rate_of_turns(scenario, mcs), share


def depth(seed):
    """What is left of a lone frame, on a link so strong that noise is next to nothing of it."""
    airs = {
        "steady": {"rice_factor": 1e9},
        "Rayleigh at 5 Hz": {"doppler": 5, "rice_factor": 0},
        "the same at 2.4 GHz": {"doppler": 5, "rice_factor": 0, "carrier": 2.4e9},
        "Rayleigh at 80 Hz": {"doppler": 80, "rice_factor": 0},
    }
    for name, air in airs.items():
        left = []

        def watch(channel, nodes, decodings, left=left):
            frames = [one for _, decoded in decodings for one in decoded.receptions if one and one.data]
            frames = [one for one in frames if one.snrs.size]
            left += [-10 * np.log10(one.snrs.mean() * back_off_of(one.rate).power) for one in frames]

        trials.run(wide.room(2, 50, 50, **air), seed, 1, watch=watch)
        yield f"{name}: median {np.median(left):.1f} dB of {len(left)} frames"


def report(name, runs, schedules):
    links = [link for run in runs for link in run.links.values()]
    rates, shares = np.concatenate(schedules).T
    if name in BUSY:
        slowest = [run.slowest.rate / 1e3 for run in runs]
        yield f"mean link {np.mean([link.rate for link in links]) / 1e3:.1f} kbit/s"
        yield f"slowest link {np.mean(slowest):.1f}, runs from {min(slowest):.1f} to {max(slowest):.1f}"
        least = np.mean([one[:, 0].min() for one in schedules])
        yield f"perfect schedule: mean link {rates.mean() / 1e3:.1f}, slowest {least / 1e3:.1f}"
    else:
        yield f"perfect schedule, sending each packet once: {1 - shares.mean():.2%} lost"
    yield f"lost or late: {wide.loss([run.links.values() for run in runs])}"
    yield (
        f"wrong: {sum(run.wrong for run in runs)} of {sum(run.receptions for run in runs):,}; "
        f"a node takes {np.mean([run.cpu for run in runs]):.2f} of a core"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--seconds", type=float, default=4.0, help="measured in each run")
    parser.add_argument("--size", type=int, default=500, help="bytes in a busy radio's packet, from 4")
    options = parser.parse_args()
    if unknown := set(options.rows) - {*ROWS, "depth"}:
        parser.error(f"unknown row {min(unknown)!r}; use {', '.join(ROWS)}")
    warm_up("wide")
    for name in options.rows or [*ROWS, "depth"]:
        if name == "depth":
            print(name, *depth(options.first_seed), sep="\n  ", flush=True)
            continue
        size, interval = (options.size, None) if name in BUSY else (BEACON_BYTES, BEACON_INTERVAL)
        runs, schedules = [], []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            scenario = ROWS[name](seed)
            runs.append(trials.run(scenario, seed, options.seconds, size, interval=interval))
            # Beacons are light, so their schedule can take the MCS that loses least.
            allowed = ALLOWED_LOSS if name in BUSY else 0
            schedules.append(np.array(list(scheduled(scenario, allowed))))
        print(name, *report(name, runs, schedules), sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
