"""Whether nodes of this checkout and of an earlier release exchange packets on the simulated air.

    python benchmarks/earlier_release.py [COMMIT]
    python benchmarks/earlier_release.py 798650f --cost bench four    goodput and CPU, beside its own

It needs the git history, and compiles the earlier release's kernels, which takes a minute.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np

import air_trials as trials
import wide
from rodd import Node
from rodd.sim.network import Network
from wide_trials import readdressed

FIRST = "7edab8e"  # It has no wide profile.
ROOT = Path(__file__).resolve().parents[1]
PACKETS = 10
SETTLING, MEASURED = 4, 4  # seconds
SERVER = """
import pickle, sys, time, rodd
node, spent = None, 0.0
while sys.stdin.buffer.peek(1):
    name, *arguments = pickle.load(sys.stdin.buffer)
    if name == "start":
        node, result = rodd.Node(arguments[0], profile=arguments[1]), rodd.__file__
    elif name == "top_up":
        for _ in range(24 - node.status().queued):
            node.send(bytes(arguments[0]))
        result = spent
    else:
        began = time.thread_time()
        result = getattr(node, name)(*arguments)
        spent += time.thread_time() - began
    pickle.dump(result, sys.stdout.buffer)
    sys.stdout.flush()
"""


class EarlierNode:
    """A node of the release in `folder`, in a process of its own."""

    def __init__(self, folder):
        self._folder, environment = folder, {**os.environ, "PYTHONPATH": f"{folder}/python"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, "-c", SERVER], env=environment, **pipes)

    def restart(self, address, profile):
        assert self.start(address, profile).startswith(self._folder)
        return self

    def __getattr__(self, name):
        def call(*arguments):
            pickle.dump((name, *arguments), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)

        return call


def unpack(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "python"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def exchange(earlier, profile, seed):
    """Packets delivered (to the earlier node, from it), with one or two of today's beside it."""
    scenario = trials.mesh(2 + seed % 2, seed, profile=profile)
    first, *others = scenario.addresses
    nodes = [earlier.restart(first, profile), *(Node(address, profile=profile) for address in others)]
    network = Network(scenario, seed, nodes, keep_frames=False)
    network.run(2.5)
    for node in nodes:
        for number in range(PACKETS):
            node.send(bytes([number]))
    network.run(4.5 if profile == "dense" else 3.3)
    from_earlier = sum(packet.source == first for packets in network.packets for _, packet in packets)
    return len(network.packets[0]), from_earlier, PACKETS * len(others)


def cost(folders, name, seeds):
    """For each version: the mean and the slowest link's kbit/s, and a node's cores. They take turns."""
    air, size = (replace(wide.AIR["four"], profile=name), 48) if name == "bench" else (wide.AIR[name], 500)
    teams = [[EarlierNode(folder) for _ in air.radios] for folder in folders]
    results = []
    for seed in seeds:
        scenario, spent = readdressed(air, seed), []
        networks = [
            Network(
                scenario,
                seed,
                map(EarlierNode.restart, team, scenario.addresses, repeat(air.profile)),
                keep_frames=False,
            )
            for team in teams
        ]
        for tenth in range(1, 10 * (SETTLING + MEASURED) + 1):
            for network in networks:
                network.run(tenth / 10)
            spent.append([np.mean([node.top_up(size) for node in team]) for team in teams])
        for network, cores in zip(
            networks, np.subtract(spent[-1], spent[10 * SETTLING - 1]) / MEASURED, strict=True
        ):
            links = Counter(
                (packet.source, index)
                for index, got in enumerate(network.packets)
                for time, packet in got
                if time > SETTLING
            )
            rates = np.pad(list(links.values()), (0, 2 * len(air.links) - len(links))) * size / 125 / MEASURED
            results.append((rates.mean(), rates.min(), cores))
    return np.reshape(results, (len(seeds), len(folders), -1)).mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", nargs="?", default=FIRST)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--cost", nargs="+", choices=["bench", *wide.AIR], help="kinds of air, as in wide.py")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        unpack(options.commit, folder)
        for name in options.cost or ():
            now, then = cost((str(ROOT), folder), name, range(9500, 9500 + options.seeds))
            for label, (mean, slowest, cores) in (("now", now), (options.commit, then)):
                rates = f"mean link {mean:.1f} kbit/s, slowest {slowest:.1f}"
                print(f"{name}, {label}: {rates}; {cores:.3f} of a core", flush=True)
        if options.cost:
            return
        earlier, complete = EarlierNode(folder), True
        for profile in ("bench", "dense") + ("wide",) * (options.commit != FIRST):
            runs = [exchange(earlier, profile, 9000 + seed) for seed in range(options.seeds)]
            to, back, sent = map(sum, zip(*runs, strict=True))
            print(f"{profile}: {to}/{sent} to {options.commit}, {back}/{sent} from it", flush=True)
            complete &= to == back == sent
    sys.exit(not complete)


if __name__ == "__main__":
    main()
