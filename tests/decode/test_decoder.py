import itertools

import numpy as np
import pytest

from rodd import Codebook, Decoder, InputError, Priors, Profile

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


@pytest.mark.parametrize("known", [False, True])
def test_posteriors_are_calibrated(known):
    """Of all the messages that are given a probability near p, a share near p were sent."""
    frames, given, sent = Frames(PAPER, 11), [], []
    for _ in range(1500):
        frame = frames.draw(frames.rng.uniform(-9, 6, 11))
        given.append(
            frames.decoder.decode(*frame, frames.gains if known else None, posteriors=True).posteriors
        )
        sent.append(frames.messages[:, None] == np.arange(PAPER.messages))
    given, sent = np.array(given), np.array(sent)
    np.testing.assert_allclose(given.sum(axis=2), 1)
    for low, high in itertools.pairwise([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.01]):
        chosen = (given >= low) & (given < high)
        assert chosen.sum() > 200
        promised = given[chosen].mean()
        sampling = 3 * (promised * (1 - promised) / chosen.sum()) ** 0.5
        assert sent[chosen].mean() == pytest.approx(promised, abs=0.05 + sampling)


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
        "a rodd.Priors": lambda: Decoder(books).decode(received, erased, priors=[1, 1]),
        "priors.gains must be 2": lambda: Decoder(books).decode(
            received, erased, priors=Priors(*np.ones((6, 3)))
        ),
        "0 or more": lambda: Decoder(books).decode(received, erased, priors=Priors(*-np.ones((6, 2)))),
        "one or the other": lambda: Decoder(books).decode(
            received, erased, [1, 1], priors=Priors(*np.ones((6, 2)))
        ),
        "no posteriors": lambda: Decoder(books, algorithm="algorithm1").decode(
            received, erased, posteriors=True
        ),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
