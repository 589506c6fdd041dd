"""The figures in docs/performance.md that need many seeds of simulated air.

python benchmarks/air.py                  everything: about an hour on two cores
python benchmarks/air.py chain merge      only these
python benchmarks/air.py --seeds 5 ...    a quick look
"""

from functools import partial

import numpy as np

import harness
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.sim import Interferer
from rodd.sim.layouts import chain, room
from rodd.study.measure import locking

FOUR_PATHS = ((0.0, 0.0), (1e-6, -1.0), (2e-6, -4.0), (5e-6, -8.0))
LONG_PATHS = {"link.delay": (0.0, 5e-6)}
ON_THE_SIGNAL = 130e3, 270e3  # Hz: within 3 dB of the middle of the pulse's spectrum, give or take a crystal.


def rayleigh(doppler, **air):
    return {"scenario": room(4, rice_factor=0, doppler=doppler, **air)}


def tones(*levels_db, **settings):
    return {"scenario": room(4, interferers=tuple(Interferer("tone", one, **settings) for one in levels_db))}


def bursts(level_db, duration=5e-3):
    return {"scenario": room(4, interferers=(Interferer("bursts", level_db, duration=duration, period=0.1),))}


ORDINARY_AIR = {
    "walking": rayleigh(5),
    "cycling": rayleigh(20),
    "driving": rayleigh(80),
    "multipath": rayleigh(3, paths=FOUR_PATHS),
    "long-paths": LONG_PATHS,
    "tone": tones(20),
    "tone-on-signal": tones(20, frequency=ON_THE_SIGNAL),
    "two-tones": tones(20, 20, frequency=ON_THE_SIGNAL),
    "drifting-tone": tones(20, frequency=(130e3, 200e3), drift=10e3),
    "bursts": bursts(40),
    "walking-long-paths": rayleigh(5) | LONG_PATHS,
    "cycling-multipath-long": rayleigh(20, paths=FOUR_PATHS) | LONG_PATHS,
    "throughput": {},
    "wrong-packets": {"radios": 5, "snr": -6.6, "seconds": 13.2, "size": 4},
}


def delivery(settings, options, share=1.0):
    rows = options.measure(share=share, **settings)
    mean, slowest = np.mean([row["goodput"] for row in rows]), min(row["slowest_goodput"] for row in rows)
    yield f"{harness.losses(rows)}; {mean:.0f} bit/s on the mean link, {slowest:.0f} on the slowest"


def goodput(options):
    for profile, radios in (("bench", 2), ("bench", 4), ("bench", 5), ("bench", 8), ("dense", 12)):
        for snr in (-5, 0, 20):
            settings = {"profile": profile, "radios": radios, "snr": snr, "seconds": 2}
            yield f"{profile}, {radios} radios, {snr} dB: {next(delivery(settings, options, 0.1))}"


def transmit_noise(options):
    for level_db in (-134, -114, -104, -94, -84):
        settings = {"radio.transmit_noise_db": level_db, "seconds": 1.5}
        yield f"{level_db} dB: {next(delivery(settings, options, 0.1))}"


def delay(options):
    delays = np.concatenate(options.each_seed(locking.packet_delays)) * 1e3
    arrived = delays[np.isfinite(delays)]
    yield f"{len(arrived)}/{len(delays)} came; median {np.median(arrived):.0f} ms, worst {max(arrived):.0f}"


def false_messages(options):
    for kind in ("noise", "tone", "other profile"):
        found = options.each_seed(partial(locking.false_messages, kind=kind, seconds=12.0))
        yield f"{kind}: {sum(found)} false messages or neighbours in {12 * len(found)} s"


def cold_start(seed, start=(0.0, 1.5), count=None, **air):
    """2 to 5 radios, by the seed."""
    return locking.cold_start(room(count or 2 + seed % 4, start=start, **air), seed)


def chain_start(seed):
    """Odd seeds start all five at once, which makes the most networks to merge."""
    return locking.cold_start(chain(5, start=0.0 if seed % 2 else (0.0, 1.5)), seed)


DENSE = room(12, (-SLOT_GAIN_DB, 40 - SLOT_GAIN_DB), profile="dense")
# Each one's run, and its limit in seconds.
LOCKING = {
    "cold-start": (cold_start, 3),
    "cold-start-together": (partial(cold_start, start=0.0), 3),
    "cold-start-2.4G": (partial(cold_start, carrier=2.4e9), 5),
    "cold-start-together-2.4G": (partial(cold_start, start=0.0, carrier=2.4e9), 5),
    "five-discover": (partial(cold_start, start=0.0, count=5), 5),
    "dense-discover": (partial(locking.cold_start, DENSE, seconds=0.3), 15),
    "chain": (chain_start, 6),
    "late-joiner": (locking.late_joiner, 3),
    "leave": (locking.leave, 10),
    "merge": (locking.merge, 5),
    "underrun": (partial(locking.stumble, kind="underrun"), 2),
    "overflow": (partial(locking.stumble, kind="overflow"), 2),
}


def recovery(run, limit, options):
    seconds, frames, kept_lock, _ = zip(*options.each_seed(run), strict=True)
    in_time = harness.share(sum(one <= limit for one in seconds), len(seconds))
    yield f"within {limit} s: {in_time}; median {np.median(seconds):.2f} s, worst {max(seconds):.2f} s"
    yield f"lost: {harness.rate([one.undelivered for one in frames], [one.expected for one in frames])}"
    yield f"wrong: {sum(one.wrong for one in frames)}; others lost lock in {kept_lock.count(False)} runs"


EXPERIMENTS = {
    **{name: partial(recovery, *each) for name, each in LOCKING.items()},
    **{name: partial(delivery, settings) for name, settings in ORDINARY_AIR.items()},
    "goodput": goodput,
    "transmit-noise": transmit_noise,
    "delay": delay,
    "false-messages": false_messages,
}

if __name__ == "__main__":
    harness.main(__doc__, EXPERIMENTS, seeds=50)
