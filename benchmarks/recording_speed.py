"""How fast `rodd decode` is against air time, how its memory grows, and whether it matches the live node.

    python benchmarks/recording_speed.py speeds     # speed and memory
    python benchmarks/recording_speed.py echoes     # packets decoded beside those received live

Speed is air time over the CPU time of the whole command, start-up included.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import harness
from rodd.capture.decoder import CaptureDecoder
from rodd.capture.reader import Capture
from rodd.capture.recording import Recorder
from rodd.capture.tuner import Tuning, tune
from rodd.sim import Network
from rodd.sim.layouts import room
from rodd.sim.scenario import Radio

RTL_RATE, RTL_TUNING = 2.4e6, 1e5
# A child's peak memory starts at its parent's, so a small go-between starts the command.
MEASURE = """
import resource, subprocess, sys
piped, *command = sys.argv[1:]
feed = subprocess.Popen(["cat", piped], stdout=subprocess.PIPE).stdout if piped else None
packets = subprocess.check_output(command, stdin=feed, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print([packets.count(b"\\n"), used.ru_utime + used.ru_stime, used.ru_maxrss / 1024])
"""


def recorder(path, profile, address=1, **options):
    settings = {"sample_rate": 1e6, "carrier": 915e6, "profile": profile, "address": address}
    return Recorder(path, **settings, wait=True, overwrite=True, **options)


def simulate(path, seconds, seed, echo_db, radios, profile, size=24):
    """Record radio 1 while all send without pause; returns what it received live."""
    scenario = room(radios, profile=profile)
    members = Radio(1, start=0.0, echo_db=echo_db), *scenario.radios[1:]
    network = Network(replace(scenario, radios=members), seed, keep_frames=False)
    network.keep_busy(size)
    with recorder(path, profile, compact=True) as recording:
        network.run(seconds, lambda: recording.write(network.heard[0]))
    return {(packet.source, packet.payload) for _, packet in network.packets[0]}


def as_rtl_sdr(recording: Path, path: Path) -> None:
    with Capture(recording) as capture, path.open("wb") as file:
        tuning = Tuning(capture.network.profile, RTL_RATE, RTL_TUNING)
        for chunk in tune(capture.read(capture.runs[0]), capture.sample_rate, tuning):
            file.write(np.rint(chunk.view(np.float32) * 400 + 127.5).clip(0, 255).astype(np.uint8).tobytes())


def as_wav(recording: Path, path: Path) -> None:
    with Capture(recording) as capture, soundfile.SoundFile(path, "w", 10**6, 2, "PCM_24") as file:
        for chunk in capture.read(capture.runs[0]):
            file.write(chunk.view(np.float32).reshape(-1, 2))


def write_noise(path: Path, seconds: float) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for _ in range(round(10 * seconds)):
            file.write(np.rint(rng.normal(127.5, 4, round(RTL_RATE / 5))).astype(np.uint8).tobytes())


def measure(path: Path, *options: object) -> list[float]:
    """Packets, CPU seconds and peak MB of `rodd decode`. With "-" in the options, the file is piped in."""
    piped, named = (path, []) if "-" in options else ("", [path])
    decode = [sys.executable, "-m", "rodd_cli", "decode", *named, *options]
    command = list(map(str, [sys.executable, "-c", MEASURE, piped, *decode]))
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def speeds(folder, options):
    seconds, seed = options.seconds, options.first_seed
    simulate(folder / "bench", seconds, seed, 40, 5, "bench")
    simulate(folder / "dense", seconds, seed, 40, 12, "dense")
    simulate(folder / "wide", seconds, seed, 40, 4, "wide", size=500)
    as_rtl_sdr(folder / "bench", folder / "rtl.cu8")
    as_wav(folder / "bench", folder / "bench.wav")
    write_noise(folder / "noise.cu8", seconds)
    noise = folder / "noise.cu8", "-", "--rate", RTL_RATE
    cases = {
        "own recording, bench, 5 radios": [folder / "bench.sigmf-data"],
        "own recording, dense, 12 radios": [folder / "dense.sigmf-data"],
        "own recording, wide, 4 radios": [folder / "wide.sigmf-data"],
        "24-bit WAV, 1 MS/s": [folder / "bench.wav", "--ignore-length"],
        "raw cu8, 2.4 MS/s, 100 kHz off": [folder / "rtl.cu8", "--rate", RTL_RATE],
        "the same through a pipe": [folder / "rtl.cu8", "-", "--rate", RTL_RATE],
        "a pipe of only noise": noise,
        "the same with --freq": [*noise, "--freq=915M", "--center=915M"],
    }
    measure(folder / "bench")  # Any compiling happens here.
    yield f"{'':32} packets  x air time  MB at {seconds / 5:g} s  MB at {seconds:g} s"
    whole = {name: measure(*arguments) for name, arguments in cases.items()}
    for path in {arguments[0] for arguments in cases.values()}:
        os.truncate(path, path.stat().st_size // 5)
    for name, (packets, cpu, memory) in whole.items():
        yield f"{name:32} {packets:7} {seconds / cpu:11.1f} {measure(*cases[name])[2]:10.0f} {memory:11.0f}"


def echoes(folder, options):
    for echo_db in (30, 50, 60, 70):
        rows = []
        for seed in options.seed_range():
            live = simulate(folder / "run", 3.0, seed + 1000 * echo_db, echo_db, 4, "bench")
            own, plain = (decoded(folder / "run", listen) for listen in (False, True))
            rows.append((len(live), len(live - own), len(own - live), len(live - plain)))
        live, missed, extra, listening = zip(*rows, strict=True)
        yield f"{echo_db} dB: not decoded, {harness.rate(missed, live)}; with --listen, {sum(listening)}"
        yield f"{echo_db} dB: decoded but not live, {sum(extra)}"


def decoded(path: Path, listen: bool) -> set[tuple[int, bytes]]:
    with Capture(path) as capture:
        network = replace(capture.network, own_address=None) if listen else None
        return {(heard.packet.source, heard.packet.payload) for heard in CaptureDecoder(capture, network)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {part.__name__: partial(part, Path(scratch)) for part in (speeds, echoes)}
        harness.main(__doc__, parts, seconds=30.0, seeds=8, first_seed=100)
