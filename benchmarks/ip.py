"""IP over `rodd node --tun --profile wide` on the real-time emulator: the figures in docs/ip-reference.md.

Two nodes ping, then ping while iperf3 runs both ways at once. Then three each send a multicast stream.
Then TCP runs one way along chains of one, two and three hops. Last, a file crosses a lossy link.
Nothing waits for anything, so run it on an idle computer. It exits with 1 if a target is missed.
"""

import argparse
import contextlib
import itertools
import json
import math
import os
import re
import select
import signal
import socket
import statistics
import struct
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from emulation import RODD, TIMEOUT, Emulation
from harness import share
from namespaces import FORWARD, MovedHost, Namespace, lock
from real_time import AHEAD, WORST_LAG_MS, cpu_seconds
from rodd.node import warm_up

IDLE_PING_SECONDS, LOADED_PING_SECONDS = 0.6, 1.5  # for the slowest reply
PING_LOSS = 0.05
TCP_RATE, RELAYED_RATE, LOSSY_RATE = 120e3, 200e3, 150e3
STREAM_DELIVERY = 0.99

PING_INTERVAL = 0.21  # in step with neither the buffers nor the superframes
GROUP = "239.77.0.1", 5004
STREAM_BYTES, STREAM_INTERVAL = 40, 0.02  # 16 kbit/s, cut as a speech codec would
STAMP = struct.Struct("id")  # number, and time sent
DRAIN_SECONDS = 2.0
STALL_INTERVAL = 5.0  # seconds
SETTLING = 100  # datagrams: radios that have just met may overlap, so the first 2 s are counted apart
FILE_BYTES = 200_000
LOSSY_AIR = """
doppler = 11
rice_factor = 0
radio = [{address = 1, echo_db = 50}, {address = 2, echo_db = 50}]
link = [{between = [1, 2], snr_db = 18}]
interferer = [{type = "bursts", level_db = 35, duration = 0.04, period = 0.6}]
"""


def verdict(text, holds):
    print(f"{'ok  ' if holds else 'MISS'} {text}", flush=True)
    return holds


def stolen_seconds():
    """The CPU time that a virtual machine's host has kept from it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def chain_air(count, snr_db):
    radios = [f"[[radio]]\naddress = {n}\necho_db = 50\n" for n in range(1, count + 1)]
    links = [f"[[link]]\nbetween = [{n}, {n + 1}]\nsnr_db = {snr_db}\n" for n in range(1, count)]
    return "".join(radios + links)


@contextlib.contextmanager
def network(count, options, results, scenario=None):
    """A `scenario` is the text of a chain. Without one, all hear each other."""
    air = ("--radios", count, "--ppm", ",".join(["20", "-20", "5"][:count]), "--snr", options.snr)
    pace = () if options.patient else ("--real-time",)
    radio = ("--rate", options.rate, *["--confirm"] * options.confirm)
    radio += ("--tx-latency", options.tx_latency) if options.tx_latency else ()
    with contextlib.ExitStack() as stack:
        if scenario:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "air.toml")
            path.write_text(scenario, encoding="utf-8")
            air = "--scenario", path
        site = stack.enter_context(Namespace())
        emulator = stack.enter_context(
            Emulation(*air, *pace, "--seed", options.seed, rodd=(*AHEAD, *site.prefix, *RODD))
        )
        hosts = [
            stack.enter_context(MovedHost(site, n, uri, *radio)) for n, uri in enumerate(emulator.uris, 1)
        ]
        lock(*hosts, reach=1 if scenario else count)
        processes = {**{f"node {host.address}": host.node for host in hosts}, "emulator": emulator}
        began, before = time.monotonic(), {name: cpu_seconds(each) for name, each in processes.items()}
        stolen = stolen_seconds()
        yield hosts
        taken = (stolen_seconds() - stolen) / (time.monotonic() - began)
        print(f"     taken by the host: {taken:.0%} of a core")
        for name, each in processes.items():
            load = (cpu_seconds(each) - before[name]) / (time.monotonic() - began)
            print(f"     {name}: {load:.0%} of a core")
        for process in processes.values():
            process.stop()
    for name, process in processes.items():
        for line in process.lines:
            if not re.match(r"\d+: hello|Ready|radio \d+ |IP on|node \d+ on", line):
                print(f"     {name}: {line}")
    lag = re.search(r"(\d+) ms behind", emulator.output)
    results.append(verdict("the air kept to the wall clock", bool(lag) and int(lag[1]) <= WORST_LAG_MS))


@contextlib.contextmanager
def stalls(hosts, seconds):
    """Freeze each node in turn, as a busy computer might."""
    done = threading.Event()

    def freeze():
        for host in itertools.cycle(hosts):
            if done.wait(STALL_INTERVAL - seconds):
                return
            host.node.process.send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            host.node.process.send_signal(signal.SIGCONT)

    with ThreadPoolExecutor(1) as pool:
        frozen = pool.submit(freeze if seconds else done.wait)
        try:
            yield
        finally:
            done.set()
            frozen.result()


def ping(label, source, target, seconds, limit):
    count = round(seconds / PING_INTERVAL)
    # It sends on until a deadline, so that the last of those that count have time to come back.
    command = source.start(
        "ping", "-n", "-i", PING_INTERVAL, "-w", round(seconds + DRAIN_SECONDS), target.ipv4
    )
    command.wait()
    replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+) ms", command.output)
    times = [float(delay) / 1e3 for number, delay in replies if int(number) <= count]
    spread = f", median {statistics.median(times):.2f} s, slowest {max(times):.2f} s" if times else ""
    holds = len(times) >= (1 - PING_LOSS) * count and max(times) < limit
    return verdict(f"ping {label}: {len(times)} of {count}{spread}; target under {limit} s", holds)


def measure_two(options, results):
    with network(2, options, results) as (one, two):
        results.append(ping("on an idle link", one, two, options.seconds / 3, IDLE_PING_SECONDS))
        two.start("iperf3", "--server", "--one-off", "--forceflush").expect("listening")
        tcp = ("--bidir", "--time", options.seconds, "--congestion", options.congestion)
        client = one.start("iperf3", "--client", two.ipv4, "--json", *tcp)
        results.append(ping("beside iperf3", one, two, options.seconds, LOADED_PING_SECONDS))
        assert client.wait() == 0, client.output
        totals = json.loads(client.output)["end"]
        for way, key in (("1 to 2", "sum_received"), ("2 to 1", "sum_received_bidir_reverse")):
            rate = totals[key]["bits_per_second"]
            text = f"TCP from {way}: {rate / 1e3:.0f} kbit/s received; target {TCP_RATE / 1e3:.0f}"
            results.append(verdict(text, rate >= TCP_RATE))


def measure_three(options, results):
    count = round(options.seconds / STREAM_INTERVAL)
    with network(3, options, results) as hosts, stalls(hosts, options.stall):
        members = {host.join(*GROUP): host for host in hosts}
        delays = {(one.ipv4, other.ipv4): {} for one in hosts for other in hosts if one is not other}
        began = time.monotonic() + SETTLING * STREAM_INTERVAL
        for number in range(-SETTLING, count + round(DRAIN_SECONDS / STREAM_INTERVAL)):
            for member in members if number < count else ():
                member.sendto(STAMP.pack(number, time.monotonic()).ljust(STREAM_BYTES, b"."), GROUP)
            while (left := began + (number + 1) * STREAM_INTERVAL - time.monotonic()) > 0:
                for member in select.select(members, [], [], left)[0]:
                    data, (source, _) = member.recvfrom(STREAM_BYTES)
                    heard, sent_at = STAMP.unpack_from(data)
                    delays[source, members[member].ipv4][heard] = time.monotonic() - sent_at
        for (source, receiver), every in delays.items():
            arrived = {number: delay for number, delay in every.items() if number >= 0}
            delay = f", median delay {statistics.median(arrived.values()):.2f} s" if arrived else ""
            text = f"multicast from {source} at {receiver}: {share(len(arrived), count)}{delay}"
            results.append(
                verdict(f"{text}; target {STREAM_DELIVERY:.0%}", len(arrived) >= STREAM_DELIVERY * count)
            )
            print(f"     and {len(every) - len(arrived)} of the {SETTLING} before those")


def download(near, far, options):
    """Bit/s from the first byte on. One way, iperf3 3.12 spins, and takes the core that a relay needs."""
    listener, source = far.socket(kind=socket.SOCK_STREAM), near.socket(kind=socket.SOCK_STREAM)
    listener.bind((far.ipv4, 0))
    listener.listen()
    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, options.congestion.encode())
    source.connect(listener.getsockname())
    source.setblocking(False)
    with listener.accept()[0] as sink:
        received, end = 0, math.inf
        while time.monotonic() < end:
            readable, writable, _ = select.select([sink], [source], [], TIMEOUT)
            assert readable or writable, "TCP has stalled"
            if writable:
                source.send(bytes(1 << 14))
            if readable:
                received += len(sink.recv(1 << 16))
                end = min(end, time.monotonic() + options.seconds)
    return 8 * received / options.seconds


def measure_hops(options, results):
    for hops in options.hops:
        with network(hops + 1, options, results, chain_air(hops + 1, options.snr)) as hosts:
            near, far = hosts[0], hosts[-1]
            for relay in hosts[1:-1]:
                relay.run("sh", "-c", FORWARD)
            for line in (hosts, hosts[::-1]):
                for host, following in itertools.pairwise(line[:-1]):
                    host.ip(f"route add {line[-1].ipv4} via {following.ipv4}")
            rate = download(near, far, options)
            text = f"TCP over {hops} hops: {rate / 1e3:.0f} kbit/s received"
            results.append(verdict(text, rate >= (RELAYED_RATE if hops <= 2 else TCP_RATE)))


def measure_lossy(options, results):
    """From the first byte that is written to the last that is read, so TCP's slow start counts."""
    options = argparse.Namespace(**{**vars(options), "confirm": True})
    with network(2, options, results, LOSSY_AIR) as (near, far):
        listener, source = far.socket(kind=socket.SOCK_STREAM), near.socket(kind=socket.SOCK_STREAM)
        listener.bind((far.ipv4, 0))
        listener.listen()
        source.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, options.congestion.encode())
        source.connect(listener.getsockname())
        with listener.accept()[0] as sink:
            data, began = os.urandom(FILE_BYTES), time.monotonic()
            threading.Thread(target=source.sendall, args=(data,), daemon=True).start()
            is_whole = sink.recv(FILE_BYTES, socket.MSG_WAITALL) == data
        rate = 8 * FILE_BYTES / (time.monotonic() - began)
        again = f"{near.counter('TcpRetransSegs')} segments sent again"
        text = f"a file over a lossy link: {rate / 1e3:.0f} kbit/s, {again}; target {LOSSY_RATE / 1e3:.0f}"
        results.append(verdict(text, is_whole and rate >= LOSSY_RATE))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {"two": measure_two, "three": measure_three, "hops": measure_hops, "lossy": measure_lossy}
    parser.add_argument("--part", choices=parts, action="append", help="run only this")
    parser.add_argument("--hops", type=int, nargs="+", default=(1, 2, 3))
    parser.add_argument("--confirm", action="store_true", help="as for rodd node")
    parser.add_argument("--seconds", type=int, default=30, help="of TCP, and of multicast (default: 30)")
    parser.add_argument("--snr", default="25", help="of every link, in dB (default: 25)")
    parser.add_argument("--seed", default="9001")
    parser.add_argument("--tx-latency", help="as for rodd node")
    parser.add_argument("--stall", type=float, default=0, help="seconds: freeze one of three nodes every 5 s")
    parser.add_argument("--rate", default="1M", help="samples a second (default: 1M)")
    parser.add_argument("--congestion", default="cubic", help="TCP's algorithm (default: cubic)")
    parser.add_argument(
        "--patient", action="store_true", help="let the air wait, to try it on a busy computer"
    )
    options = parser.parse_args()

    warm_up("wide")
    results = []
    for name in options.part or parts:
        air = f"{options.rate}S/s and {options.snr} dB, seed {options.seed}"
        print(f"{name}: at {air}, {os.cpu_count()} cores", flush=True)
        parts[name](options, results)
    sys.exit(int(not all(results)))


if __name__ == "__main__":
    main()
