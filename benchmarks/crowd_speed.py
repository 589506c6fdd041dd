"""What a crowd costs one node, beside release 798650f and scikit-learn's orthogonal matching pursuit.

    python benchmarks/crowd_speed.py

It simulates each crowd once, and then replays what one radio heard. It needs the git history.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import functools
import logging
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from decoder_speed import run_peer
from earlier_release import unpack
from rodd import Codebook, Node
from rodd.capture.recording import Recorder
from rodd.node import warm_up
from rodd.receive.tracking import SuperframeDecoder
from rodd.sim.channel import Channel
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd.study.measure.packets import payload_of
from rodd.wiring import wiring_of

CROWDS = {32: "bench", 48: "crowd", 64: "crowd"}
SETTLING, INTERVAL = 2.5, 0.1  # seconds
LISTEN = """
import sys, time, numpy, rodd, rodd.node
rodd.node.warm_up()
node, samples, first = rodd.Node(None), numpy.load(sys.argv[1]), int(sys.argv[2])
node.receive(samples[:first])
began = time.thread_time()
packets = sum(len(node.receive(part)) for part in numpy.array_split(samples[first:], 100))
print(time.thread_time() - began, packets)
"""


def simulate(count, profile, seconds, seed):
    """The first radio's steps as (payload, samples made, samples heard), and what a listener heard."""
    addresses = (np.random.default_rng(seed).choice(65534, count + 1, replace=False) + 1).tolist()
    radios, links = tuple(map(Radio, addresses)), full_mesh(addresses, (10, 40))
    channel = Channel(Scenario(radios, links, profile=profile, doppler=5, rice_factor=0), seed)
    nodes = [Node(address, profile=profile) for address in [*addresses[:-1], None]]
    for node in nodes:
        wiring_of(node).decodes = False
    offered, steps, overheard = np.zeros(count + 1, int), [], []
    while channel.time < seconds:
        step = []
        for index, node in enumerate(nodes):
            payload = None
            if channel.time > (offered[index] + index / count) * INTERVAL:
                offered[index] += 1
                if node.address and node.locked:
                    node.send(payload := payload_of(node.address, int(offered[index]), 24))
            step.append((payload, channel.wanted(index)))
            channel.push(index, node.transmit(step[-1][1]))
        heard = channel.step()
        for node, samples in zip(nodes[:-1], heard, strict=False):
            node.receive(samples)
        steps.append((*step[0], heard[0]))
        overheard.append(heard[-1])
    return addresses[0], steps, np.concatenate(overheard)


def replay(address, profile, steps):
    """Cores taken once settled, packets received meanwhile, and the last superframe."""
    node, position, spent, packets, superframes = Node(address, profile=profile), 0, 0.0, 0, [None]
    wiring_of(node).on_superframe.append(functools.partial(superframes.__setitem__, 0))
    for payload, count, samples in steps:
        began = time.thread_time()
        if payload:
            node.send(payload)
        node.transmit(count)
        arrived = node.receive(samples)
        position += len(samples)
        if position > SETTLING * 1e6:
            spent, packets = spent + time.thread_time() - began, packets + len(arrived)
    return spent / (position / 1e6 - SETTLING), packets, superframes[0]


def beside_omp(superframe, profile):
    """Seconds a frame for (the tracking decoder, orthogonal matching pursuit at its fastest)."""
    decoder, books = SuperframeDecoder(profile), [Codebook(int(a), profile) for a in superframe.addresses]
    for _ in range(2):  # The first makes the codebooks.
        began = time.thread_time()
        decoder.decode(superframe)
    ours = time.thread_time() - began
    frames = (
        SimpleNamespace(books=books, received=values, erased=erased)
        for values, erased in zip(superframe.values[:4], superframe.erased, strict=False)
    )
    return ours / len(superframe.values), np.median([run_peer(np.float32, 1, frame)[0] for frame in frames])


def beside_release(samples, folder):
    """(seconds, packets) of a listener of today, and of 798650f."""
    np.save(path := Path(folder, "heard.npy"), samples)
    for source in (Path(__file__).parents[1], unpack("798650f", folder)):
        command = [sys.executable, "-c", LISTEN, path, str(round(SETTLING * 1e6))]
        said = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": f"{source}/python"})
        yield tuple(map(float, said.split()))


def decode_command(address, profile, steps, folder):
    """Seconds of CPU that `rodd decode` takes for the node's own recording, and the packets in it."""
    name = f"{folder}/{len(os.listdir(folder))}"
    with Recorder(
        name, sample_rate=1e6, carrier=915e6, profile=profile, address=address, wait=True
    ) as recorder:
        for *_, samples in steps:
            recorder.write(samples)
    command, runs = [sys.executable, "-m", "rodd_cli", "decode", f"{name}.sigmf-meta"], []
    for _ in range(3):  # The first may compile a kernel, and any may meet a busy host.
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        lines = subprocess.run(command, capture_output=True, check=True).stdout.count(b"\n")
        runs.append((sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, lines))
    return min(runs)


def memory_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--radios", type=int, choices=CROWDS, action="append")
    parser.add_argument("--seconds", type=float, default=5.5, help="of air, of which 2.5 are for settling")
    parser.add_argument("--seed", type=int, default=9100)
    options = parser.parse_args()
    logging.disable()
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    for count in options.radios or CROWDS:
        warm_up(profile := CROWDS[count])
        address, steps, overheard = simulate(count, profile, options.seconds, options.seed)
        runs = [(*replay(address, profile, steps), memory_mb()) for _ in range(3)]
        cores, packets, superframe, _ = min(runs, key=lambda run: run[0])
        print(f"{count} on {profile}: a node takes {cores:.2f} of a core for {packets} packets")
        print(f"  memory grows by {runs[-1][-1] - runs[0][-1]:.1f} MB in two more replays")
        ours, omp = beside_omp(superframe, profile)
        print(f"  a frame takes {ours * 1e3:.2f} ms, and OMP {omp * 1e3:.1f} ms: {omp / ours:.0f}x")
        with tempfile.TemporaryDirectory() as folder:
            start = decode_command(
                address, profile, steps[: round(SETTLING * len(steps) / options.seconds)], folder
            )
            whole = decode_command(address, profile, steps, folder)
            pace = (options.seconds - SETTLING) / (whole[0] - start[0])
            print(f"  rodd decode: {whole[1]} packets in {whole[0]:.1f} s; once settled, {pace:.2f}x the air")
            if profile == "bench":
                (now, count_now), (then, count_then) = beside_release(overheard, folder)
                print(f"  a listener: {then / now:.2f}x the speed of 798650f")
                print(f"  it gets {count_now:.0f} packets, and 798650f {count_then:.0f}")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
