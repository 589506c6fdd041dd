"""Delivery on a 10 dB link under a loud own echo, by filter and by the receiver's recovery from overload."""

import asyncio
import threading
from functools import partial

import adi

import harness
from rodd.sim import Radio, Scenario
from rodd.sim.emulator.server import Emulator
from rodd.study.measure.points import make_point
from rodd.study.measure.results import measured_row
from rodd.study.measure.trials import SimulatedTrial

# The echo in dB over the noise, and the recovery's time constant in µs.
STOCK_ROWS = (70, 0), (80, 0), (90, 0)
OWN_ROWS = (90, 0), (100, 0), (105, 0), (110, 0), (90, 3), (90, 10), (90, 30)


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


def exchange(seed, filters, **settings):
    """Fifty short packets each way, and the warnings at the end."""
    point = make_point(radios=2, snr=10, size=16, interval=0.06, seconds=3, seed=seed, **settings)
    trial = SimulatedTrial.build(point, 0)
    for radio in trial.network.channel.radios:
        radio.filters = filters or radio.filters
    row = measured_row(point.parameters(), [trial.run()])
    return row, {warning[:40] for node in trial.network.nodes for warning in node.status().warnings}


def table(levels, options):
    filters = stock_filters() if levels is STOCK_ROWS else None
    for echo_db, recovery in levels:
        for profile in ("bench", "wide"):
            echo = {"radio.echo_db": echo_db, "radio.overload_recovery": recovery * 1e-6}
            runs = options.each_seed(partial(exchange, filters=filters, profile=profile, **echo))
            rows, warnings = zip(*runs, strict=True)
            yield f"{echo_db} dB, {recovery} µs, {profile}: {harness.losses(rows)}; {set().union(*warnings)}"


if __name__ == "__main__":
    harness.main(
        __doc__, {"pyadi-iio": partial(table, STOCK_ROWS), "ours": partial(table, OWN_ROWS)}, seeds=4
    )
