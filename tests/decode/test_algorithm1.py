import numpy as np
import pytest
from scipy.integrate import quad

from rodd import Codebook, Decoder, InputError, Profile
from rodd.codebook import table_of
from rodd.decode.algorithm1 import pass_messages
from rodd.decode.gain_prior import POINTS, STEPS, look_up, survival_table, tabulate
from rodd.study.paper.frames import complex_noise

PROFILE = Profile(5, 200, 0.1, "independent")
MESSAGES = [3, 30, 17, 8]
GAINS = np.array([30, -3j, 2 + 2j, -8])


def make_frame(profile=PROFILE, gains=GAINS, noise=1.0):
    books = [Codebook(address, profile) for address in (1, 2, 3, 4)]
    words = np.array([book.codeword(message) for book, message in zip(books, MESSAGES, strict=True)])
    received = gains @ words + noise * complex_noise(np.random.default_rng(0), (profile.slots,))
    return books, received, Codebook(9, profile).codeword(0) != 0


def make_table(spread, sparsity):
    table = np.empty((POINTS, 4))
    tabulate(spread, sparsity, survival_table(1.0), 1.0, table)
    return table


@pytest.mark.parametrize("spread", [0.2, 3.0])
@pytest.mark.parametrize("deviations", [0.7, -2.9, 4.05, 9.0, 40.0])
def test_interpolated_moments_match_the_integrals(spread, deviations):
    sparsity, observed = 1 / 32, deviations * spread

    def moment(power):
        def integrand(x):
            # The real part of a gain whose amplitude exceeds u with probability 1 / u.
            density = (1 - np.sqrt(max(1 - x * x, 0))) / (np.pi * x * x)
            return x**power * density * np.exp(-0.5 * ((observed - x) / spread) ** 2)

        sent, _ = quad(integrand, observed - 10 * spread, observed + 10 * spread, points=[-1, 0, 1])
        return sparsity * sent + (power == 0) * (1 - sparsity) * np.exp(-0.5 * deviations**2)

    mean, variance = look_up(make_table(spread, sparsity), deviations * STEPS)
    expected = moment(1) / moment(0)
    assert mean == pytest.approx(expected, rel=0.02)
    assert variance == pytest.approx(moment(2) / moment(0) - expected**2, rel=0.03)


def test_kernel_matches_the_algorithm_written_with_dense_matrices():
    books, received, erased = make_frame()
    rounds, noise, degree, sparsity = 5, 1.0, 17.0, 1 / 32
    everything = np.arange(32)
    signs = np.vstack([table_of(book).codewords(everything) for book in books]).T[~erased].astype(float)
    edges = signs != 0
    others = np.maximum(edges.sum(axis=0) - 1, 1)

    def moments(observed, tau):
        spread = np.sqrt(tau / degree)
        table = make_table(spread, sparsity)
        return np.vectorize(lambda value: look_up(table, value * STEPS / spread))(observed)

    parts = []
    for y in (received[~erased].real, received[~erased].imag):
        z, tau = signs * y[:, None], np.mean(y**2)
        for _ in range(rounds - 1):
            m, variance = np.zeros((2, *signs.shape))
            m[edges], variance[edges] = moments(((z.sum(axis=0) - z) / others)[edges], tau)
            z = signs * (y[:, None] - (signs * m).sum(axis=1, keepdims=True) + signs * m)
            tau = edges.sum(axis=1) @ variance.sum(axis=1) / edges.sum() + noise / 2
        parts.append(moments(z.sum(axis=0) / others, tau)[0])

    pulses = np.full((4, 32, 64), 2 * PROFILE.slots, np.uint16)
    for padded, book in zip(pulses, books, strict=True):
        padded[:, : len(table_of(book).entries)] = table_of(book).pulses(everything)
    frame = np.append(np.where(erased, 0, received), 0), np.append(~erased, False)
    means, *_ = pass_messages(
        pulses.reshape(128, -1), *frame, noise, degree, sparsity, survival_table(1.0), 1.0, rounds
    )
    np.testing.assert_allclose(means, parts[0] + 1j * parts[1], atol=1e-4)


@pytest.mark.parametrize("profile", [PROFILE, Profile(8, 200, 0.1)])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_decodes_at_any_scale_without_being_told_anything(profile, scale):
    books, received, erased = make_frame(profile)
    result = Decoder(books, algorithm="algorithm1").decode(received * scale, erased)
    assert result.messages.tolist() == MESSAGES
    assert result.present.all() and (result.confidence > 0.99).all()
    np.testing.assert_allclose(result.gains / scale, GAINS, atol=0.8)
    assert result.noise_variance / scale**2 == pytest.approx(1, rel=0.3)


def test_decodes_noiseless_input():
    books, received, erased = make_frame(noise=0)
    for prior in ({}, {"noise_variance": 0, "weakest_gain": 1, "path_loss_exponent": 3}):
        assert (
            Decoder(books, algorithm="algorithm1").decode(received, erased, **prior).messages.tolist()
            == MESSAGES
        )


def test_a_silent_neighbour_is_not_present():
    books, received, erased = make_frame(gains=GAINS * [1, 0, 1, 1])
    result = Decoder(books, algorithm="algorithm1").decode(received, erased)
    assert result.present.tolist() == [True, False, True, True]
    assert result.confidence[1] < 0.5


def test_erased_slots_have_no_effect():
    books, received, erased = make_frame()
    decoder = Decoder(books, algorithm="algorithm1")
    clean = decoder.decode(received, erased)
    for garbage in (np.nan, 1e30):
        assert np.array_equal(decoder.decode(np.where(erased, garbage, received), erased).gains, clean.gains)


def test_nothing_to_decode_gives_a_defined_result():
    books, received, erased = make_frame()
    result = Decoder(books, algorithm="algorithm1").decode(received, np.ones_like(erased))
    assert not result.present.any() and not result.confidence.any()
    assert len(Decoder([], algorithm="algorithm1").decode(received, erased).messages) == 0


@pytest.mark.parametrize(
    ("algorithm", "arguments", "cause"),
    [
        ("omp", {}, "bp, algorithm1, reference, or"),
        ("algorithm1", {"gains": GAINS}, "known gains"),
        ("algorithm1", {"noise_variance": -1}, "noise_variance"),
        ("algorithm1", {"weakest_gain": 0}, "weakest_gain"),
        ("bp", {"noise_variance": 1}, "algorithm1 only"),
    ],
)
def test_misuse_is_named(algorithm, arguments, cause):
    books, received, erased = make_frame()
    with pytest.raises(InputError, match=cause):
        Decoder(books, algorithm=algorithm).decode(received, erased, **arguments)


def test_refuses_a_graph_too_large_to_hold():
    with pytest.raises(InputError, match="limited to"):
        Decoder([Codebook(1, Profile(16, 20_000, 0.1))], algorithm="algorithm1")
