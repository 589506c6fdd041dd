"""Runs reference.py with the arguments and results of the compiled decoder."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rodd.codebook import Codebook
from rodd.decode import reference
from rodd.decode.propagation import FLAT_PRIOR, PRESENT_LOG_ODDS
from rodd.decode.records import Complexes, Reals, Record, Records, rotations_of
from rodd.decode.result import DecodeResult


def plain_prior(record: Record, flat: float, power: float) -> reference.Prior:
    """An unknown gain gets the variance `flat`, and its slope a share of `power`."""
    if record["gain_variance"] < 0:
        return reference.Prior(np.zeros(2, complex), np.diag([flat, record["slope_variance"] * power]), True)
    covariance = [
        [record["gain_variance"], record["covariance"]],
        [record["covariance"], record["slope_variance"]],
    ]
    return reference.Prior(np.array([record["gain"], record["slope"]]), np.array(covariance))


def decide_plainly(
    books: Sequence[Codebook],
    received: Complexes,
    erased: NDArray[np.bool_],
    records: Records,
    cfos: Reals,
    rounds: int,
    log_likelihoods: Reals,
) -> DecodeResult:
    heard, count = ~erased & np.isfinite(received), len(books)
    received = np.where(heard, received, 0)
    gains, slopes = np.zeros((2, count), complex)
    result = DecodeResult(
        np.zeros(count, np.int64), np.zeros(count), gains, np.zeros(count, bool), 0.0, slopes
    )
    if not (peak := float(np.max(abs(received) ** 2))):
        return result
    rotations = np.broadcast_to(rotations_of(cfos, len(received))[:, :-1], (count, len(received)))
    words = [book.matrix() * rotation for book, rotation in zip(books, rotations, strict=True)]
    power = float(np.mean(abs(received) ** 2))
    priors = [plain_prior(record, FLAT_PRIOR * peak, power) for record in records]
    beliefs, result.noise_variance = reference.decode(words, priors, received, heard, rounds)
    for k, (belief, prior) in enumerate(zip(beliefs, priors, strict=True)):
        result.messages[k], result.confidence[k] = reference.decide(belief)
        result.present[k] = belief.sent_log_odds > PRESENT_LOG_ODDS * prior.is_flat
        gains[k], slopes[k] = belief.line
        if len(log_likelihoods):
            log_likelihoods[k] = belief.log_likelihoods
    return result
