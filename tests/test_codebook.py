import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import Codebook, InputError, Profile
from rodd.units import parse_number


def all_words(book):
    return np.array([book.codeword(message) for message in range(book.profile.messages)])


@pytest.mark.parametrize(
    "profile", [Profile(), Profile.parse("bench"), Profile(5, 280, 0.0824), Profile(1, 8, 0.25)]
)
def test_structured_codewords_are_distinct_with_one_pulse_a_stretch(profile):
    words = all_words(Codebook(7, profile))
    assert words.dtype == np.int64
    assert len(np.unique(words, axis=0)) == profile.messages
    edges = np.arange(profile.weight) * profile.slots // profile.weight
    assert (np.add.reduceat(np.abs(words), edges, axis=1) == 1).all()
    assert abs(profile.weight - profile.duty * profile.slots) <= 0.5


def test_independent_codewords_follow_the_papers_distribution():
    words = all_words(Codebook(7, Profile(10, 450, 0.0824, "independent")))
    assert (words == 1).mean() == pytest.approx(0.0412, abs=0.001)
    assert (words == -1).mean() == pytest.approx(0.0412, abs=0.001)
    assert np.abs(words).sum(axis=1).var() == pytest.approx(450 * 0.0824 * (1 - 0.0824), rel=0.15)


def test_a_codebook_depends_on_address_and_profile_alone():
    word = Codebook(9, "dense").codeword(3)
    assert (word == Codebook(9, Profile()).codeword(3)).all()
    assert (word != Codebook(10, "dense").codeword(3)).any()
    assert (word != Codebook(9, Profile(bits=11)).codeword(3)).any()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"bits": 0}, "bits"),
        ({"bits": 17}, "bits"),
        ({"bits": 2.5}, "bits"),
        ({"slots": 10**9}, "slots"),
        ({"duty": float("nan")}, "duty"),
        ({"duty": 0}, "at least one on-slot"),
        ({"duty": 1}, "one off-slot"),
        ({"bits": 16, "slots": 20, "duty": 0.1}, "cannot spell"),
        ({"codebook": "gold"}, "codebook"),
        ({"bits": 16, "slots": 2000, "codebook": "independent"}, "limited"),
    ],
)
def test_impossible_profiles_name_their_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        Profile(**fields)


@pytest.mark.parametrize("address", [0, 65535, -1, 1.0, "1", None, True])
def test_bad_addresses_are_refused(address):
    with pytest.raises(InputError, match="address"):
        Codebook(address, "bench")


@pytest.mark.parametrize("message", [-1, 1024, 0.5, None])
def test_bad_messages_are_refused(message):
    with pytest.raises(InputError, match="message"):
        Codebook(1, "bench").codeword(message)


@given(
    st.integers(1, 8),
    st.integers(100, 900),
    st.floats(0.05, 0.5),
    st.sampled_from(["structured", "independent"]),
)
def test_a_profile_reads_back_from_its_text(bits, slots, duty, kind):
    profile = Profile(bits, slots, duty, kind)
    assert Profile.parse(str(profile)) == profile


def test_profile_text_takes_a_fraction_and_names_its_mistakes():
    assert Profile.parse("bits=10, slots=96, duty=1/6") == Profile.parse("bench")
    for text, cause in {
        "bits=8": "lacks slots and duty",
        "bits=x,slots=9": "'bits=x'",
        "bit=8": "'bit=8'",
    }.items():
        with pytest.raises(InputError, match=cause):
            Profile.parse(text)


@given(st.text("bitslody=,./0123456789 -enMk", max_size=30))
def test_any_text_is_read_or_refused(text):
    for parse, kind in ((Profile.parse, Profile), (parse_number, float)):
        try:
            assert isinstance(parse(text), kind)
        except InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("text", "value"), [("915M", 915e6), ("915e6", 915e6), ("2.048M", 2048000), (" 5m", 0.005)]
)
def test_numbers_take_si_suffixes(text, value):
    assert parse_number(text) == value


def test_arithmetic_on_codewords_neither_fails_nor_wraps():
    book = Codebook(1, "bench")
    assert np.abs(book.codeword(3) * -500).max() == np.abs(book.matrix() * 500).max() == 500
    assert (book.matrix().T @ book.matrix()).max() > 127
