"""The miss rates that docs/paper.md stands on, from a seed that nothing was tuned on."""

from dataclasses import replace

import numpy as np
import pytest

from rodd import Codebook, Decoder, Profile
from rodd.codebook import table_of
from rodd.study.paper import trials
from rodd.study.paper.frames import draw_receptions
from rodd.study.paper.network import PaperNetwork
from rodd.study.paper.points import make_point
from rodd.study.paper.single_user import decode_alone
from rodd.study.sweep import run_sweep


def measure(scheme, **settings):
    return run_sweep([make_point(scheme, seed=2012, **settings)], workers=1)[0]


@pytest.mark.parametrize(
    ("scheme", "settings", "target"),
    [
        ("rodd", {"bits": 5, "slots": 240}, 0.01),
        ("rodd", {"bits": 10, "slots": 340}, 0.01),
        ("rodd-known-gains", {"bits": 5, "slots": 185}, 0.01),
        ("rodd-known-gains", {"bits": 10, "slots": 285}, 0.01),
        ("rodd", {"bits": 5, "slots": 280, "codebook": "independent"}, 0.0065),
    ],
)
def test_default_decoder_meets_its_targets_with_honest_confidence(scheme, settings, target):
    row = measure(scheme, **settings)
    assert row["links"] >= 50_000 and 0 < row["miss_rate"] <= target
    assert row["confident"] > 0.85 * row["links"] and row["confident_wrong"] <= 0.01 * row["confident"]


def test_tracking_comes_near_known_gains_once_it_has_learnt():
    def missed(scheme, **settings):
        return measure(scheme, bits=5, slots=180, min_links=12_000, **settings)["miss_rate"]

    # Too few links to hold it to 1%; docs/paper.md has the long runs.
    tracked = missed("rodd-tracked")
    assert tracked < 1.5 * missed("rodd-known-gains") and tracked < 0.5 * missed("rodd")
    assert missed("rodd-tracked", learning=0) == pytest.approx(missed("rodd"), rel=0.05)


def test_the_tracker_is_not_told_the_truth(monkeypatch):
    point, draw = make_point("rodd-tracked", slots=140, min_links=1000), trials.draw_runs
    honest = trials.run_trial(point, 0)

    def blinded(*arguments):
        for *earlier, last in draw(*arguments):
            earlier = [replace(one, messages=None, gains=None, words=None) for one in earlier]
            yield [*earlier, replace(last, gains=None, words=None)]

    monkeypatch.setattr(trials, "draw_runs", blinded)
    assert trials.run_trial(point, 0) == honest


def test_algorithm1_misses_about_what_the_paper_reports():
    assert 0.007 < measure("algorithm1", min_links=10_000)["miss_rate"] < 0.017


def test_a_neighbour_90_db_up_does_not_cost_the_others_their_frame():
    network, rng = PaperNetwork(), np.random.default_rng(2012)
    profile = Profile(10, 340, network.duty)
    loud = Codebook(5000, profile)
    before = after = 0
    for frame in draw_receptions(network, profile, rng, 500):
        message = int(rng.integers(profile.messages))
        swamped = frame.received + 10**4.5 * np.exp(2j * np.pi * rng.random()) * loud.codeword(message)
        *others, own = Decoder([*frame.books, loud]).decode(swamped, frame.erased).messages
        assert own == message
        after += np.sum(others != frame.messages)
        before += np.sum(Decoder(frame.books).decode(frame.received, frame.erased).messages != frame.messages)
    assert after <= 1.25 * before


@pytest.mark.parametrize("kind", ["structured", "independent"])
def test_single_user_picks_the_nearest_codeword(kind):
    profile = Profile(5, 60, 0.1, kind)
    for frame in draw_receptions(PaperNetwork(), profile, np.random.default_rng(0), 10):
        rest = frame.received - frame.gains @ frame.words
        for book, gain, word, guess in zip(
            frame.books, frame.gains, frame.words, decode_alone(frame), strict=True
        ):
            errors = rest + gain * (word - table_of(book).codewords(np.arange(32)))
            distances = np.linalg.norm(errors[:, ~frame.erased], axis=1)
            assert distances[guess] == pytest.approx(distances.min())


def test_the_default_decoder_is_given_only_the_frame(monkeypatch):
    extras = []

    class Watched(Decoder):
        def decode(self, received, erased, gains=None, **keywords):
            extras.append((gains, keywords))
            return super().decode(received, erased, gains, **keywords)

    monkeypatch.setattr(trials, "Decoder", Watched)
    trials.run_trial(make_point("rodd", min_links=1000), 0)
    assert extras and all(extra == (None, {}) for extra in extras)
