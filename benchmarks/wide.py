"""The wide profile's tables in docs/wide.md, beside ideal TDMA.

python benchmarks/wide.py                         everything: about an hour and a half
python benchmarks/wide.py two busy-16             only these
python benchmarks/wide.py --seeds 2 --seconds 3   a quick look
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.stats

import harness
from air import FOUR_PATHS
from rodd.air.layout import SLOT_SAMPLES, layout_of
from rodd.modems.wide import ofdm
from rodd.modems.wide.frame import back_off_of
from rodd.modems.wide.mcs import MCS_TABLE, headroom
from rodd.profile import Profile
from rodd.sim import Interferer, Network, Radio
from rodd.sim.layouts import building, chain, graded_room
from rodd.study.measure.points import make_point
from rodd.study.measure.results import measured_row
from rodd.study.measure.scenarios import changed
from rodd.study.measure.trials import SimulatedTrial

FOUR = partial(graded_room, 4, 20, 35)
WALKING = {"doppler": 5, "rice_factor": 0}
AIR = {
    "two": graded_room(2, 30, 30),
    "four": FOUR(),
    "four-weak": graded_room(4, 10, 35),
    "walking": FOUR(**WALKING),
    "eight": graded_room(8, 20, 35),
    "chain": chain(5, (20, 35)),
    "5dB": graded_room(2, 5, 5),
    "crystals": replace(
        FOUR(carrier=2.4e9), radios=tuple(Radio(n, ppm=n % 2 * 50 - 25) for n in range(1, 5))
    ),
    "multipath": FOUR(doppler=3, rice_factor=0, paths=FOUR_PATHS),
    "long": changed(FOUR(), {"link.delay": (0, 5e-6)}),
    "tone": FOUR(interferers=(Interferer("tone", 20, frequency=(-4e5, 4e5)),)),
    "bursts": FOUR(interferers=(Interferer("bursts", 40, duration=0.005, period=0.1),)),
    "driving": FOUR(doppler=80, rice_factor=0),
    "late": changed(FOUR(), {"radio.latency": 0.4}),
    "steady": graded_room(2, 30, 30, rice_factor=1e9),
}
CROWDS = {
    "uneven-16": graded_room(16, 10, 40, **WALKING),
    "busy-16": graded_room(16, 20, 35, **WALKING),
    "busy-32": graded_room(32, 20, 35, **WALKING),
}
FADES = 1000


def run(scenario, seed, seconds, size=500, interval=0):
    """Its row, and by link the frames that were heard once it had had time to settle."""
    settings = {"size": size, "interval": interval, "seconds": seconds, "settle": 8, "trials": 1}
    trial = SimulatedTrial.build(make_point(scenario, profile="wide", seed=seed, **settings), 0)
    names = {node.address: name for node, name in zip(trial.network.nodes, scenario.addresses, strict=True)}
    frames = defaultdict(list)

    def note(receiver, report):
        for one in report.decoded.receptions if report.time > 3 else ():
            if one and one.data and one.snrs.size:
                left = -10 * np.log10(one.snrs.mean() * back_off_of(one.rate).power)
                frames[names.get(one.frame.address), receiver].append((headroom(one.snrs), left))

    for node in trial.network.nodes:
        node.on_superframe(partial(note, names[node.address]))
    return measured_row(trial.point.parameters(), [trial.run()]), frames


def modelled_headroom(scenario, snr_db):
    """Under overlap a receiver cannot measure a link alone, so its fades come from the scenario."""
    rice = max(scenario.rice_factor, 1e-9)
    fades = scipy.stats.ncx2.ppf((np.arange(FADES) + 0.5) / FADES, 2, 2 * rice) / (2 + 2 * rice)
    cells = fades * ofdm.POINTS / len(ofdm.SUBCARRIERS) * 10 ** (snr_db / 10)
    return [headroom(cell) for cell in cells.astype(np.float32)[:, None]]


def ideal_tdma(scenario, spare, allowed_loss, over_links=np.max):
    """Each link's bit/s and its share of frames delivered, given each frame's `spare` dB at every MCS.

    The radios around the busiest one share the time equally, with no control frame or other overhead.
    With hindsight, a sender takes the highest MCS whose loss is allowed: on its worst link, or on average.
    """
    layout = layout_of(Profile.parse("wide"))
    slots = ofdm.SLOTS + layout.profile.slots * SLOT_SAMPLES / ofdm.SLOT_LENGTH
    crowd = 1 + max(Counter(address for link in scenario.links for address in link.between).values())
    cells = slots * len(ofdm.DATA) * layout.frame_rate(scenario.sample_rate) / crowd
    for address in scenario.addresses:
        lost = [np.mean(np.less(frames, 0), axis=0) for link, frames in spare.items() if link[0] == address]
        mcs = max(np.flatnonzero(over_links(lost, axis=0) <= allowed_loss), default=0)
        yield from ((cells * MCS_TABLE[mcs].efficiency_x12 / 12, 1 - one[mcs]) for one in lost)


def few(scenario, seed, seconds, size):
    row, frames = run(scenario, seed, seconds, size)
    spare = {link: [one for one, _ in heard] for link, heard in frames.items()}
    return row, [rate for rate, _ in ideal_tdma(scenario, spare, 0.01 if scenario.rice_factor else 0.05)]


def crowd(scenario, seed, seconds, size, interval=0):
    scenario, spare = scenario or building(seed), {}
    for link in scenario.links:
        spare[link.between] = spare[link.between[::-1]] = modelled_headroom(scenario, link.snr_db)
    # Updates are light, so their schedule can take the MCS that loses least.
    rates, shares = np.transpose(list(ideal_tdma(scenario, spare, 0 if interval else 0.03, np.mean)))
    return run(scenario, seed, seconds, size, interval)[0], shares if interval else rates * shares


def busy(kind, scenario, options):
    runs = options.each_seed(partial(kind, scenario, seconds=options.seconds, size=options.size))
    rows, ideal = zip(*runs, strict=True)
    slowest, mean = (np.array([row[name] for row in rows]) / 1e3 for name in ("slowest_goodput", "goodput"))
    least = np.mean(list(map(min, ideal))) / 1e3
    yield f"slowest link: {slowest.mean():.1f} kbit/s, runs from {min(slowest):.1f} to {max(slowest):.1f}"
    yield f"ideal TDMA's: {least:.1f}; ratio {slowest.mean() / least:.2f}"
    yield f"mean link: {mean.mean():.1f}; ideal TDMA's {np.mean(ideal) / 1e3:.1f}"
    worst = max(link["undelivered_rate"] or 0 for row in rows for link in row["links"])
    yield f"{harness.losses(rows)}; worst link {worst:.1%}; {sum(row['unsettled'] for row in rows)} unsettled"


def updates(scenario, options):
    runs = options.each_seed(partial(crowd, scenario, seconds=options.seconds, size=24, interval=0.1))
    rows, shares = zip(*runs, strict=True)
    yield f"{harness.losses(rows)}; ideal TDMA loses {1 - np.concatenate(shares).mean():.2%}"


def depth(options):
    """What is left of a lone frame, on a link so strong that noise is next to nothing of it."""
    for air in ({"rice_factor": 1e9}, WALKING, {**WALKING, "carrier": 2.4e9}, {**WALKING, "doppler": 80}):
        _, frames = run(graded_room(2, 50, 50, **air), options.first_seed, 1)
        left = [one for heard in frames.values() for _, one in heard]
        yield f"{air}: median {np.median(left):.1f} dB of {len(left)} frames"


def cost(scenario, profiles, options):
    """A busy node's CPU once settled, and the memory. The profiles take turns, to meet the same host."""
    networks = [
        Network(replace(scenario, profile=one), options.first_seed, keep_frames=False) for one in profiles
    ]
    for network in networks:
        network.keep_busy(options.size)
        network.run(4)
        network.cpu[:] = 0
    for second in range(1, round(options.seconds) + 1):
        for network in networks:
            network.run(4 + second)
        cores = {
            one: f"{network.cpu.mean() / second:.2f}" for one, network in zip(profiles, networks, strict=True)
        }
        yield f"after {second} s: {cores} of a core; {harness.resident_mb():.0f} MB, packets included"


EXPERIMENTS = {
    **{name: partial(busy, few, scenario) for name, scenario in AIR.items()},
    "updates-16": partial(updates, CROWDS["uneven-16"]),
    "building": partial(updates, None),
    **{name: partial(busy, crowd, scenario) for name, scenario in CROWDS.items()},
    "depth": depth,
    "cost-4": partial(cost, AIR["four"], ("wide", "bench")),
    **{f"cost-{count}": partial(cost, CROWDS[f"busy-{count}"], ("wide",)) for count in (16, 32)},
}

if __name__ == "__main__":
    harness.main(__doc__, EXPERIMENTS, seeds=3, seconds=6.0, size=500)
