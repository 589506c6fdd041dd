"""One trial: a freshly drawn network, and the misses at a sample of its receivers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rodd.decode.decoder import Decoder, DecodeResult, stack_entries
from rodd.decode.passes import Frames, first_pass
from rodd.decode.propagation import DEFAULT_ROUNDS, Effort
from rodd.decode.records import Code, rotations_of
from rodd.decode.tracker import GainTracker
from rodd.receive.superframe import MIN_CONFIDENCE
from rodd.study.paper import random_access
from rodd.study.paper.frames import Draw, draw_runs
from rodd.study.paper.points import CODED, SlotPoint
from rodd.study.paper.single_user import decode_alone


class TrialCounts(NamedTuple):
    links: int
    misses: int  # The best guess was wrong.
    confident: int = 0  # Messages that a node would report.
    confident_wrong: int = 0

    @property
    def undelivered(self) -> int:
        return self.links - (self.confident - self.confident_wrong)


def run_trial(point: SlotPoint, index: int) -> TrialCounts:
    """Depends on the point and the index alone, so it may run anywhere and in any order."""
    assert point.seed is not None
    rng = np.random.default_rng([index, point.seed])
    return _coded_trial(point, rng) if point.scheme in CODED else _random_access_trial(point, rng)


def _coded_trial(point: SlotPoint, rng: np.random.Generator) -> TrialCounts:
    links = misses = confident = confident_wrong = 0
    for run in draw_runs(
        point.network, point.profile, rng, point.receivers, point.frames, point.own_codebook
    ):
        reception = run[-1]
        if point.scheme == "single-user":
            wrong = decode_alone(reception) != reception.messages
        else:
            result = _decode(point, run)
            wrong = result.messages != reception.messages
            sure = result.present & (result.confidence >= MIN_CONFIDENCE)
            confident += np.count_nonzero(sure)
            confident_wrong += np.count_nonzero(sure & wrong)
        links += len(wrong)
        misses += np.count_nonzero(wrong)
    return TrialCounts(links, int(misses), int(confident), int(confident_wrong))


def _decode(point: SlotPoint, run: list[Draw]) -> DecodeResult:
    """The last frame's result.

    This is the only place where truth reaches a decoder: the gains, or the statistics that the paper assumes.
    """
    books, frames = run[0].books, [(reception.received, reception.erased) for reception in run]
    if point.scheme == "algorithm1":
        network = point.network
        return Decoder(books, rounds=point.rounds, algorithm="algorithm1").decode(
            *frames[0],
            noise_variance=network.noise_variance(books[0].profile.duty),
            weakest_gain=network.weakest_gain,
            path_loss_exponent=network.exponent,
        )
    if point.scheme == "rodd-tracked" and point.algorithm == "bp":
        values, erased = (np.array(part[::-1]) for part in zip(*frames, strict=True))
        code = Code(*stack_entries(books), rotations_of(np.zeros(1), values.shape[1]))
        backwards, tracker = (
            Frames(values.astype(complex), erased, 0.0),
            GainTracker.of_still_links(len(books)),
        )
        tracked = first_pass(
            code, backwards, tracker, values.shape[1], Effort(point.rounds or DEFAULT_ROUNDS)
        )
        last = tracked.estimates[0]
        return DecodeResult(
            last["message"], last["confidence"], last["gain"], last["present"], tracked.noise[0]
        )
    assert point.algorithm is not None
    decoder = Decoder(books, rounds=point.rounds, algorithm=point.algorithm)
    gains = run[0].gains if point.scheme == "rodd-known-gains" else None
    # As in a node, one decoder sees every frame, so a user's own may learn from them.
    return [decoder.decode(*frame, gains) for frame in frames][-1]


def _random_access_trial(point: SlotPoint, rng: np.random.Generator) -> TrialCounts:
    assert point.sinr_threshold is not None
    # Contention needs every node's neighbours; ALOHA only those of the measured ones.
    powers = point.network.draw_powers(rng, None if point.scheme == "csma" else point.receivers)
    neighbors = point.network.are_neighbors(powers)
    packets = int(point.packet_times)
    if point.scheme == "csma":
        schedule = random_access.csma_senders(neighbors, packets, rng)
    else:
        assert point.duty is not None
        schedule = random_access.aloha_senders(powers.shape[1], point.duty, packets, rng)
    powers, neighbors = powers[: point.receivers], neighbors[: point.receivers]
    misses = random_access.count_misses(powers, neighbors, schedule, point.sinr_threshold)
    return TrialCounts(int(neighbors.sum()), misses)
