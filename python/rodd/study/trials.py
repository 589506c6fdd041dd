"""One trial: a freshly drawn network, and the misses at a sample of its receivers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rodd.decode.decoder import Decoder, DecodeResult
from rodd.study import random_access
from rodd.study.frames import Reception, draw_receptions
from rodd.study.points import CODED, Point
from rodd.study.single_user import decode_alone

CONFIDENT = 0.99


class Tally(NamedTuple):
    links: int
    misses: int
    confident: int = 0  # Messages that the decoder gave CONFIDENT or more.
    confident_wrong: int = 0


def run_trial(point: Point, index: int) -> Tally:
    """Depends on the point and the index alone, so it may run anywhere and in any order."""
    assert point.seed is not None
    rng = np.random.default_rng([index, point.seed])
    return _coded_trial(point, rng) if point.scheme in CODED else _random_access_trial(point, rng)


def _coded_trial(point: Point, rng: np.random.Generator) -> Tally:
    links = misses = confident = confident_wrong = 0
    for reception in draw_receptions(point.network, point.profile, rng, point.receivers):
        if point.scheme == "single-user":
            wrong = decode_alone(reception) != reception.messages
        else:
            result = _decode(point, reception)
            wrong = result.messages != reception.messages
            sure = result.confidence >= CONFIDENT
            confident += np.count_nonzero(sure)
            confident_wrong += np.count_nonzero(sure & wrong)
        links += len(wrong)
        misses += np.count_nonzero(wrong)
    return Tally(links, int(misses), int(confident), int(confident_wrong))


def _decode(point: Point, reception: Reception) -> DecodeResult:
    """The only place where truth reaches a decoder: the gains, or the statistics that the paper assumes."""
    frame = reception.received, reception.erased
    if point.scheme == "algorithm1":
        network = point.network
        return Decoder(reception.books, rounds=point.rounds, algorithm="algorithm1").decode(
            *frame,
            noise_variance=network.noise_variance(reception.books[0].profile.duty),
            weakest_gain=network.weakest_gain,
            path_loss_exponent=network.exponent,
        )
    gains = reception.gains if point.scheme == "rodd-known-gains" else None
    return Decoder(reception.books, rounds=point.rounds).decode(*frame, gains)


def _random_access_trial(point: Point, rng: np.random.Generator) -> Tally:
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
    return Tally(int(neighbors.sum()), misses)
