"""Whether nodes of this checkout and of an earlier release exchange packets on the simulated air.

    python benchmarks/earlier_release.py [COMMIT]

It needs the git history, and compiles the earlier release's kernels, which takes a minute.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import air_trials as trials
from rodd import Node
from rodd.sim.network import Network

FIRST = "7edab8e"  # It has no wide profile.
PACKETS = 10
SERVER = """
import pickle, sys, rodd
node = None
while sys.stdin.buffer.peek(1):
    name, *arguments = pickle.load(sys.stdin.buffer)
    if name == "start":
        node, result = rodd.Node(arguments[0], profile=arguments[1]), rodd.__file__
    else:
        result = getattr(node, name)(*arguments)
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
    archive = subprocess.check_output(["git", "archive", commit, "python"], cwd=Path(__file__).parents[1])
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


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit", nargs="?", default=FIRST)
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        earlier, complete = EarlierNode(unpack(options.commit, folder)), True
        for profile in ("bench", "dense") + ("wide",) * (options.commit != FIRST):
            runs = [exchange(earlier, profile, 9000 + seed) for seed in range(options.seeds)]
            to, back, sent = map(sum, zip(*runs, strict=True))
            print(f"{profile}: {to}/{sent} to {options.commit}, {back}/{sent} from it", flush=True)
            complete &= to == back == sent
    sys.exit(not complete)


if __name__ == "__main__":
    main()
