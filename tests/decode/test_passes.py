"""Runs of frames through Rayleigh fading, at slot level."""

import numpy as np

from rodd import Codebook
from rodd.decode.decoder import stack_entries
from rodd.decode.passes import Frames, first_pass, further_passes
from rodd.decode.records import Code, rotations_of
from rodd.decode.result import MIN_CONFIDENCE
from rodd.decode.tracker import GainTracker

FRAMES = 24


def fading_run(rng, books, snr_db, doppler):
    """The messages [frame, neighbour], and the arguments of a pass. The beacon is one frame past the last."""
    count, length, powers = len(books), books[0].profile.slots, 10 ** (np.asarray(snr_db) / 10)
    top = 2 * np.pi * doppler / 62_500
    speeds = top * np.cos(rng.uniform(0, np.pi, (count, 8, 1)))
    waves = np.sqrt(powers / 8)[:, None, None] * np.exp(2j * np.pi * rng.random((count, 8, 1)))
    times = np.arange(FRAMES * length) - (FRAMES + 0.5) * length + 0.5
    gains = (waves * np.exp(1j * speeds * times)).sum(axis=1).reshape(count, FRAMES, length)
    messages = rng.integers(books[0].profile.messages, size=(FRAMES, count))
    words = np.array([book.matrix()[sent] for book, sent in zip(books, messages.T, strict=True)])
    values = (gains * words).sum(axis=0) + rng.normal(size=(FRAMES, length, 2)) @ [1, 1j] / 2**0.5
    tracker = GainTracker(powers, np.zeros(count), np.full(count, top / 2**0.5))
    terms = (waves * (1j * speeds) ** np.arange(3)).sum(axis=1)
    tracker.start(terms, np.tile([0.1, 1e-4, np.inf], (count, 1)), 1)
    code = Code(*stack_entries(books), rotations_of(np.zeros(count), length))
    return messages, (code, Frames(values, np.zeros(values.shape, bool), 1e-4), tracker, length)


def test_a_fast_crowd_decodes_and_the_further_passes_mend_what_the_first_missed():
    rng, books = np.random.default_rng(0), [Codebook(address, "crowd") for address in range(1, 41)]
    misses = np.zeros(2)
    for _ in range(6):
        messages, run = fading_run(rng, books, rng.uniform(17, 47, 40), 50)
        tracked = first_pass(*run)
        misses[0] += (tracked.estimates["message"] != messages).sum()
        further_passes(*run, tracked, np.ones(40, bool))
        misses[1] += (tracked.estimates["message"] != messages).sum()
    assert misses[1] < 0.85 * misses[0] and misses[1] < 0.03 * 6 * messages.size


def test_no_message_is_wrong_and_sure_when_a_strong_gain_passes_through_a_null():
    rng, books, nulls = np.random.default_rng(0), [Codebook(address, "bench") for address in (1, 2)], 0
    for _ in range(100):
        messages, run = fading_run(rng, books, [40, 40], 30)
        further_passes(*run, tracked := first_pass(*run), np.ones(2, bool))
        found = tracked.estimates
        assert not ((found["message"] != messages) & (found["confidence"] >= MIN_CONFIDENCE)).any()
        nulls += (abs(found["gain"]) < 24 * abs(found["slope"])).sum()
    assert nulls >= 3


def test_a_neighbour_too_faint_to_decode_is_not_searched_for():
    books = [Codebook(address, "bench") for address in (1, 2)]
    _, run = fading_run(np.random.default_rng(0), books, [30, -20], 1)
    searched = first_pass(*run).estimates["heard_pulses"] > 0
    assert searched[:, 0].all() and not searched[:, 1].any()
