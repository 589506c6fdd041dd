"""Two `rodd node` processes and `rodd emulate --real-time`, both nodes sending without pause.

Nothing waits for anything, so run it on an idle computer. It exits with 1 below the target delivery.
"""

import argparse
import contextlib
import os
import re
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from emulation import RODD, Command, Emulation
from harness import share
from rodd.node import warm_up
from rodd.units import parse_number

TARGET = 0.99
PAYLOAD_BYTES = 48
WINDOW = 16  # packets typed beyond the last one heard: more than the buffers hold, so the sender never idles
STALL_SECONDS = 3.0
WORST_LAG_MS = 1000
# For the emulator, since a real radio does not wait for this computer's cores. It works only for root.
AHEAD = ("nice", "-n", "-15")


class Direction:
    """Numbered lines typed into one node, and those that the other prints."""

    def __init__(self, address: int, sender: Command, receiver: Command) -> None:
        self.address, self.sender, self.receiver = address, sender, receiver
        self.sent, self.wrong = 0, 0
        self.heard: set[int] = set()
        self._newest, self._lines_read, self._moved_at = -1, 0, time.monotonic()

    def text(self, number: int) -> str:
        return f"{number:08d}".ljust(PAYLOAD_BYTES, str(self.address))

    def feed(self) -> None:
        # A whole window may be lost, and those packets count.
        if time.monotonic() > self._moved_at + STALL_SECONDS:
            self._newest, self._moved_at = self.sent - 1, time.monotonic()
        while self.sent <= self._newest + WINDOW:
            self.sender.type(self.text(self.sent))
            self.sent += 1

    def collect(self) -> None:
        lines = self.receiver.lines[self._lines_read :]
        self._lines_read += len(lines)
        for line in filter(re.compile(r"\d+: ").match, lines):
            match = re.match(r"\d+: (\d{8})", line)
            number = int(match[1]) if match else self.sent
            if number < self.sent and line == f"{self.address}: {self.text(number)}":
                self.heard.add(number)
                self._newest, self._moved_at = max(self._newest, number), time.monotonic()
            else:
                self.wrong += 1


def cpu_seconds(command: Command) -> float:
    fields = Path(f"/proc/{command.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run(directions: list[Direction], seconds: float, feeding: bool) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for direction in directions:
            direction.collect()
            if feeding:
                direction.feed()
        time.sleep(0.05)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=parse_number, default=300.0, help="seconds (default: 300)")
    parser.add_argument("--rate", default="1M", help="samples a second (default: 1M)")
    parser.add_argument("--profile", default="bench")
    parser.add_argument("--busy", action="store_true", help="beside a process that keeps one core busy")
    parser.add_argument("--seed", default="7001")
    options = parser.parse_args()

    warm_up()
    with contextlib.ExitStack() as stack:
        air = ("--real-time", "--ppm", "20,-20", "--seed", options.seed)
        emulator = stack.enter_context(Emulation(*air, rodd=(*AHEAD, *RODD)))
        radio = ("--freq", "915M", "--rate", options.rate, "--profile", options.profile)
        if options.busy:
            stack.enter_context(Command(sys.executable, "-c", "while True: pass"))
        one, two = (
            stack.enter_context(Command(*RODD, "node", "--uri", uri, "--address", address, *radio))
            for address, uri in enumerate(emulator.uris, 1)
        )
        processes = {"node 1": one, "node 2": two, "emulator": emulator}
        one.expect("^locked")
        two.expect("^locked")
        directions = [Direction(1, one, two), Direction(2, two, one)]
        before = {name: cpu_seconds(process) for name, process in processes.items()}
        run(directions, options.duration, feeding=True)
        loads = {
            name: (cpu_seconds(each) - before[name]) / options.duration for name, each in processes.items()
        }
        run(directions, STALL_SECONDS + 2, feeding=False)
        for process in processes.values():
            process.stop()

    for name, process in processes.items():
        print(f"{name}: {loads[name]:.0%} of a core")
        for line in process.lines:
            if not re.match(r"\d+: |Ready|radio \d+ +ip:", line):
                print(f"    {line}")
    sent = sum(direction.sent for direction in directions)
    delivered = sum(len(direction.heard) for direction in directions)
    wrong = sum(direction.wrong for direction in directions)
    print(
        f"{options.duration:g} s at {options.rate}S/s, {PAYLOAD_BYTES}-byte packets, {os.cpu_count()} cores"
    )
    print(f"delivered {share(delivered, sent)}; wrong {wrong}")
    if int(emulator.expect(r"(\d+) ms behind")[1]) > WORST_LAG_MS:
        sys.exit("The emulator fell behind the wall clock, so this run was not in real time.")
    sys.exit(int(delivered < TARGET * sent or wrong > 0))


if __name__ == "__main__":
    main()
