"""Peak memory of rendering, playing and exporting a virtual crowd, for a length of air and ten times that.

    python benchmarks/virtual_memory.py

It plays on emulated Plutos, which it starts itself.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

UNCOUNTED = 4.0  # About this many seconds of a rendering lie before and after those that count.
RODD = (sys.executable, "-m", "rodd_cli")
# A child's peak memory starts at its parent's, so a small go-between starts the command.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def peak_mb(*arguments):
    return float(subprocess.check_output([sys.executable, "-c", PEAK, *RODD, *map(str, arguments)]))


def peaks(options, seconds, uris):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = ("measure", "--virtual", options.radios, "--freq", "915M", "--profile", "crowd")
        command += ("--size", 24, "--seconds", seconds, "--seed", options.first_seed, "--renderings", folder)
        rendering = peak_mb(*command)
        playing = peak_mb(*command, *uris, "--record", folder / "heard")
        [recording] = (folder / "heard").glob("*.sigmf-meta")
        return rendering, playing, peak_mb("decode", recording, "--export", folder / "export")


def memory(options):
    command = [*RODD, "emulate", "--scenario", "cable", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            uris = [f"--uri={re.search(r'ip:[0-9.:]+', emulator.stdout.readline())[0]}" for _ in range(2)]
            short, long = (peaks(options, times * options.seconds - UNCOUNTED, uris) for times in (1, 10))
        finally:
            emulator.terminate()
    for step, first, second in zip(("render", "play", "export"), short, long, strict=True):
        yield f"{step}: {first:.0f} MB, and {second:.0f} for ten times the air: {second / first:.2f} times"


if __name__ == "__main__":
    harness.main(__doc__, {"memory": memory}, radios=7, seconds=5.0)
