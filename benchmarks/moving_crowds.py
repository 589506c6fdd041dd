"""Packets delivered in each scenario of benchmarks/moving, and the CPU that one node takes there.

Every radio broadcasts 24 bytes ten times a second, and links of 10 dB or more are scored. It runs as
`rodd measure --size 24 --interval 0.1 --min-snr 10` does, except that nobody decodes before counting starts.
"""

from functools import partial
from pathlib import Path

import numpy as np

import harness
from rodd.node import warm_up
from rodd.study.measure.points import make_point
from rodd.study.measure.trials import SimulatedTrial

FOLDER = Path(__file__).with_name("moving")


def network(path, options, seed):
    """Each link's Tally, and the cores that each decoding node took."""
    workload = {"size": 24, "interval": 0.1, "min_snr": 10, "seconds": options.seconds}
    point = make_point(str(path), seed=seed, sample=options.sample, **workload)
    warm_up(point.profile)
    trial = SimulatedTrial.build(point, 0)
    air, listeners = trial.network, [point.addresses.index(address) for address in trial.listeners]
    for index in listeners:
        air.nodes[index].change(decode=False)
    air.settle(point.settle)
    for index in listeners:
        air.nodes[index].change(decode=True)
    began, spent = air.time, air.cpu.copy()
    tallies = trial.tallies(*trial.count())
    return list(tallies.values()), (air.cpu - spent)[listeners] / (air.time - began)


def scenario(path, options):
    tallies, cores = zip(*options.each_seed(partial(network, path, options)), strict=True)
    links, cores = [link for one in tallies for link in one], np.concatenate(cores)
    scored = [link for link in links if link.expected]
    delivered = harness.rate([link.delivered for link in scored], [link.expected for link in scored])
    yield f"{delivered} on {len(scored)} links; wrong {sum(link.wrong for link in links)}"
    yield f"{len(cores)} nodes take {cores.mean():.2f} of a core on average, and {cores.max():.2f} at most"


if __name__ == "__main__":
    scenarios = {path.stem: partial(scenario, path) for path in sorted(FOLDER.glob("*.toml"))}
    harness.main(__doc__, scenarios, seeds=1, seconds=1.5, sample=24, first_seed=9700)
