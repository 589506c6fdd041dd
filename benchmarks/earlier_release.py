"""Whether nodes of this checkout and of an earlier release exchange packets on the simulated air.

    python benchmarks/earlier_release.py                       every release, and then the cost
    python benchmarks/earlier_release.py 798650f               only this one
    python benchmarks/earlier_release.py cost --air four,crowd goodput and CPU, beside the last release's

It needs the git history. Each release is unpacked into build/, and compiles its kernels the first time.
"""

import itertools
import os
import pickle
import subprocess
import sys
from collections import namedtuple
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import harness
import wide
from rodd import Node
from rodd.sim import Network
from rodd.sim.layouts import chain, random_addresses, room

ALL_KINDS = ("plain", "confirmed", "relayed", "keyed")
# The kinds of packet that each release can exchange, by profile.
RELEASES = {
    "7edab8e": {"bench": ["plain"], "dense": ["plain"]},
    "798650f": {"bench": ["plain"], "dense": ["plain"], "wide": ["plain"]},
    "c48184c": {"bench": ALL_KINDS, "dense": ["plain"], "crowd": ["plain"], "wide": ALL_KINDS},
}
ROOT = Path(__file__).resolve().parents[1]
PACKETS = 10
SETTLING, MEASURED = 4, 4  # seconds
SPARSE_AIR = {"bench": wide.AIR["four"], "crowd": room(12, (10, 40), profile="crowd", **wide.WALKING)}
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


def unpack(commit):
    if not (folder := ROOT / "build" / commit).exists():
        archive = subprocess.check_output(
            ["git", "archive", f"--prefix={commit}/", commit, "python"], cwd=ROOT
        )
        folder.parent.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x", "-C", folder.parent], input=archive, check=True)
    return str(folder)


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


def cost_of(folders, name, seeds):
    """For each version: the mean and the slowest link's kbit/s, and a node's cores. They take turns."""
    scenario, size = (
        (SPARSE_AIR[name], 48) if name in SPARSE_AIR else (replace(wide.AIR[name], profile="wide"), 500)
    )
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


def cost(options):
    """The air is `bench` or `crowd`, or any of wide.py's on the wide profile."""
    last = list(RELEASES)[-1]
    for name in options.air.split(","):
        figures = cost_of((str(ROOT), unpack(last)), name, options.seed_range())
        for label, (mean, slowest, cores) in zip(("now", last), figures, strict=True):
            yield f"{name}, {label}: mean {mean:.2f} kbit/s, slowest {slowest:.2f}; {cores:.3f} of a core"


def compatible(commit, options):
    earlier, total = EarlierNode(unpack(commit)), 0
    for profile, kinds in RELEASES[commit].items():
        for kind in kinds:
            runs = [exchange(earlier, profile, seed, *KINDS[kind]) for seed in options.seed_range()]
            faults, due = map(sum, zip(*runs, strict=True))
            total += faults
            yield f"{profile}, {kind}: {faults} faults in {due} packets"
    if total:
        sys.exit(f"Packets were not all exchanged with {commit}.")


if __name__ == "__main__":
    releases = {commit: partial(compatible, commit) for commit in RELEASES}
    harness.main(__doc__, {**releases, "cost": cost}, seeds=2, air="bench,crowd,four")
