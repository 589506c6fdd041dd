"""Times the decoder beside scikit-learn's orthogonal matching pursuit, then its scaling and memory.

Run: .venv/bin/python benchmarks/decoder_speed.py
"""

from __future__ import annotations

import argparse
import itertools
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.linear_model import orthogonal_mp
from threadpoolctl import threadpool_limits

from rodd import Codebook, Decoder, Profile
from rodd.study.paper.frames import Draw, draw_receptions
from rodd.study.paper.network import PaperNetwork
from rodd.study.statistics import clustered_interval

Result = TypeVar("Result")

NETWORK = PaperNetwork()
NEIGHBORS = 11
BLOCK = 10  # Frames that one side decodes before the other takes its turn.


def frames(network: PaperNetwork, profile: Profile, neighbors: range, count: int, seed: int) -> list[Draw]:
    """The first `count` receptions whose number of neighbours is in the range."""

    def every() -> Iterator[Draw]:
        for index in itertools.count():
            yield from draw_receptions(network, profile, np.random.default_rng([index, seed]), 20)

    return list(itertools.islice((frame for frame in every() if len(frame.books) in neighbors), count))


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    """CPU time, which other load on the machine disturbs less than wall time."""
    start = time.thread_time()
    result = call()
    return time.thread_time() - start, result


def run_ours(frame: Draw) -> tuple[float, NDArray[np.int64]]:
    seconds, result = timed(partial(Decoder(frame.books).decode, frame.received, frame.erased))
    return seconds, result.messages


def run_peer(dtype: type, picks: int, frame: Draw) -> tuple[float, NDArray[np.int64]]:
    """It picks `picks` codewords a neighbour.

    Only the call is timed, with its checks and copies off: the dictionary is laid out beforehand. A Gram
    matrix would not help, since each frame's erasures would need a new one.
    """
    heard, neighbors = ~frame.erased, len(frame.books)
    atoms = np.vstack([book.matrix()[:, heard] for book in frame.books]).astype(dtype)
    atoms /= np.maximum(np.linalg.norm(atoms, axis=1, keepdims=True), 1)
    targets = np.column_stack([frame.received[heard].real, frame.received[heard].imag]).astype(dtype)
    call = partial(
        orthogonal_mp, np.asfortranarray(atoms.T), targets, n_nonzero_coefs=picks * neighbors, copy_X=False
    )
    with config_context(assume_finite=True, skip_parameter_validation=True):
        seconds, weights = timed(call)
    return seconds, np.square(weights).sum(axis=1).reshape(neighbors, -1).argmax(axis=1)


def compare(bits: int, slots: int, count: int, seed: int) -> None:
    chosen = frames(
        NETWORK, Profile(bits, slots, NETWORK.duty), range(NEIGHBORS - 1, NEIGHBORS + 2), count, seed
    )
    sides = {
        "gr-rodd": run_ours,
        "orthogonal_mp, float64, 2 picks": partial(run_peer, np.float64, 2),
        "orthogonal_mp, float32, 2 picks": partial(run_peer, np.float32, 2),
        "orthogonal_mp, float32, 1 pick": partial(run_peer, np.float32, 1),
    }
    seconds: dict[str, list[float]] = {name: [] for name in sides}
    misses: dict[str, list[int]] = {name: [] for name in sides}
    for run in sides.values():
        run(chosen[0])  # Compiles, or loads what was compiled.
    for start, (name, run) in itertools.product(range(0, count, BLOCK), sides.items()):
        for frame in chosen[start : start + BLOCK]:
            taken, messages = run(frame)
            seconds[name].append(taken)
            misses[name].append(int((messages != frame.messages).sum()))
    links = [len(frame.books) for frame in chosen]
    print(f"{bits} bits, {slots} slots: {count} frames with {np.mean(links):.1f} neighbours on average")
    for name in sides:
        low, high = clustered_interval(misses[name], links)
        print(
            f"  {name:32} median {np.median(seconds[name]) * 1e3:8.3f} ms   missed {sum(misses[name])} of "
            f"{sum(links)}, {sum(misses[name]) / sum(links):.2%} ({low:.2%} to {high:.2%})"
        )
    ours, *peers = (np.median(seconds[name]) for name in sides)
    ratios = ", ".join(f"{peer / ours:.0f}x" for peer in peers)
    print(f"  speed ratios {ratios}; against the peer at its fastest, {min(peers) / ours:.0f}x")


def scaling(bits: int, slots: int, count: int, seed: int) -> None:
    """Ten times the nodes and slots. At the same duty, codewords have ten times the pulses too."""
    crowd = PaperNetwork(nodes=10 * NETWORK.nodes)
    cases = ((NETWORK, 1, NETWORK.duty), (crowd, 10, NETWORK.duty), (crowd, 10, crowd.duty))
    sets = [
        frames(network, Profile(bits, size * slots, duty), range(10 * size, 12 * size + 1), count, seed)
        for network, size, duty in cases
    ]
    each = [[run_ours(frame)[0] / len(frame.books) for frame in group] for group in zip(*sets, strict=True)]
    small, same_duty, papers_duty = np.median(each, axis=0)
    print(
        f"{bits} bits, ten times the neighbours and slots: time a neighbour {same_duty / small:.1f}x "
        f"at the same duty, {papers_duty / small:.1f}x at 1/(c+1)"
    )


def memory(seed: int) -> None:
    """Numba takes its arrays from Python's allocator, so tracemalloc sees the kernels' too."""
    profile = Profile(10, 450, NETWORK.duty)
    (frame,) = frames(NETWORK, profile, range(NEIGHBORS, NEIGHBORS + 1), 1, seed)
    tracemalloc.start()
    decoder = Decoder(Codebook(book.address, profile) for book in frame.books)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.reset_peak()
    decoder.decode(frame.received, frame.erased)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"10 bits, {NEIGHBORS} neighbours: holds {held / 1e6:.2f} MB with its codebooks, "
        f"{peak / 1e6:.2f} MB while decoding"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200, help="at 10 bits; five times as many at 5 bits")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.frames < 1 or arguments.seed < 0:
        parser.error("--frames must be positive and --seed not negative")
    warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
    with threadpool_limits(1):
        compare(10, 450, arguments.frames, arguments.seed)
        compare(5, 280, 5 * arguments.frames, arguments.seed)
        scaling(10, 450, min(arguments.frames, 30), arguments.seed)
        scaling(5, 280, min(arguments.frames, 30), arguments.seed)
        memory(arguments.seed)


if __name__ == "__main__":
    main()
