"""The link layer on the simulated air: the figures in docs/link-reference.md."""

import itertools
import sys
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from dataclasses import replace

import harness
import wide
from crowded_air import SUPERFRAME, CrowdedAir
from link_air import Air, chain, room
from overload import Load, grid
from rodd import Node
from rodd.link.header import REPEAT, Body
from rodd.modems.sparse.load import capacity
from rodd.profile import Profile
from rodd.sim import Event, Network, layouts
from rodd.sim.traffic import DEADLINE
from rodd.study.measure.scenarios import changed

# (SNR in dB, Doppler in Hz), at which Rayleigh fading takes about a tenth of the packets.
LOSSY = {"bench": (3, 5), "wide": (8, 5)}
SIZE, HOPS, RADIOS = 24, 8, 30


def audit(lives, receipts):
    """`lives` are (address, payloads received) for each run of a radio, and `receipts` (sender, receipt)."""
    has, counts = defaultdict(set), Counter(receipts=len(receipts))
    for address, payloads in lives:
        has[address].update(payloads)
        counts["twice"] += len(payloads) - len(set(payloads))
    for sender, receipt in receipts:
        truth = {address for address in has if address != sender and receipt.payload in has[address]}
        counts["undelivered"] += 3 - len(truth)
        counts["false"] += bool(set(receipt.delivered) - truth or set(receipt.missed) & truth)
        counts["unnamed"] += 3 - len(receipt.delivered) - len(receipt.missed)
    return counts


def confirmed(profile, seconds, seed):
    """Four radios that send without pause. One has an underrun, and then another is restarted."""
    snr_db, doppler = LOSSY[profile]
    underrun = Event(3 + seconds / 3, "underrun", 1, duration=0.2)
    scenario = layouts.room(4, snr_db, events=(underrun,), profile=profile, doppler=doppler, rice_factor=0)
    network, numbers = Network(scenario, seed, keep_frames=False), itertools.count()
    assert network.settle(8)
    tickets, receipts, losses = defaultdict(set), [], []

    def exchange(until, backlog):
        while network.time < until and (backlog or any(tickets.values())):
            for node in network.nodes:
                for _ in range((backlog - node.queued) * node.locked):
                    tickets[node].add(node.send(next(numbers).to_bytes(4, "big"), confirm=True))
                for receipt in node.receipts():
                    tickets[node].remove(receipt.ticket)
                    receipts.append((node.address, receipt))
                losses.extend(1 - one.delivery_rate for one in node.status().neighbors if one.delivery_rate)
            network.run(network.time + 0.04)

    backlog, start = 60 if profile == "wide" else 3, network.time
    exchange(start + 2 * seconds / 3, backlog)
    del tickets[network.nodes[1]]  # They go with the node, and so do their receipts.
    first_life, network.packets[1], network.nodes[1] = network.packets[1], [], Node(2, profile=profile)
    exchange(start + seconds, backlog)
    exchange(network.time + 20, 0)
    assert network.nodes[0].status().echo_losses, "the underrun went unnoticed"
    lives = (*enumerate(network.packets, 1), (2, first_life))
    counts = audit([(address, [one.payload for _, one in packets]) for address, packets in lives], receipts)
    return {**counts, "unanswered": sum(map(len, tickets.values()))}, np.mean(losses)


def confirm(options):
    for profile in options.profiles.split(","):
        runs, lost = zip(*options.each_seed(partial(confirmed, profile, options.seconds or 30)), strict=True)
        total = {name: sum(run[name] for run in runs) for name in runs[0]}
        yield f"{profile}: {np.mean(lost):.1%} lost on the air; {total}"


def receipts(options):
    """Far more than the waveform has time for: links that lose a tenth, an underrun and a restart."""
    counts, numbers = Counter(), itertools.count()
    for seed in options.seed_range():
        air, issued = Air(room(4), 0.1, seed=seed), []
        air.run(1)
        for second in range(60):
            for link in air.links.values() if second < 45 else ():
                for _ in range(300):
                    link.send(next(numbers).to_bytes(4, "big"), confirm=True)
            air.run(1)
            issued += [(address, one) for address, link in air.links.items() for one in link.receipts()]
            if second == 15:
                assert air.underrun(1)
            if second == 30:
                before_restart = len(air.packets[2])
                air.start(2, silence=1)
                air.run(0.1)
        lives = [(address, air.payloads(address)) for address in (1, 3, 4)]
        lives += (2, air.payloads(2)[:before_restart]), (2, air.payloads(2)[before_restart:])
        counts.update(audit(lives, issued))
    yield f"without a waveform: {dict(counts)}"


def goodput(scenario, seed, seconds, confirm):
    network = Network(replace(scenario, profile="wide"), seed, keep_frames=False)
    network.keep_busy(500, confirm)
    network.run(4 + seconds + DEADLINE)
    return np.mean(
        [4000 * one.delivered / seconds for one in network.scorer.tallies(4, 4 + seconds).values()]
    )


def cost(options):
    seconds = options.seconds or 5
    for name in ("two", "four"):
        plain, repaired = (
            np.mean([goodput(wide.AIR[name], seed, seconds, confirm) for seed in options.seed_range()])
            for confirm in (False, True)
        )
        yield f"{name} on wide: {plain / 1e3:.0f} kbit/s, and {repaired / plain - 1:+.1%} with confirm"


def flooded(profile, seed, seconds, rate, settling=9.0):
    """Seconds until each broadcast had reached everyone, and the transmissions by kind."""
    scenario = changed(layouts.building(seed, profile=profile), {"radio.latency": 0.15})
    nodes = [Node(address, profile=profile, hops=HOPS) for address in scenario.addresses]
    network, rng, sent_at = Network(scenario, seed, nodes, keep_frames=False), np.random.default_rng(seed), []
    network.run(settling)
    kinds = Counter()

    def count(packet):
        body = Body.parse(packet.data) if packet.data[0] < REPEAT else Body(b"plain")
        kinds["data" if body.payload else "report" if body.report else "ack"] += 1

    for node in nodes:
        node.link.on_pulled.append(count)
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
    for profile in options.profiles.split(","):
        runs = [flooded(profile, seed, options.seconds or 25, options.rate) for seed in options.seed_range()]
        delays, kinds = np.concatenate([run[0] for run in runs]), sum((run[1] for run in runs), Counter())
        shares = ", ".join(f"{kind} {count / RADIOS / len(delays):.0%}" for kind, count in kinds.items())
        yield (
            f"{profile}: {harness.share(sum(delays <= 3), len(delays))} reached all within 3 s, and "
            f"{np.isfinite(delays).sum()} at all; median {np.median(delays):.2f} s; transmissions against a "
            f"plain flood: {kinds.total() / RADIOS / len(delays):.0%} ({shares})"
        )


def overload(options):
    """All send confirmed packets for three minutes, at twice what the network carries. No waveform."""
    for (name, links), seed in itertools.product(
        {"chain": chain(5), "grid": grid(3)}.items(), options.seed_range()
    ):
        air = Air(links, 0.05, seed=seed, profile="bench", hops=6)
        air.run(10)
        load, others = Load(air, list(air.links)), len(air.links) - 1
        load.run(20, rate=1.5)
        before, copies = load.delay(15), load.copies().total()
        load.run(180, rate=11)
        carried = (load.copies().total() - copies) / others / 180
        drained = load.drain(rate=1.5)
        load.run(20, rate=1.5)
        after = load.delay(15)
        load.run(30, rate=0)
        whole = sum(count == others for count in load.copies().values())
        yield (
            f"{name}: carried {carried:.1f} of 11 a second; {whole} of {len(load.sent_at)} reached all; "
            f"delay {before:.2f} s, and {after:.2f} s after draining for {drained:.0f} s; {load.warnings}"
        )


def congestion(options):
    """An idle crowd all starts to publish ten times a second. It is a model, with no waveform."""
    second = round(1 / SUPERFRAME)
    for radios, seed in itertools.product((96, 128), options.seed_range()):
        target = capacity(Profile.parse("crowd"), radios - 1)
        air = CrowdedAir(radios, target, seed)
        air.run(2)
        air.wanted[:] = 0.926
        busy = air.run(20)
        loads = np.convolve(busy.sum(axis=1) / target, np.ones(second // 2) / (second // 2), "valid")
        settled = SUPERFRAME * (np.flatnonzero(abs(loads - 1) > 0.1).max(initial=-1) + 1)
        shares, steady = busy[3 * second :].mean(axis=0), loads[3 * second :]
        yield (
            f"{radios} radios: within 10% of the target after {settled:.1f} s, then at {steady.min():.2f} to "
            f"{steady.max():.2f} of it; the slowest radio has {shares.min() / shares.mean():.0%} of the mean"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (confirm, receipts, cost, flood, overload, congestion)}
    # With 0 seconds each part takes its own. The rate is of broadcasts a second, in the whole building.
    harness.main(__doc__, parts, seeds=2, seconds=0.0, rate=3.0, profiles=",".join(LOSSY))
