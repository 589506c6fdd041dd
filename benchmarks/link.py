"""The link layer on the simulated air: the figures in docs/link.md.

    python benchmarks/link.py confirm receipts cost flood

The default seeds start at 9000; development and the tests use lower ones.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import itertools
import logging
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import wide
from building import RADIOS, building
from link_air import Air, room
from rodd import Node
from rodd.link.header import REPEAT, Body
from rodd.node import warm_up
from rodd.sim.network import Network
from rodd.sim.scenario import Event, Link, Radio, Scenario, full_mesh
from rodd.study.statistics import wilson_interval
from rodd.wiring import wiring_of

# (SNR in dB, Doppler in Hz), at which Rayleigh fading takes about a tenth of the packets.
LOSSY = {"bench": (3, 5), "wide": (8, 5)}
SIZE, HOPS = 24, 8


def confirmed(profile, seed, seconds, size=4):
    """Four radios that send without pause. One has an underrun, and then another is restarted."""
    snr_db, doppler = LOSSY[profile]
    underrun = Event(3 + seconds / 3, "underrun", 1, duration=0.2)
    radios, links = tuple(map(Radio, range(1, 5))), full_mesh([1, 2, 3, 4], snr_db)
    scenario = Scenario(radios, links, (underrun,), profile, doppler=doppler, rice_factor=0)
    network, numbers = Network(scenario, seed, keep_frames=False), itertools.count()
    assert network.run(8, network.settled)
    payloads, receipts, losses = {}, [], []

    def exchange(until, backlog):
        while network.time < until:
            for node in network.nodes:
                status = node.status()
                for _ in range((backlog - status.queued) * status.locked):
                    payload = next(numbers).to_bytes(size, "big")
                    payloads[node, node.send(payload, confirm=True)] = payload
                receipts.extend(
                    (node.address, payloads.pop((node, one.ticket)), one) for one in node.receipts()
                )
                losses.extend(1 - one.delivery_rate for one in status.neighbors if one.delivery_rate)
            if not (backlog or payloads):
                return
            network.run(network.time + 0.04)

    backlog, start = 60 if profile == "wide" else 3, network.time
    exchange(start + 2 * seconds / 3, backlog)
    for key in [key for key in payloads if key[0] is network.nodes[1]]:
        del payloads[key]  # They go with the node, and so do their receipts.
    network.nodes[1], restarted_at = Node(2, profile=profile), network.time
    exchange(start + seconds, backlog)
    exchange(network.time + 20, 0)

    counts = Counter(receipts=len(receipts), unanswered=len(payloads), lost=np.mean(losses))
    has = [{packet.payload for _, packet in packets} for packets in network.packets]
    for index, packets in enumerate(network.packets):
        lives = Counter((packet.payload, index == 1 and time > restarted_at) for time, packet in packets)
        counts["twice"] += lives.total() - len(lives)
    for sender, payload, receipt in receipts:
        truth = tuple(address for address in range(1, 5) if payload in has[address - 1] and address != sender)
        counts["undelivered"] += 3 - len(truth)
        counts["false"] += bool(set(receipt.delivered) - set(truth) or set(receipt.missed) & set(truth))
        counts["unnamed"] += 3 - len(receipt.delivered) - len(receipt.missed)
    assert network.nodes[0].status().echo_losses, "the underrun went unnoticed"
    return counts


def confirm(options):
    for profile in options.profile or LOSSY:
        runs = [confirmed(profile, seed, options.seconds or 30) for seed in options.seeds]
        total = {
            name: sum(run[name] for run in runs)
            for name in ("receipts", "undelivered", "twice", "false", "unnamed", "unanswered")
        }
        yield f"{profile}: {np.mean([run['lost'] for run in runs]):.1%} lost on the air; {total}"


def receipts(options):
    """Far more than the waveform has time for: links that lose a tenth, an underrun and a restart."""
    counts, numbers = Counter(), itertools.count()
    for seed in options.seeds:
        air, payloads = Air(room(4), 0.1, seed=seed), []
        air.run(1)
        for second in range(60):
            for link in air.links.values() if second < 45 else ():
                for _ in range(300):
                    link.send(next(numbers).to_bytes(4, "big"), confirm=True)
            air.run(1)
            payloads += [
                (address, one, one.payload) for address, link in air.links.items() for one in link.receipts()
            ]
            if second == 15:
                assert air.underrun(1)
            if second == 30:
                before_restart = len(air.packets[2])
                air.start(2, silence=1)
                air.run(0.1)
        has = {address: set(air.payloads(address)) for address in air.links}
        lives = [
            *map(air.payloads, (1, 3, 4)),
            air.payloads(2)[:before_restart],
            air.payloads(2)[before_restart:],
        ]
        counts["twice"] += sum(len(life) - len(set(life)) for life in lives)
        for sender, receipt, payload in payloads:
            truth = tuple(address for address in sorted(has) if address != sender and payload in has[address])
            counts.update(receipts=1, undelivered=3 - len(truth), false=receipt.delivered != truth)
    yield f"without a waveform: {dict(counts)}"


def goodput(scenario, seed, seconds, confirm):
    network = Network(scenario, seed, keep_frames=False)

    def top_up():
        for node in network.nodes:
            while wiring_of(node).queued < 32:
                node.send(bytes(500), confirm=confirm)

    network.run(4 + seconds, top_up)
    links = len(network.nodes) * (len(network.nodes) - 1)
    return 4000 * sum(time > 4 for packets in network.packets for time, _ in packets) / seconds / links


def cost(options):
    for name in ("two", "four"):
        plain, repaired = (
            np.mean([goodput(wide.AIR[name], seed, options.seconds or 5, confirm) for seed in options.seeds])
            for confirm in (False, True)
        )
        yield f"{name} on wide: {plain / 1e3:.0f} kbit/s, and {repaired / plain - 1:+.1%} with confirm"


def flooded(profile, seed, seconds, rate, settling=9.0):
    """Seconds until each broadcast had reached everyone, and the transmissions by kind."""
    links = tuple(Link(pair, level) for pair, level in building(seed).items())
    scenario = Scenario(tuple(Radio(n, latency=0.15) for n in range(1, RADIOS + 1)), links, profile=profile)
    nodes = [Node(address, profile=profile, hops=HOPS) for address in scenario.addresses]
    network, rng, sent_at = Network(scenario, seed, nodes, keep_frames=False), np.random.default_rng(seed), []
    network.run(settling)
    kinds = Counter()

    def count(packet):
        body = Body.parse(packet.data) if packet.data[0] < REPEAT else Body(b"plain")
        kinds["data" if body.payload else "report" if body.report else "ack"] += 1

    for node in nodes:
        wiring_of(node).link.on_pulled.append(count)
    for number in range(round(seconds * rate)):
        sent_at.append(network.time)
        nodes[rng.integers(RADIOS)].send(number.to_bytes(SIZE, "big"))
        network.run(network.time + 1 / rate)
    network.run(network.time + 3)
    arrivals = defaultdict(list)
    for time, packet in itertools.chain(*network.packets):
        arrivals[int.from_bytes(packet.payload, "big")].append(time)
    assert max(map(len, arrivals.values())) < RADIOS, "one was delivered twice"
    whole = {number: max(times) for number, times in arrivals.items() if len(times) == RADIOS - 1}
    return [whole.get(number, np.inf) - time for number, time in enumerate(sent_at)], kinds


def flood(options):
    for profile in options.profile or LOSSY:
        runs = [flooded(profile, seed, options.seconds or 25, options.rate) for seed in options.seeds]
        delays, kinds = np.concatenate([run[0] for run in runs]), sum((run[1] for run in runs), Counter())
        low, high = wilson_interval(in_time := int(np.sum(delays <= 3)), len(delays))
        shares = ", ".join(f"{kind} {count / RADIOS / len(delays):.0%}" for kind, count in kinds.items())
        yield (
            f"{profile}: {in_time} of {len(delays)} ({low:.1%} to {high:.1%}) reached all within 3 s, and "
            f"{np.isfinite(delays).sum()} at all; median {np.median(delays):.2f} s; transmissions against a "
            f"plain flood: {kinds.total() / RADIOS / len(delays):.0%} ({shares})"
        )


def main():
    parts = {part.__name__: part for part in (confirm, receipts, cost, flood)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--profile", choices=LOSSY, action="append")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--seconds", type=float, help="of traffic in each run")
    parser.add_argument("--rate", type=float, default=3, help="broadcasts a second, in the whole building")
    options = parser.parse_args()
    options.seeds = range(options.first_seed, options.first_seed + options.seeds)
    logging.disable()
    warm_up("wide")
    for name in options.parts:
        for line in parts[name](options):
            print(line, flush=True)


if __name__ == "__main__":
    main()
