"""The kernels against reference.py, step by step and whole."""

import numpy as np
import pytest
from scipy.special import softmax

from rodd import Codebook, Decoder, Priors, Profile
from rodd.codebook import table_of
from rodd.decode import neighbor, reference, search, slots
from rodd.decode.plain import plain_prior
from rodd.decode.records import PRIOR, UNKNOWN, rotations_of

FLAT = 1e6
# (gain, slope, gain variance, covariance, slope variance), with time in frames
UNKNOWN_GAIN, KNOWN, DOUBTED = (0, 0, UNKNOWN, 0, 0), (0.6 - 0.3j, 0, 0, 0, 0), (0.6 - 0.3j, 0, 0.4, 0, 0)
SLOPING, NEAR_A_NULL = (0.6 - 0.3j, 0.5 + 0.2j, 0, 0, 0), (0.1j, 2 - 1j, 0.6, 0.5, 9)
PRIORS = [UNKNOWN_GAIN, KNOWN, DOUBTED, SLOPING, NEAR_A_NULL]


def record_of(prior, length):
    return np.array(
        [tuple(value / length**n for value, n in zip(prior, (0, 1, 0, 1, 2), strict=True))], PRIOR
    )[0]


def random_slots(rng, count):
    """The kernels' state, and the same as (residual, precision) at a noise level of 1."""
    state = slots.Slots(*np.zeros((5, count + 1)))
    state.real[:-1], state.imag[:-1] = rng.normal(size=(2, count))
    state.variance[:-1], state.heard[:-1] = rng.random(count), rng.random(count) > 0.1
    return state, (state.real + 1j * state.imag)[:-1], (state.heard / (1 + state.variance))[:-1]


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    "profile", ["crowd", "bench", "dense", Profile(1, 40, 0.2), Profile(8, 200, 0.1, "independent")]
)
@pytest.mark.parametrize("cfo", [0.0, 0.04])
def test_the_search_scores_every_codeword_as_the_reference_does(profile, prior, cfo):
    book = Codebook(3, profile)
    table, length = table_of(book), book.profile.slots
    state, residual, precision = random_slots(np.random.default_rng(1), length)
    record, (rotation,) = record_of(prior, length), rotations_of(np.array([cfo]), length)
    work = search.empty_search(*table.entries.shape, table.rows, length)
    best = search.score(table.entries, rotation, record, state, 1.0, work)

    words = book.matrix() * np.exp(1j * cfo * reference.slot_times(length)[:, 1])
    expected = reference.weigh_codewords(
        words, plain_prior(record, FLAT, 1), residual, precision
    ).log_likelihoods
    expected += reference.UNKNOWN_PENALTY * (prior == UNKNOWN_GAIN)
    np.testing.assert_allclose(work.scores.T.ravel(), expected, atol=3e-4)
    assert best == pytest.approx(expected.max(), abs=3e-4)


@pytest.mark.parametrize("prior", PRIORS)
def test_the_messages_to_the_slots_are_the_references(prior, monkeypatch):
    monkeypatch.setattr(reference, "SILENCE_LOG_ODDS", -np.inf)
    book, length = Codebook(3, Profile(1, 80, 0.2)), 80
    table, record = table_of(book), record_of(prior, length)
    state, residual, precision = random_slots(np.random.default_rng(4), length)
    plain = book.matrix(), plain_prior(record, FLAT, 1), residual, precision
    belief = reference.weigh_codewords(*plain)
    means, variances = reference.extrinsic(*plain, belief)

    pulses, mixtures = np.zeros(len(table.entries), neighbor.PULSE), np.zeros(length + 1, neighbor.MIXTURE)
    extrinsics, count, (rotation,) = np.zeros(99, neighbor.EXTRINSIC), 0, rotations_of(np.zeros(1), length)
    for message, chance in enumerate(softmax(belief.log_likelihoods)):
        sums = neighbor.match(table.entries, table.rows, message, rotation, state, 1.0, pulses)
        line, _ = neighbor.posterior(record, sums, FLAT)
        count = neighbor.add_candidate(line, chance, pulses, mixtures, extrinsics, count)
    neighbor.tell_mixture(mixtures, extrinsics, count)

    told = extrinsics[:count]
    assert sorted(told["slot"]) == np.flatnonzero(book.matrix().any(axis=0)).tolist()
    np.testing.assert_allclose(told["mean"], means[told["slot"]], atol=2e-3)
    np.testing.assert_allclose(told["variance"], variances[told["slot"]], atol=2e-3)


def test_the_slots_are_judged_as_the_reference_judges_them():
    state, residual, precision = random_slots(np.random.default_rng(2), 200)
    heard, variance = precision > 0, state.variance[:-1]
    expected = reference.measure_noise(residual[heard], variance[heard], 0.1)
    assert slots.estimate_noise(state, 0.1) == pytest.approx(expected)
    slots.reassess_all(state, 0.1, reference.OUTLIER)
    assert state.excess.any()
    np.testing.assert_allclose(state.excess[:-1], heard * reference.unexplained(residual, 0.1 + variance))


def fading_frame(rng, books, snr_db, slope):
    """Messages, slots and the gains' true priors. `slope` is a share of the gain a frame."""
    count, length = len(books), books[0].profile.slots
    means = 10 ** (np.asarray(snr_db) / 20) * np.exp(2j * np.pi * rng.random(count))
    deviations, nothing = np.outer([0.2, slope / length], abs(means)), np.zeros(count)
    gains, slopes = [means, nothing] + deviations * (rng.normal(size=(2, count, 2)) @ [1, 1j]) / 2**0.5
    messages, times = (
        rng.integers(books[0].profile.messages, size=count),
        np.arange(length) - (length - 1) / 2,
    )
    words = np.array([book.codeword(message) for book, message in zip(books, messages, strict=True)])
    received = ((gains[:, None] + slopes[:, None] * times) * words).sum(axis=0)
    received += rng.normal(size=(length, 2)) @ [1, 1j] / 2**0.5
    return (
        messages,
        received,
        Priors(means, deviations[0] ** 2, nothing, deviations[1] ** 2, nothing, nothing),
    )


@pytest.mark.parametrize("slope", [0, 0.4])
def test_whole_frames_decode_as_the_reference_decodes_them(slope):
    rng, books = np.random.default_rng(0), [Codebook(address, "crowd") for address in range(1, 13)]
    erased = Codebook(99, "crowd").codeword(0) != 0
    for _ in range(2):
        messages, received, priors = fading_frame(rng, books, np.linspace(12, 45, 12), slope)
        fast, plain = (
            Decoder(books, algorithm=name, rounds=12).decode(
                received, erased, priors=priors if slope else None
            )
            for name in ("bp", "reference")
        )
        assert fast.messages.tolist() == plain.messages.tolist() == messages.tolist()
        assert min(fast.confidence.min(), plain.confidence.min()) > 0.99
        np.testing.assert_allclose(fast.gains, plain.gains, rtol=0.02, atol=0.5)
        np.testing.assert_allclose(fast.slopes, plain.slopes, atol=0.01)
        assert fast.noise_variance == pytest.approx(plain.noise_variance, rel=0.2)


def test_slopes_save_the_weak_neighbours_of_strong_ones_that_fade():
    rng, books = np.random.default_rng(0), [Codebook(address, "crowd") for address in range(1, 25)]
    decoder, erased, misses = Decoder(books), np.zeros(112, bool), np.zeros(2)
    for _ in range(50):
        messages, received, priors = fading_frame(rng, books, np.linspace(12, 48, 24), 0.4)
        level = Priors(**{**vars(priors), "slope_variances": np.zeros(24)})
        misses += [
            (decoder.decode(received, erased, priors=one).messages != messages).sum()
            for one in (priors, level)
        ]
    assert misses[0] <= 5 and misses[1] > 100


@pytest.mark.parametrize("algorithm", ["bp", "reference"])
def test_a_gain_that_passes_through_a_null_does_not_turn_one_row_into_another(algorithm):
    book, one = Codebook(2, "bench"), np.ones(1)
    received = (np.arange(96) - 47.5) * book.codeword(600) + np.random.default_rng(0).normal(size=96)
    decoder, erased = Decoder([book], algorithm=algorithm, rounds=4), np.zeros(96, bool)
    assert decoder.decode(received, erased).messages == [600 ^ 8]
    result = decoder.decode(
        received, erased, priors=Priors(0 * one, 400 * one, 0 * one, one, 0 * one, 0 * one)
    )
    assert result.messages == [600] and result.confidence > 0.99
    assert result.slopes == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize(("received", "erased"), [(1, True), (0, False), (np.nan, False)])
@pytest.mark.parametrize("algorithm", ["bp", "reference"])
def test_an_empty_frame_leaves_every_message_as_likely(algorithm, received, erased):
    decoder = Decoder([Codebook(2, "crowd")], algorithm=algorithm)
    result = decoder.decode(np.full(112, received), np.full(112, erased), posteriors=True)
    assert not result.present.any() and (result.posteriors == 1 / 256).all()
