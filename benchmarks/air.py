"""The figures in docs/performance.md that need many seeds of simulated air.

    python benchmarks/air.py                  everything: about an hour on two cores
    python benchmarks/air.py chain merge      only these
    python benchmarks/air.py --seeds 5 ...    a quick look

The default seeds start at 9000; development and the tests use lower ones.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import air_trials as trials
from rodd.node import warm_up
from rodd.study.statistics import clustered_interval, wilson_interval


def rate(counts, totals):
    """A rate over runs whose errors come in bursts."""
    count, total = sum(counts), sum(totals)
    low, high = clustered_interval(counts, totals) if count else wilson_interval(0, total)
    return f"{count:,}/{total:,} = {count / max(total, 1):.3%} ({low:.3%} to {high:.3%})"


def timed(trial, limit):
    def report(run):
        outcomes = run(trial)
        seconds = np.array([outcome.seconds for outcome in outcomes])
        in_time = int((seconds <= limit).sum())
        low, high = wilson_interval(in_time, len(seconds))
        frames = [outcome.frames for outcome in outcomes]
        yield (
            f"within {limit} s: {in_time}/{len(seconds)} ({low:.1%} to {high:.1%}); "
            f"median {np.median(seconds):.2f} s, worst {seconds.max():.2f} s (run {seconds.argmax()})"
        )
        yield f"frames undelivered: {rate([t.missed for t in frames], [t.expected for t in frames])}"
        yield (
            f"worst run left undelivered {max(t.missed / max(t.expected, 1) for t in frames):.2%}; "
            f"wrong frames: {sum(t.wrong for t in frames)}; "
            f"runs where another radio lost lock: {sum(not o.others_kept_lock for o in outcomes)}"
        )

    return report


def _flow_summary(flows):
    lost = rate([flow.expected - flow.delivered for flow in flows], [flow.expected for flow in flows])
    return (
        f"{sum(flow.sent for flow in flows):,} sent; lost {lost}; wrong {sum(flow.wrong for flow in flows)}"
    )


def delivery(air):
    def report(run):
        yield _flow_summary(run(functools.partial(trials.packet_flow, **air)))

    return report


def throughput(run):
    flows = run(trials.packet_flow)
    slowest = [flow.slowest_link for flow in flows]
    yield _flow_summary(flows)
    yield f"slowest link of a run: median {np.median(slowest):.0f}, worst {min(slowest):.0f} bit/s"


def goodput(run):
    for profile, count, levels in (
        ("bench", 2, (-5, 0, 20)), ("bench", 4, (-5, 0, 20)), ("bench", 5, (-5, 0, 20)),
        ("bench", 8, (0, 20)), ("dense", 12, (-5, 20)),
    ):  # fmt: skip
        for snr_db in levels:
            trial = functools.partial(
                trials.packet_flow, count=count, snr_db=float(snr_db), seconds=2.0, profile=profile
            )
            flows = run(trial, share=0.1)
            links = count * (count - 1)
            mean = np.mean([flow.mean_link for flow in flows])
            speed = f"{mean:.0f} bit/s a link, {mean * links:.0f} in all"
            yield f"{profile}, {count} radios, {snr_db} dB: {speed}; {_flow_summary(flows)}"


def transmit_noise(run):
    for level_db in (-134, -114, -104, -94, -84):
        trial = functools.partial(trials.packet_flow, seconds=1.5, transmit_noise_db=level_db)
        yield f"{level_db} dB: {_flow_summary(run(trial, share=0.1))}"


def delay(run):
    delays = np.concatenate(run(trials.packet_delays)) * 1e3
    arrived = delays[np.isfinite(delays)]
    yield f"{len(arrived)}/{len(delays)} arrived"
    yield f"median {np.median(arrived):.0f} ms, worst {arrived.max():.0f} ms"


def wrong_packets(run):
    trial = functools.partial(trials.packet_flow, count=5, snr_db=-6.6, seconds=13.2, payload_bytes=4)
    yield _flow_summary(run(trial))


def false_messages(run):
    for kind in ("noise", "tone", "other profile"):
        found = run(functools.partial(trials.false_messages, kind=kind, seconds=12.0))
        yield f"{kind}: {sum(found)} false messages or neighbours in {12 * len(found)} s"


EXPERIMENTS = {
    "cold-start": timed(trials.cold_start, 3),
    "cold-start-together": timed(functools.partial(trials.cold_start, together=True), 3),
    "cold-start-2.4G": timed(functools.partial(trials.cold_start, carrier=2.4e9), 5),
    "cold-start-together-2.4G": timed(functools.partial(trials.cold_start, together=True, carrier=2.4e9), 5),
    "five-discover": timed(functools.partial(trials.cold_start, count=5, together=True), 5),
    "dense-discover": timed(trials.dense_start, 15),
    "chain": timed(trials.chain, 6),
    "late-joiner": timed(trials.late_joiner, 3),
    "leave": timed(trials.leave, 10),
    "merge": timed(trials.merge, 5),
    "underrun": timed(functools.partial(trials.stumble, kind="underrun"), 2),
    "overflow": timed(functools.partial(trials.stumble, kind="overflow"), 2),
    **{name: delivery(air) for name, air in trials.ORDINARY_AIR.items()},
    "throughput": throughput,
    "goodput": goodput,
    "transmit-noise": transmit_noise,
    "delay": delay,
    "wrong-packets": wrong_packets,
    "false-messages": false_messages,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="\n".join(EXPERIMENTS))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=9000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.names) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(unknown)}")
    warm_up()
    with ProcessPoolExecutor(options.workers) as pool:

        def run(trial, share=1.0):
            count = max(round(share * options.seeds), 2)
            return list(pool.map(trial, range(options.first_seed, options.first_seed + count)))

        for name in options.names or EXPERIMENTS:
            for line in EXPERIMENTS[name](run):
                print(f"{name}: {line}", flush=True)


if __name__ == "__main__":
    main()
