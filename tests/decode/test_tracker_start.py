"""The gain tracker with no beacon to start from."""

import numpy as np
import pytest

from rodd.decode.propagation import UNKNOWN
from rodd.receive.gains import NEW_PACE, GainTracker


def test_a_gain_stays_unknown_until_a_frame_is_nearly_certain():
    tracker = GainTracker.knowing_nothing(2)
    assert tracker.predict(200)[1].tolist() == [UNKNOWN, UNKNOWN]
    tracker.correct(np.array([2j, 2j]), np.full(2, 0.01), np.array([0.8, 0.99]))
    gains, variances, *_ = tracker.predict(200)
    assert variances[0] == UNKNOWN and 0.01 < variances[1] < 0.05
    assert gains[1] == pytest.approx(2j, abs=0.02)


def test_a_still_gain_is_predicted_within_its_stated_doubt_and_ever_better():
    count, noise, rng = 2000, 0.05, np.random.default_rng(0)
    tracker, errors = GainTracker.knowing_nothing(count), []
    for frames in (20, 280):
        for noises in rng.normal(scale=(noise / 2) ** 0.5, size=(frames, count, 2)) @ [1, 1j]:
            tracker.predict(200)
            tracker.correct(1 + noises, np.full(count, noise), np.ones(count))
        gains, variances, *_ = tracker.predict(200)
        errors.append(np.mean(abs(gains - 1) ** 2))
        assert errors[-1] < np.mean(variances)
    assert errors[1] < noise / 10 and errors[1] < errors[0] < noise / 6


def test_a_new_links_pace_is_learnt_within_a_few_frames_and_an_old_ones_is_not_upset():
    tracker = GainTracker(np.ones(2), np.zeros(2), np.full(2, NEW_PACE), np.array([0, 1000]))
    for frame in range(6):
        tracker.predict(100)
        tracker.correct(np.full(2, np.exp(0.2j * frame**2)), np.full(2, 0.01), np.ones(2))
    (new, *_), (old, *_) = tracker.habits
    assert new > 10 * old > 10 * NEW_PACE
