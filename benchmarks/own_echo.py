"""Delivery on a 10 dB link under a loud own echo, by filter and by the receiver's recovery from overload.

    python benchmarks/own_echo.py

The default seeds start at 9000; development and the tests use lower ones.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import asyncio
import logging
import threading
from concurrent.futures import ProcessPoolExecutor

import adi

from rodd.node import warm_up
from rodd.sim.emulator.server import Emulator
from rodd.sim.network import Network
from rodd.sim.scenario import Link, Radio, Scenario

PACKETS, LOCK_LIMIT = 50, 3.0
# Whether the taps are pyadi-iio's, the echo in dB over the noise, and the recovery's time constant in µs.
ROWS = [
    *((True, echo_db, 0) for echo_db in (70, 80, 90)),
    *((False, echo_db, 0) for echo_db in (90, 100, 105, 110)),
    *((False, 90, recovery) for recovery in (3, 10, 30)),
]


def stock_filters():
    """Those that pyadi-iio leaves an emulated Pluto with."""
    emulator, ready = Emulator(Scenario((Radio(1),)), 0), threading.Event()
    loop = asyncio.new_event_loop()
    serving = loop.create_task(emulator.serve(ready.set))
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([serving]),))
    thread.start()
    ready.wait()
    sdr = adi.Pluto(emulator.uris[0])
    sdr.sample_rate = sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = 1_000_000
    del sdr
    loop.call_soon_threadsafe(serving.cancel)
    thread.join()
    return emulator.plutos[0].transceiver.filters(1e6)


def exchange(seed, profile, echo_db, recovery=0.0, filters=None, packets=PACKETS):
    """Packets delivered of 2 x `packets`, and the warnings at the end."""
    radios = tuple(Radio(address, echo_db=echo_db, overload_recovery=recovery) for address in (1, 2))
    network = Network(Scenario(radios, (Link((1, 2), 10),), profile=profile), seed, keep_frames=False)
    for radio in network.channel.radios:
        radio.filters = filters or radio.filters
    network.run(LOCK_LIMIT, network.settled)
    for number in range(packets):
        for node in network.nodes:
            node.send(b"%016d" % number)
        network.run(network.time + 0.06)
    network.run(network.time + 1.5, lambda: min(map(len, network.packets)) == packets)
    warnings = {warning for node in network.nodes for warning in node.status().warnings}
    return sum(map(len, network.packets)), warnings


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    seeds, stock = range(options.first_seed, options.first_seed + options.seeds), stock_filters()
    warm_up("wide")
    with ProcessPoolExecutor(options.workers, initializer=logging.disable) as pool:
        for is_stock, echo_db, recovery in ROWS:
            for profile in ("bench", "wide"):
                settings = profile, echo_db, recovery * 1e-6, stock if is_stock else None
                runs = [run.result() for run in [pool.submit(exchange, seed, *settings) for seed in seeds]]
                said = {warning[:40] for _, warnings in runs for warning in warnings}
                print(
                    f"{'pyadi-iio' if is_stock else 'gr-rodd'}'s taps, {echo_db} dB, {recovery} µs, "
                    f"{profile}: {sum(count for count, _ in runs)} of {2 * PACKETS * len(seeds)}; "
                    f"{sorted(said)}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
