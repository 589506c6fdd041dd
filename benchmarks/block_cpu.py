"""The CPU and memory that one node takes as GNU Radio blocks, sending, receiving and decoding at 1 MS/s.

The node is a `transceiver` in a process of its own, joined by two pipes to this one, which runs the channel
and the neighbours. So the figures are that whole process's: the scheduler and the pipes count, and the
channel does not. Every radio sends without pause. The peer is the mean neighbour, a `rodd.Node`.

    python benchmarks/block_cpu.py                      # 20 s of air on each profile
    python benchmarks/block_cpu.py --seconds 600        # adds the memory at 1 minute and at 10
"""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from functools import partial

import numpy as np

import harness
from rodd import Node, Packet
from rodd.sim import Network
from rodd.sim.layouts import room

CASES = {"bench": (4, (10.0, 35.0)), "dense": (11, (-7.5, 32.5))}  # neighbours, SNRs
SETTLE_SECONDS = 6
MEMORY_FROM_SECONDS = 60
TRANSFER = 32_768  # samples, as from a Pluto
MOST_RATIO = 1.6
MOST_GROWTH_MB = 5.0
PAYLOAD = 48
QUEUED = 4


class Piped:
    """Stands for the flowgraph in the Network."""

    address = 1

    def __init__(self, profile: str) -> None:
        (from_node, its_output), (its_input, to_node) = os.pipe(), os.pipe()
        self._process = subprocess.Popen(
            [sys.executable, __file__, "--serve", profile, str(its_input), str(its_output)],
            pass_fds=(its_input, its_output),
            stdout=subprocess.PIPE,
        )
        os.close(its_input)
        os.close(its_output)
        self._sent, self._received = os.fdopen(from_node, "rb"), os.fdopen(to_node, "wb", TRANSFER * 8)

    def transmit(self, count: int) -> np.ndarray:
        return np.frombuffer(self._sent.read(8 * count), np.complex64)

    def receive(self, samples: np.ndarray) -> list[Packet]:
        self._received.write(samples.tobytes())
        return []

    def finish(self) -> list[dict]:
        """What the node noted after each second of air."""
        self._received.close()
        self._sent.read()
        return json.loads(self._process.communicate(timeout=60)[0].splitlines()[-1])


def serve(profile: str, receive_from: int, transmit_to: int) -> None:
    """The measured process."""
    import pmt
    from gnuradio import blocks, gr, rodd
    from gnuradio.rodd._pmts import pdu, read_fields
    from gnuradio.rodd._taps import MessageTap

    marks, counts = [], Counter()

    def on_status(message) -> None:
        status = read_fields(message)
        for _ in range(QUEUED - status["queued"]):
            application.message_port_pub(pmt.intern("send"), pdu({}, os.urandom(PAYLOAD)))
        if status["time"] >= len(marks) + 1:
            resident = harness.resident_mb()
            marks.append(
                {"cpu": time.process_time(), "mb": resident, "neighbors": len(status["neighbors"]), **counts}
            )

    counts["packets"] = 0
    top, radio = gr.top_block(), rodd.transceiver(1, profile)
    application = MessageTap(status=on_status, received=lambda message: counts.update(["packets"]))
    application.add_outputs("send")
    source = blocks.file_descriptor_source(gr.sizeof_gr_complex, receive_from)
    top.connect(source, radio, blocks.file_descriptor_sink(gr.sizeof_gr_complex, transmit_to))
    top.msg_connect(application, "send", radio, "send")
    for port in ("status", "received"):
        top.msg_connect(radio, port, application, port)
    top.run()
    print(json.dumps(marks), flush=True)


def measure(profile, options):
    (neighbors, snr_db), seconds = CASES[profile], max(options.seconds, SETTLE_SECONDS + 1)
    addresses = list(range(1, neighbors + 2))
    piped, others = Piped(profile), [Node(address, profile=profile) for address in addresses[1:]]
    scenario = room(len(addresses), snr_db, start=0.0, profile=profile)
    network = Network(scenario, options.first_seed, [piped, *others], keep_frames=False)
    heard_from_blocks, peer_cpu, peer_mb, phantoms = 0, [], [], set()
    for tenth in range(1, 10 * seconds + 3):
        for node in others:
            status = node.status()
            phantoms |= {neighbor.address for neighbor in status.neighbors} - set(addresses)
            for _ in range(QUEUED - status.queued):
                node.send(os.urandom(PAYLOAD))
        network.run(tenth / 10)
        for packets in network.packets:
            heard_from_blocks += (tenth > 10 * SETTLE_SECONDS) * sum(p.source == 1 for _, p in packets)
            packets.clear()
        if tenth % 10 == 0:
            peer_mb.append(harness.resident_mb())
        if tenth in (10 * SETTLE_SECONDS, 10 * seconds):
            peer_cpu.append(network.cpu[1:].mean())
    marks = piped.finish()

    first, last, span = marks[SETTLE_SECONDS - 1], marks[seconds - 1], seconds - SETTLE_SECONDS
    share, peer = (last["cpu"] - first["cpu"]) / span, (peer_cpu[1] - peer_cpu[0]) / span
    fewest = min(mark["neighbors"] for mark in marks[SETTLE_SECONDS - 1 :])
    yield f"{share:.3f} of a core as blocks, {peer:.3f} as Node ({share / peer:.2f}x), in {span} s"
    yield f"at least {fewest} of {neighbors} neighbours known, and {len(phantoms)} phantoms in Nodes' tables"
    yield f"{last['packets'] - first['packets']} packets received, and {heard_from_blocks} of its own arrived"
    since = MEMORY_FROM_SECONDS if seconds > MEMORY_FROM_SECONDS else SETTLE_SECONDS
    growth = last["mb"] - marks[since - 1]["mb"]
    yield f"memory {last['mb'] - growth:.1f} MB at {since} s and {last['mb']:.1f} MB at {seconds} s"
    yield f"the Nodes and the channel: {peer_mb[since - 1]:.1f} MB and {peer_mb[-1]:.1f} MB"
    flat = since < MEMORY_FROM_SECONDS or max(growth, peer_mb[-1] - peer_mb[since - 1]) <= MOST_GROWTH_MB
    if share > MOST_RATIO * peer or not flat or fewest < neighbors or not heard_from_blocks or phantoms:
        sys.exit(f"Missed: at most {MOST_RATIO} times a Node and flat memory, with every neighbour known.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        harness.main(__doc__, {name: partial(measure, name) for name in CASES}, seconds=20)
