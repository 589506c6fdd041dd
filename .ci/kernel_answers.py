"""Whether the kernels give the same answers on two processors.

One computer runs this with --write FILE, and the other with --compare FILE. Three radios exchange packets
on each profile, and a crowd's frames are decoded. The air is plain NumPy, since the simulator's kernels
would take as long again to compile under an emulator.
"""

import argparse
import json
import platform
import time
from pathlib import Path

import numpy as np

import rodd

BLOCK = 20_000
MOST_BLOCKS = 500
OFFSETS = np.array([0, 400, -300]) / 1e6  # each radio's frequency error, in cycles a sample
PACKETS = 3  # from each radio
# Sums are taken in another order on another processor. Whatever is not listed must be equal.
TOLERANCES = {"snr_db": 0.5, "frequency_offset": 5.0, "confidence": 0.02}


def noise(random, count):
    return random.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)


def exchange(profile):
    random = np.random.default_rng(1)
    nodes = [rodd.Node(address, profile=profile) for address in (1, 2, 3)]
    gains = 0.02 * np.exp(2j * np.pi * random.random((3, 3))) + 0.2 * np.eye(3)
    for node in nodes * PACKETS:
        node.send(random.bytes(60))
    heard = []
    for block in range(MOST_BLOCKS):
        oscillators = np.exp(2j * np.pi * np.outer(OFFSETS, block * BLOCK + np.arange(BLOCK)))
        air = gains @ (oscillators * [node.transmit(BLOCK) for node in nodes]) / oscillators
        for index, node in enumerate(nodes):
            samples = (air[index] + 1e-3 * noise(random, BLOCK)).astype(np.complex64)
            heard += [(index, one.source, one.payload.hex(), one) for one in node.receive(samples)]
        if len(heard) == 6 * PACKETS:
            break
    else:
        raise SystemExit(f"only {len(heard)} of {6 * PACKETS} packets arrived on {profile}")
    heard.sort(key=lambda row: row[:3])
    return {
        "packets": [list(row[:3]) for row in heard],
        "snr_db": [float(row[3].snr_db) for row in heard],
        "frequency_offset": [float(row[3].frequency_offset) for row in heard],
    }


def decode_a_crowd():
    random = np.random.default_rng(2)
    books = [rodd.Codebook(address, rodd.Profile.parse("bench")) for address in range(1, 9)]
    decoder, results = rodd.Decoder(books), []
    for _ in range(20):
        words = [book.codeword(int(random.integers(256))) for book in books]
        received = 10 * np.exp(2j * np.pi * random.random(len(books))) @ words + noise(random, len(words[0]))
        results.append(decoder.decode(received, erased=random.random(len(received)) < 0.1))
    return {
        "messages": [result.messages.tolist() for result in results],
        "confidence": [result.confidence.tolist() for result in results],
    }


def differences(ours, theirs):
    for name, values in ours.items():
        if name in TOLERANCES:
            gap = np.max(np.abs(np.subtract(values, theirs[name])))
            print(f"  {name} differs by up to {gap:.2g}")
            if not gap <= TOLERANCES[name]:
                yield name
        elif values != theirs[name]:
            yield name


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--write", type=Path)
    action.add_argument("--compare", type=Path)
    options = parser.parse_args()
    trials = {"decoder": decode_a_crowd, "bench": lambda: exchange("bench"), "wide": lambda: exchange("wide")}
    answers, wrong = {}, []
    for name, trial in trials.items():
        answers[name] = trial()
        print(f"{name} ran on {platform.machine()}; {time.process_time():.0f} s of CPU so far", flush=True)
        if options.compare:
            theirs = json.loads(options.compare.read_text())[name]
            wrong += [f"{name}: {what}" for what in differences(answers[name], theirs)]
    if options.write:
        options.write.write_text(json.dumps(answers))
    if wrong:
        raise SystemExit(f"the two processors disagree on {', '.join(wrong)}")


if __name__ == "__main__":
    main()
