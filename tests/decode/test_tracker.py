"""The Kalman filter that follows each gain."""

import numpy as np
import pytest

from rodd.decode.records import UNKNOWN
from rodd.decode.tracker import GainTracker

ONE = np.ones(1)


def test_a_gain_stays_unknown_until_a_frame_is_nearly_certain():
    tracker = GainTracker.of_still_links(2)
    assert tracker.predict(200)["gain_variance"].tolist() == [UNKNOWN, UNKNOWN]
    tracker.correct(np.array([2j, 2j]), np.full(2, 0.01), np.array([0.8, 0.99]))
    doubted, started = tracker.predict(200)
    assert doubted["gain_variance"] == UNKNOWN and 0.01 < started["gain_variance"] < 0.05
    assert started["gain"] == pytest.approx(2j, abs=0.02)


@pytest.mark.parametrize(("gain", "expected"), [(0.02, 0), (0.5, 0.5)])
def test_with_no_beacon_tracking_starts_only_from_a_gain_well_over_the_noise(gain, expected):
    tracker = GainTracker(ONE, 0 * ONE, 1e-4 * ONE)
    tracker.predict(96)
    tracker.correct(gain * ONE, 1e-4 * ONE, ONE)
    assert abs(tracker.predict(96)["gain"][0]) == pytest.approx(expected, abs=0.01)


def test_a_still_gain_is_predicted_within_its_stated_variance():
    count, noise, rng = 2000, 0.05, np.random.default_rng(0)
    tracker = GainTracker.of_still_links(count)
    for noises in rng.normal(scale=(noise / 2) ** 0.5, size=(20, count, 2)) @ [1, 1j]:
        tracker.predict(200)
        tracker.correct(1 + noises, np.full(count, noise), np.ones(count))
    priors = tracker.predict(200)
    assert np.mean(abs(priors["gain"] - 1) ** 2) < min(np.mean(priors["gain_variance"]), noise / 6)


@pytest.mark.parametrize("cfo", [0.0, 0.04])
def test_a_beacon_predicts_fast_fading_in_the_frame_before_it(cfo):
    """Clarke's fading at 50 Hz, on `crowd`."""
    count, top, rng = 2000, 2 * np.pi * 50 / 62_500, np.random.default_rng(0)
    speeds = top * np.cos(rng.uniform(0, np.pi, (count, 16)))
    waves, times = np.exp(2j * np.pi * rng.random((count, 16))) / 4, np.arange(-155, 160, 10)
    gains = (waves[:, :, None] * np.exp(1j * speeds[:, :, None] * times)).sum(axis=1)
    half_curvature, slope, _ = np.polyfit(times, gains.T, 2)
    terms = np.stack([gains.mean(axis=1), slope, 2 * half_curvature], axis=1)
    tracker = GainTracker(np.ones(count), np.full(count, cfo), np.full(count, top / 2**0.5))
    tracker.start(terms, np.tile([1e-5, 1e-9, 1e-12], (count, 1)), 320)

    priors, then = tracker.predict(-216), waves * np.exp(-216j * (speeds + cfo))
    error = np.mean(abs(priors["gain"] - then.sum(axis=1)) ** 2)
    assert error < 0.01 and error < priors["gain_variance"].mean() < 0.1
    slope_error = np.mean(abs(priors["slope"] - (1j * speeds * then).sum(axis=1)) ** 2)
    assert slope_error < priors["slope_variance"].mean() < top**2 / 4


def started_tracker(spread):
    tracker = GainTracker(ONE, 0 * ONE, spread * ONE)
    tracker.start(np.array([[1, 0, 0j]]), np.array([[1e-4, np.inf, np.inf]]), 192)
    return tracker


def test_a_frame_far_weaker_than_a_steady_neighbour_is_withdrawn():
    tracker = started_tracker(1e-4)
    tracker.predict(96)
    assert tracker.correct(0.2 * ONE, 1e-4 * ONE, ONE) == [0]


def test_a_gain_is_followed_through_a_fade_in_which_nothing_decodes():
    tracker = started_tracker(3e-4)
    for gain in 1 - np.arange(1, 40) / 30:
        (prior,) = tracker.predict(-96)
        tracker.correct(gain * ONE, 1e-4 * ONE, ONE * (abs(gain) > 0.15))
        assert abs(prior["gain"] - gain) < 0.1 and prior["gain_variance"] < 0.02
