"""The wide profile's LDPC code and modem on their own, for docs/wide.md.

    python benchmarks/wide_code.py peer     our decoder's error curve and speed beside the `ldpc` package's
    python benchmarks/wide_code.py rates    frames lost at each rate, at and around the SNR that it claims
    python benchmarks/wide_code.py shapes   the same 1.5 dB higher, for every rate on every number of lanes
    python benchmarks/wide_code.py wrong    wrong packets from frames that only just decode, or just fail

`peer` needs `pip install ldpc`.
"""

import time
from functools import partial

import numpy as np
import scipy.sparse

import harness
from harness import share
from rodd import Node
from rodd.modems.outflow import Outflow
from rodd.modems.wide.coding import ldpc
from rodd.modems.wide.frame import capacity
from rodd.modems.wide.lanes import LANES
from rodd.modems.wide.mcs import MCS_TABLE
from rodd.modems.wide.packets import SEQUENCES, Fragmenter, Reassembler
from rodd.study.modems.wide import is_lost, noisy_word, parity_checks, through_noise


def peer(rng, trials, lift=96):
    from ldpc import BpDecoder

    for rows, levels in ((32, (-3.2, -2.9, -2.6)), (12, (0.8, 1.1, 1.4)), (4, (5.3, 5.7, 6.1))):
        checks = scipy.sparse.csr_matrix(parity_checks(lift, rows))
        theirs = BpDecoder(
            checks, error_rate=0.1, max_iter=60, bp_method="product_sum", input_vector_type="syndrome"
        )
        for snr_db in levels:
            errors, seconds = np.zeros(2, int), np.zeros(2)
            for _ in range(trials):
                message, beliefs = noisy_word(rng, lift, rows, snr_db)
                sent = beliefs[: checks.shape[1]].astype(float)
                hard = (sent < 0).astype(np.uint8)
                theirs.update_channel_probs(1 / (1 + np.exp(np.abs(sent))))
                syndrome, times = checks @ hard % 2, [time.process_time()]
                ours = ldpc.decode(beliefs, rows)
                times.append(time.process_time())
                other = (hard ^ theirs.decode(syndrome))[: len(message)]
                seconds += np.diff([*times, time.process_time()])
                errors += [not np.array_equal(guess, message) for guess in (ours, other)]
            yield (
                f"rate {10 / (8 + rows):.2f} at {snr_db} dB: ours {share(errors[0], trials)}, "
                f"sum-product {share(errors[1], trials)}; ours is {seconds[1] / seconds[0]:.0f} times as fast"
            )


def rates(rng, trials, lanes=6):
    for rate, its in enumerate(MCS_TABLE):
        lost = {extra: sum(is_lost(rng, lanes, rate, extra) for _ in range(trials)) for extra in (-1, 0)}
        yield f"{rate}: at {its.needed_db} dB {share(lost[0], trials)}, 1 dB lower {share(lost[-1], trials)}"


def shapes(rng, trials):
    trials = -(-trials // 20)
    for lanes in range(1, LANES + 1):
        lost = [sum(is_lost(rng, lanes, rate, 1.5) for _ in range(trials)) for rate in range(len(MCS_TABLE))]
        yield f"{lanes} lanes: {share(sum(lost), trials * len(MCS_TABLE))}, by rate {lost}"


def wrong(rng, trials, lanes=6, size=6):
    """Short packets, so that a run holds many, at SNRs where about half of the frames fail."""
    link = Node(5, profile="wide").link
    fragmenter, reassembler, offered = Fragmenter(5, Outflow(link)), Reassembler(5), 0
    frames = lost = wrong_frames = receptions = wrong_packets = 0
    while receptions < 5000 * trials:
        rate = int(rng.integers(len(MCS_TABLE)))
        while fragmenter.gather(capacity(lanes, rate) + 5, frames) < capacity(lanes, rate):
            link.send((offered % SEQUENCES).to_bytes(2, "big") * (size // 2))
            offered += 1
        data = fragmenter.take(capacity(lanes, rate), 1e5 * frames)
        heard = through_noise(rng, lanes, rate, MCS_TABLE[rate].needed_db - rng.uniform(0.6, 1.8), data)
        frames, lost, wrong_frames = (
            frames + 1,
            lost + (heard is None),
            wrong_frames + (heard not in (None, data)),
        )
        for _, sequence, payload, _ in reassembler.extend(frames, heard or b""):
            receptions += 1
            wrong_packets += payload != sequence.to_bytes(2, "big") * (size // 2)
    yield f"{frames:,} frames: {lost:,} failed, {wrong_frames} wrong"
    yield f"{receptions:,} packets: {wrong_packets} wrong"


def run(part, options):
    return part(np.random.default_rng(options.first_seed), options.trials)


if __name__ == "__main__":
    parts = {part.__name__: partial(run, part) for part in (peer, rates, shapes, wrong)}
    harness.main(__doc__, parts, trials=200, first_seed=8000)
