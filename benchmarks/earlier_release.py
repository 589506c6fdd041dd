"""Whether nodes of this checkout and of an earlier release exchange packets on the simulated air.

    python benchmarks/earlier_release.py [COMMIT]
    python benchmarks/earlier_release.py c48184c --cost bench four    goodput and CPU, beside its own

It needs the git history, and compiles the earlier release's kernels, which takes a minute.
"""

import argparse
import itertools
import os
import pickle
import subprocess
import sys
import tempfile
from collections import namedtuple
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import wide
from rodd import Node
from rodd.sim import Network
from rodd.sim.layouts import chain, random_addresses, room

FIRST, SECOND = "7edab8e", "798650f"  # The first has no wide profile, and neither has the link's options.
ROOT = Path(__file__).resolve().parents[1]
PACKETS = 10
SETTLING, MEASURED = 4, 4  # seconds
# The arguments of `send`, and those of every node.
KINDS = {
    "plain": ({}, {}),
    "confirmed": ({"confirm": True}, {}),
    "relayed": ({}, {"hops": 2}),
    "keyed": ({}, {"key": bytes(range(32))}),
}
# Its replies are plain values, since the two releases' classes differ.
SERVER = """
import pickle, sys, time, rodd
while sys.stdin.buffer.peek(1):
    name, arguments, options = pickle.load(sys.stdin.buffer)
    if name == "start":
        node, spent, result = rodd.Node(*arguments, **options), 0.0, rodd.__file__
    elif name == "state":
        result = node.locked, node.status().queued, spent
    else:
        began = time.thread_time()
        result = getattr(node, name)(*arguments, **options)
        spent += time.thread_time() - began
        if name == "receive":
            result = [(one.source, one.payload, one.snr_db) for one in result]
        elif name == "receipts":
            result = [one.delivered for one in result]
    pickle.dump(result, sys.stdout.buffer)
    sys.stdout.flush()
"""
Heard = namedtuple("Heard", "source payload snr_db")


class EarlierNode:
    """A node of the release in `folder`, in a process of its own."""

    locked, queued, cpu = (property(lambda self, at=at: self.state()[at]) for at in range(3))

    def __init__(self, folder):
        self._folder, environment = folder, {**os.environ, "PYTHONPATH": f"{folder}/python"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen([sys.executable, "-c", SERVER], env=environment, **pipes)

    def restart(self, address, scenario, **options):
        self.address, self.profile, self.sample_rate = address, scenario.profile, scenario.sample_rate
        assert self.start(address, profile=str(self.profile), **options).startswith(self._folder)
        return self

    def receive(self, samples):
        return [Heard(*one) for one in self._call("receive", samples)]

    def __getattr__(self, name):
        return partial(self._call, name)

    def _call(self, name, *arguments, **options):
        pickle.dump((name, arguments, options), self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)


def unpack(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "python"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def exchange(earlier, profile, seed, sending, options):
    """How many packets or receipts were missing, wrong or repeated, and how many packets were due.

    The earlier node has one or two of today's beside it. With `hops`, it is the middle or the end of a chain.
    """
    count = 3 if "hops" in options else 2 + seed % 2
    scenario = (chain if "hops" in options else room)(count, profile=profile)
    addresses = random_addresses(count, np.random.default_rng(seed))
    nodes = [Node(address, profile=profile, **options) for address in addresses]
    nodes[seed % 2] = earlier.restart(addresses[seed % 2], scenario, **options)
    network = Network(scenario, seed, nodes, keep_frames=False)
    network.run(3)
    for node, number in itertools.product(nodes, range(PACKETS)):
        node.send(bytes([number]), **sending)
    due, faults = PACKETS * (count - 1), 0
    network.run(12, lambda: min(map(len, network.packets)) == due)
    network.run(network.time + 1)
    for own, packets in zip(addresses, network.packets, strict=True):
        heard = {(one.source, one.payload) for _, one in packets}
        owed = {(other, bytes([number])) for other in addresses if other != own for number in range(PACKETS)}
        faults += len(heard ^ owed) + len(packets) - len(heard)
    for node in nodes if sending else ():
        named = [getattr(one, "delivered", one) for one in node.receipts()]
        faults += PACKETS - sum(len(delivered) == count - 1 for delivered in named)
    return faults, count * due


def cost(folders, name, seeds):
    """For each version: the mean and the slowest link's kbit/s, and a node's cores. They take turns."""
    profile, size = ("bench", 48) if name == "bench" else ("wide", 500)
    scenario = replace(wide.AIR["four" if name == "bench" else name], profile=profile)
    teams, results = [[EarlierNode(folder) for _ in scenario.radios] for folder in folders], []
    for seed in seeds:
        addresses = random_addresses(len(scenario.radios), np.random.default_rng(seed))
        networks, spent = [], []
        for team in teams:
            nodes = [node.restart(address, scenario) for node, address in zip(team, addresses, strict=True)]
            networks.append(Network(scenario, seed, nodes, keep_frames=False))
            networks[-1].keep_busy(size)
        for tenth in range(1, 10 * (SETTLING + MEASURED) + 6):
            for network in networks:
                network.run(tenth / 10)
            spent.append([np.mean([node.cpu for node in team]) for team in teams])
        for network, cpu in zip(networks, np.subtract(spent[-1], spent[-1 - 10 * MEASURED]), strict=True):
            tallies = network.scorer.tallies(SETTLING, SETTLING + MEASURED).values()
            rates = [one.delivered * size / 125 / MEASURED for one in tallies]
            results.append((np.mean(rates), min(rates), cpu / MEASURED))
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
            is_plain = options.commit in (FIRST, SECOND) or profile == "dense"
            for kind in ["plain"] if is_plain else KINDS:
                runs = [
                    exchange(earlier, profile, 9000 + seed, *KINDS[kind]) for seed in range(options.seeds)
                ]
                faults, due = map(sum, zip(*runs, strict=True))
                print(f"{profile}, {kind}: {faults} faults in {due} packets", flush=True)
                complete &= not faults
    sys.exit(not complete)


if __name__ == "__main__":
    main()
