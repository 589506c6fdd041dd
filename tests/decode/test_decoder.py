import numpy as np
import pytest
from scipy.special import softmax

from rodd import Codebook, Decoder, InputError, Profile
from rodd.codebook import table_of
from rodd.decode import neighbor, search, slots

PAPER = Profile(5, 280, 0.0824)


class Frames:
    """Radio 1 listens to radios 2, 3, ... through unit noise."""

    def __init__(self, profile, neighbors, seed=0):
        self.rng = np.random.default_rng(seed)
        self.own, *self.books = (Codebook(address, profile) for address in range(1, neighbors + 2))
        self.profile = self.own.profile
        self.decoder = Decoder(self.books)

    def noise(self):
        return self.rng.normal(size=(self.profile.slots, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]

    def draw(self, snr_db, offsets=0.0):
        self.messages = self.rng.integers(self.profile.messages, size=len(self.books))
        self.gains = 10 ** (np.asarray(snr_db) / 20) * np.exp(2j * np.pi * self.rng.random(len(self.books)))
        words = np.array([book.codeword(m) for book, m in zip(self.books, self.messages, strict=True)])
        times = np.arange(self.profile.slots) - (self.profile.slots - 1) / 2
        self.sent = self.own.codeword(self.rng.integers(self.profile.messages))
        turned = words * np.exp(2j * np.pi * np.reshape(offsets, (-1, 1)) * times)
        return self.gains @ turned + self.noise(), self.sent != 0

    def misses(self, result):
        return int((result.messages != self.messages).sum())


def plain_terms(words, residual, variance, mean, prior_variance):
    """Log-likelihood against silence, and the gain's posterior, for each codeword: the maths, plainly."""
    correlation, energy = words @ (residual / variance), np.abs(words) @ (1 / variance)
    if prior_variance < 0:
        return np.abs(correlation) ** 2 / energy, correlation / energy, 1 / energy
    shrink = 1 / (1 + energy * prior_variance)
    surprise = correlation - energy * mean
    known = 2 * (np.conj(mean) * correlation).real - energy * abs(mean) ** 2
    scores = known + np.abs(surprise) ** 2 * prior_variance * shrink + np.log(shrink)
    return scores, mean + surprise * prior_variance * shrink, prior_variance * shrink


def slot_state(rng, count):
    state = np.zeros((slots.STATE_ROWS, count + 1))
    state[[slots.REAL, slots.IMAG], :count] = rng.normal(size=(2, count))
    state[slots.VARIANCE, :count] = rng.random(count)
    state[slots.HEARD, :count] = rng.random(count) > 0.1
    residual = (state[slots.REAL] + 1j * state[slots.IMAG])[:count]
    return state, residual, np.where(state[slots.HEARD], 1 + state[slots.VARIANCE], np.inf)[:count]


PRIORS = [(0j, -1.0), (0.6 - 0.3j, 0.0), (0.6 - 0.3j, 0.4)]


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(
    "profile", [Profile(), PAPER, Profile(1, 40, 0.2), Profile(8, 200, 0.1, "independent")]
)
@pytest.mark.parametrize("cfo", [0.0, 0.01])
def test_search_kernels_agree_with_plain_numpy(profile, prior, cfo):
    table = table_of(Codebook(3, profile))
    state, residual, variance = slot_state(np.random.default_rng(1), profile.slots)
    weighted, precision = (
        np.empty(2 * profile.slots + 2, np.complex64),
        np.empty(2 * profile.slots + 2, np.float32),
    )
    slots.refresh(state, 1.0, 1e9, weighted, precision)
    patterns = table.entries.shape[1]
    scratch = search.scratch_for(patterns, table.rows, profile.slots)
    scores, tops = np.empty((table.rows, patterns), np.float32), np.empty(table.rows, np.float32)
    best = search.score(table.entries, weighted, precision, cfo, *prior, scratch, scores, tops)

    residual = residual * np.exp(-1j * cfo * (np.arange(profile.slots) - (profile.slots - 1) / 2))
    expected = plain_terms(table.codewords(np.arange(profile.messages)), residual, variance, *prior)[0]
    np.testing.assert_allclose(scores.T.ravel(), expected, atol=2e-4)
    assert best == pytest.approx(expected.max(), abs=2e-4)


@pytest.mark.parametrize("prior", PRIORS)
def test_messages_to_the_slots_agree_with_plain_numpy(prior):
    """With every codeword a candidate, a slot is told the exact posterior given all the other slots."""
    profile = Profile(1, 80, 0.2)
    table = table_of(Codebook(3, profile))
    words = table.codewords(np.arange(2))
    state, residual, variance = slot_state(np.random.default_rng(4), profile.slots)
    chances = softmax(plain_terms(words, residual, variance, *prior)[0])
    assert chances.min() > 0.05
    belief = np.zeros(neighbor.BELIEF_SIZE)
    belief[[neighbor.PRIOR_REAL, neighbor.PRIOR_IMAG, neighbor.PRIOR_VARIANCE]] = (
        prior[0].real,
        prior[0].imag,
        prior[1],
    )
    where, told, pulses = np.empty(99, np.uint16), np.empty((99, 3)), len(table.entries)
    scratch = np.empty(pulses, complex), np.empty(pulses)
    count = neighbor.tell(
        table.entries, table.rows, np.arange(2), chances, 1.0, state, belief, where, told, *scratch
    )

    assert sorted(where[:count]) == np.flatnonzero(words.any(axis=0) & np.isfinite(variance)).tolist()
    for slot, (real, imag, spread) in zip(where[:count], told, strict=False):
        others = np.where(np.arange(profile.slots) == slot, np.inf, variance)
        scores, gains, gain_variances = plain_terms(words, residual, others, *prior)
        mean = softmax(scores) @ (gains * words[:, slot])
        power = softmax(scores) @ ((np.abs(gains) ** 2 + gain_variances) * np.abs(words[:, slot]))
        assert complex(real, imag) == pytest.approx(mean, abs=1e-3)
        assert spread == pytest.approx(power - abs(mean) ** 2, abs=1e-3)


@pytest.mark.parametrize("garbage", [0, 1e30, np.nan, np.inf])
def test_whatever_lies_in_an_erased_slot_changes_nothing(garbage):
    frames = Frames("dense", 11)
    received, erased = frames.draw(np.linspace(3, 40, 11))
    clean = frames.decoder.decode(received, erased)
    dirty = frames.decoder.decode(np.where(erased, garbage, received), erased)
    assert frames.misses(clean) == 0
    for field in ("messages", "confidence", "gains", "present"):
        np.testing.assert_array_equal(getattr(dirty, field), getattr(clean, field))


def test_without_erasing_decoding_fails():
    frames = Frames("bench", 4)
    with_erasure = without = 0
    for _ in range(100):
        received, erased = frames.draw([17, 25, 33, 42])
        received += 10 ** (60 / 20) * frames.sent
        with_erasure += frames.misses(frames.decoder.decode(received, erased))
        without += frames.misses(frames.decoder.decode(received, np.zeros_like(erased)))
    assert with_erasure == 0
    assert without > 100


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1e30])
def test_scale_does_not_matter(scale):
    frames = Frames("dense", 11)
    received, erased = frames.draw(np.linspace(3, 30, 11))
    result = frames.decoder.decode(received * scale, erased)
    assert frames.misses(result) == 0
    np.testing.assert_allclose(result.gains / scale, frames.gains, atol=0.7)
    assert result.noise_variance / scale**2 == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize(
    ("profile", "snr_db"),
    [
        ("dense", [90] + [5] * 10),
        (PAPER, [90] + [6] * 10),
        ("dense", [40] * 11),
        ("dense", np.linspace(10, 90, 11)),
        ("bench", [30] * 4),
        (Profile(1, 24, 0.25), [15]),
        (Profile(16, 450, 0.08), [10, 30]),
        (Profile(8, 400, 0.08, "independent"), np.linspace(6, 40, 8)),
    ],
)
@pytest.mark.parametrize("known", [False, True])
def test_hard_mixtures_of_power_decode(profile, snr_db, known):
    frames = Frames(profile, len(snr_db))
    for _ in range(40):
        received, erased = frames.draw(snr_db)
        result = frames.decoder.decode(received, erased, frames.gains if known else None)
        assert frames.misses(result) == 0
        assert result.present.all()


def test_noiseless_frames_decode():
    frames = Frames("dense", 11)
    frames.noise = lambda: 0
    assert (
        sum(
            frames.misses(frames.decoder.decode(*frames.draw(frames.rng.uniform(0, 30, 11))))
            for _ in range(1000)
        )
        == 0
    )


def test_known_gains_help():
    frames = Frames(PAPER, 8)
    unknown = known = 0
    for _ in range(300):
        received, erased = frames.draw([-4] * 8)
        unknown += frames.misses(frames.decoder.decode(received, erased))
        known += frames.misses(frames.decoder.decode(received, erased, frames.gains))
    assert known < 0.6 * unknown


def test_silent_neighbours_are_told_from_present_ones():
    frames = Frames("dense", 8)
    present = np.array(
        [frames.decoder.decode(*frames.draw([3, 9, 25, 50] + [-300] * 4)).present for _ in range(200)]
    )
    assert present[:, :4].all()
    assert present[:, 4:].mean() < 0.01


def test_confidence_is_not_overstated():
    frames = Frames(PAPER, 11)
    confidence, right = [], []
    for _ in range(1000):
        result = frames.decoder.decode(*frames.draw(frames.rng.uniform(-7, 6, 11)))
        confidence.extend(result.confidence)
        right.extend(result.messages == frames.messages)
    confidence, right = np.array(confidence), np.array(right)
    assert right.mean() < 0.97
    for low, high in ((0.5, 0.9), (0.9, 0.99), (0.99, 1.01)):
        chosen = (confidence >= low) & (confidence < high)
        assert chosen.sum() > 300
        assert right[chosen].mean() >= low


def test_fitting_frequencies_saves_the_weak_neighbours():
    frames = Frames("dense", 11)
    spread = 20 / 62_500
    plain = fitted = 0
    for _ in range(150):
        frame = frames.draw(np.linspace(0, 40, 11), frames.rng.normal(size=11) * spread)
        plain += frames.misses(frames.decoder.decode(*frame))
        fitted += frames.misses(frames.decoder.decode(*frame, frequency_spread=spread))
    assert plain > 15
    assert fitted < plain / 5


def test_an_unknown_strong_sender_is_treated_as_outliers():
    frames = Frames("bench", 2)
    stranger, wrong = Codebook(99, "bench"), 0
    for message in range(200):
        received, erased = frames.draw([15, 18])
        wrong += frames.misses(
            frames.decoder.decode(received + 25 * stranger.codeword(message), erased, frames.gains)
        )
    assert wrong <= 0.06 * 400


def test_part_of_a_codeword_is_not_a_message():
    frames = Frames("bench", 1)
    word = frames.books[0].codeword(5)
    word[np.flatnonzero(word)[:5]] = 0
    result = frames.decoder.decode(30 * word + frames.noise(), np.zeros(96, bool), [30])
    assert not result.present[0]
    assert result.confidence[0] == 0


@pytest.mark.parametrize("gains", [None, [1, 1, 1]])
@pytest.mark.parametrize(("received", "erased"), [(1, True), (0, False), (np.nan, False)])
def test_an_empty_frame_has_nobody_present(received, erased, gains):
    result = Frames("bench", 3).decoder.decode(np.full(96, received), np.full(96, erased), gains)
    assert not result.present.any()
    assert (result.confidence == 0).all()
    assert (result.gains == 0).all()


def test_no_neighbours_give_an_empty_result():
    result = Decoder([]).decode(np.ones(96), np.zeros(96, bool))
    assert (
        result.messages.shape == result.confidence.shape == result.gains.shape == result.present.shape == (0,)
    )


def test_bad_input_names_its_cause():
    books = [Codebook(1, "bench"), Codebook(2, "bench")]
    received, erased = np.ones(96), np.zeros(96, bool)
    for cause, call in {
        "duplicate address 1": lambda: Decoder([books[0], books[0]]),
        "one profile": lambda: Decoder([books[0], Codebook(2, "dense")]),
        "Codebook": lambda: Decoder([1, 2]),
        "received must be a vector of length 96": lambda: Decoder(books).decode(received[1:], erased),
        "erased must be a vector of length 96": lambda: Decoder(books).decode(received, erased[1:]),
        "gains must be a vector of length 2": lambda: Decoder(books).decode(received, erased, [1]),
        "finite": lambda: Decoder(books).decode(received, erased, [1, np.nan]),
        "array of numbers": lambda: Decoder(books).decode("samples", erased),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
