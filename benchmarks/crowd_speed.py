"""What a crowd costs one node, beside scikit-learn's orthogonal matching pursuit and the last release.

It simulates each crowd once, and then replays what one radio heard. `slow` and `fast` need the git history.
"""

import tempfile
import time
import warnings
from collections import deque
from functools import partial
from types import SimpleNamespace

import numpy as np

import harness
import recording_speed
from decoder_speed import run_peer
from earlier_release import RELEASES, ROOT, EarlierNode, unpack
from rodd import Codebook, Node
from rodd.receive.tracking import SuperframeDecoder
from rodd.sim import Network
from rodd.sim.layouts import random_addresses, room
from rodd.sim.traffic import PacketTraffic

CROWDS = {32: "bench", 48: "crowd", 64: "crowd"}
DOPPLERS = {"slow": 5, "fast": 50}  # Hz
SETTLING, INTERVAL = 2.5, 0.1  # seconds


def simulate(count, profile, seconds, seed):
    """The first radio's address, and its steps as (payloads, samples made, samples heard)."""
    addresses = random_addresses(count, np.random.default_rng(seed))
    nodes = [Node(address, profile=profile, decode=False) for address in addresses]
    scenario = room(count, (10, 40), profile=profile, doppler=5, rice_factor=0)
    network, steps, queued = Network(scenario, seed, nodes, keep_frames=False), [], []
    for index in range(count):
        network.traffic[index] = PacketTraffic(nodes[index], 24, INTERVAL, INTERVAL * index / count)
    nodes[0].on_queued(queued.append)
    while network.time < seconds:
        made = network.channel.wanted(0)
        network.step()
        steps.append((queued.copy(), made, network.heard[0]))
        queued.clear()
    return addresses[0], steps


def replay(address, profile, steps):
    """Cores taken once settled, packets received meanwhile, and the last superframe."""
    node, position, spent, packets, last = Node(address, profile=profile), 0, 0.0, 0, deque(maxlen=1)
    node.on_superframe(last.append)
    for payloads, count, samples in steps:
        began = time.thread_time()
        for payload in payloads:
            node.send(payload)
        node.transmit(count)
        arrived = node.receive(samples)
        position += len(samples)
        if position > SETTLING * 1e6:
            spent, packets = spent + time.thread_time() - began, packets + len(arrived)
    return spent / (position / 1e6 - SETTLING), packets, last[0].superframe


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


def decode_command(address, profile, steps, folder):
    """Seconds of CPU that `rodd decode` takes for the node's own recording, and the packets in it."""
    with recording_speed.recorder(path := f"{folder}/own.sigmf-meta", profile, address) as recording:
        for *_, samples in steps:
            recording.write(samples)
    # The first may compile a kernel, and any may meet a busy host.
    return min((cpu, packets) for packets, cpu, _ in (recording_speed.measure(path) for _ in range(3)))


def crowd(count, profile, options):
    address, steps = simulate(count, profile, options.seconds, options.first_seed)
    runs = [(*replay(address, profile, steps), harness.resident_mb()) for _ in range(3)]
    cores, packets, superframe, _ = min(runs, key=lambda run: run[0])
    yield f"on {profile}, a node takes {cores:.2f} of a core for {packets} packets"
    yield f"memory grows by {runs[-1][-1] - runs[0][-1]:.1f} MB in two more replays"
    ours, omp = beside_omp(superframe, profile)
    yield f"a frame takes {ours * 1e3:.2f} ms, and OMP {omp * 1e3:.1f} ms: {omp / ours:.0f}x"
    with tempfile.TemporaryDirectory() as folder:
        settling = steps[: round(SETTLING * len(steps) / options.seconds)]
        start, whole = (decode_command(address, profile, part, folder) for part in (settling, steps))
        pace = (options.seconds - SETTLING) / (whole[0] - start[0])
        yield f"rodd decode: {whole[1]} packets in {whole[0]:.1f} s; once settled, {pace:.2f}x the air"


def overhear(doppler, options):
    """The scenario, and the samples that one more radio, which only listens, heard of a crowd."""
    count, seed = options.radios, options.first_seed
    addresses = [*random_addresses(count, np.random.default_rng(seed)), None]
    nodes = [Node(address, profile="crowd", decode=False) for address in addresses]
    scenario = room(count + 1, (10, 40), profile="crowd", doppler=doppler, rice_factor=0)
    network, heard = Network(scenario, seed, nodes, keep_frames=False), []
    for index in range(count):
        network.traffic[index] = PacketTraffic(nodes[index], 24, INTERVAL, INTERVAL * index / count)
    network.run(options.seconds, lambda: heard.append(network.heard[-1]))
    return scenario, np.concatenate(heard)


def listen(scenario, samples):
    """[version, (cores, packets)] once settled. The two take turns, so that both meet the same host."""
    nodes = [EarlierNode(folder) for folder in (str(ROOT), unpack(list(RELEASES)[-1]))]
    settling, counted = np.split(samples, [round(SETTLING * 1e6)])
    for _ in range(2):  # The first may compile kernels.
        results = np.zeros((2, 2))
        for node, result in zip(nodes, results, strict=True):
            node.restart(None, scenario).receive(settling)
            result[0] = -node.cpu
        for part in np.array_split(counted, 60):
            results[:, 1] += [len(node.receive(part)) for node in nodes]
    results[:, 0] = (results[:, 0] + [node.cpu for node in nodes]) / (len(counted) / 1e6)
    return results


def beside_release(doppler, options):
    (now, packets), (then, packets_then) = listen(*overhear(doppler, options))
    yield f"among {options.radios} at {doppler} Hz: {now:.3f} of a core for {packets:.0f} packets"
    yield f"the last release takes {then:.3f} for {packets_then:.0f}: a ratio of {now / then:.2f}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    crowds = {str(count): partial(crowd, count, profile) for count, profile in CROWDS.items()}
    crowds |= {name: partial(beside_release, doppler) for name, doppler in DOPPLERS.items()}
    harness.main(__doc__, crowds, seconds=5.5, radios=32, first_seed=9100)
