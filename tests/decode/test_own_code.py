"""A user's own codebook and decoder: in the Decoder, and as they are loaded."""

import functools
import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest

from own_code import Marked, Scattered
from rodd import Codebook, Decoder, DecodeResult, InputError, Profile
from rodd.codebook import make_book
from rodd.decode.priors import Priors
from rodd.plugins import choose, label_of, load

PROFILE = Profile(6, 120, 0.12)
NOTHING_ERASED = np.zeros(PROFILE.slots, bool)


def book_of(codeword):
    return type("Mine", (Codebook,), {"codeword": codeword})


class Reversed(Codebook):
    def codeword(self, message):
        return super().codeword(message)[::-1]


@pytest.mark.parametrize("algorithm", ["bp", "algorithm1", Marked])
@pytest.mark.parametrize("kinds", [(Scattered,) * 3, (Codebook, Reversed, Scattered)])
def test_what_codeword_gives_is_what_is_decoded(kinds, algorithm):
    rng = np.random.default_rng(0)
    books = [kind(address, PROFILE) for address, kind in enumerate(kinds, 1)]
    decoder = Decoder(books, algorithm=algorithm)
    for sent in rng.integers(PROFILE.messages, size=(30, 3)):
        words = np.array([book.codeword(message) for book, message in zip(books, sent, strict=True)])
        received = np.exp(2j * np.pi * rng.random(3)) @ words + 0.05 * rng.normal(size=PROFILE.slots)
        assert decoder.decode(received, NOTHING_ERASED).messages.tolist() == sent.tolist()


@pytest.mark.parametrize("kind", [Codebook, Reversed, Scattered])
def test_the_matrix_holds_every_codeword(kind):
    book = kind(3, PROFILE)
    assert np.array_equal(book.matrix(), [book.codeword(message) for message in range(PROFILE.messages)])


def test_a_known_frequency_is_taken_out_wherever_the_pulses_lie():
    def bunched(self, message):
        return np.pad(np.random.default_rng(message).choice([-1, 1], 24), (0, PROFILE.slots - 24))

    book, cfo = book_of(bunched)(1, PROFILE), 0.1
    priors = Priors(*np.array([[0], [np.inf], [0], [0], [0], [cfo / (2 * np.pi)]]))
    for message in range(0, PROFILE.messages, 7):
        received = book.codeword(message) * np.exp(1j * cfo * np.arange(PROFILE.slots))
        assert Decoder([book]).decode(received, NOTHING_ERASED, priors=priors).messages == [message]


class Forgetful(Codebook):
    def __init__(self, address, profile):
        pass


class Unseeded(Codebook):
    def __init__(self, address, profile):
        super().__init__(address, profile)
        self.words = np.random.default_rng().integers(-1, 2, (self.profile.messages, self.profile.slots))

    def codeword(self, message):
        return self.words[message]


@pytest.mark.parametrize(
    ("codebook", "cause"),
    [
        (book_of(lambda self, m: np.ones(119)), r"Mine.codeword\(0\).*shape \(120,\), not \(119,\)"),
        (book_of(lambda self, m: np.eye(120)[m] * (1 + (m == 9))), r"codeword\(9\) has 2.0 in slot 9"),
        (book_of(lambda self, m: np.full(120, 1j)), "has 1j in slot 0"),
        (book_of(lambda self, m: np.full(120, np.nan)), "has nan in slot 0"),
        (book_of(lambda self, m: None), "array of numbers, not None"),
        (book_of(lambda self, m: np.eye(120)[0]), "same codeword for every message"),
        (book_of(lambda self, m: np.random.default_rng().integers(2, size=120)), "not the same each time"),
        (book_of(lambda self, m: np.eye(120)[m + 60]), r"\(60\) failed at test_own_code.py line \d+: IndexE"),
        (Unseeded, "not the same each time"),
        (Forgetful, r"Forgetful.__init__ must call super"),
        (type("Mine", (Codebook,), {"matrix": lambda self: 0}), "overrides matrix"),
        (lambda address, profile: Codebook(9, profile), "must keep the address"),
        (lambda address, profile: [], "must give a rodd.Codebook, not list"),
        (Scattered(1, PROFILE), "the class itself"),
        ("own_code:Scattered", "the class itself"),
    ],
)
def test_a_faulty_codebook_is_named(codebook, cause):
    with pytest.raises(InputError, match=cause):
        make_book(codebook, 1, PROFILE)


def decode_with(decode, **options):
    mine = type("Mine", (), {"__init__": lambda self, books: None, "decode": staticmethod(decode)})
    decoder = Decoder([Codebook(1, PROFILE), Codebook(2, PROFILE)], algorithm=mine)
    return decoder.decode(np.r_[np.nan, np.ones(119)], np.arange(120) == 1, **options)


GOOD = DecodeResult([1, 63], [0, 1 + 1e-9], [1j, 0], [True, 0], 0.1)


def test_an_own_decoder_gets_a_clean_frame_and_may_answer_in_lists():
    def decode(received, erased):
        assert np.flatnonzero(erased).tolist() == np.flatnonzero(received == 0).tolist() == [0, 1]
        return GOOD

    result = decode_with(decode)
    assert (result.messages.dtype, result.present.dtype, result.confidence.max()) == (np.int64, bool, 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"messages": [1]}, r"Mine.decode gave messages of shape \(1,\).*\(2,\)"),
        ({"messages": [1, 64]}, "gave 64 in messages.*0 to 63"),
        ({"messages": [-1, 0]}, "gave -1 in messages"),
        ({"messages": [1.5, 0]}, "gave 1.5 in messages"),
        ({"messages": [[1], [1, 2]]}, "as messages, which must be numeric"),
        ({"confidence": [0, 7]}, "gave 7 in confidence"),
        ({"confidence": [0, np.nan]}, "gave nan in confidence"),
        ({"confidence": [1j, 0]}, "gave 1j in confidence"),
        ({"gains": None}, "gave None as gains"),
        ({"gains": [np.inf, 0]}, "gave inf in gains"),
        ({"present": [0.5, 1]}, "gave 0.5 in present"),
        ({"noise_variance": [1, 2]}, "noise_variance of shape"),
        ({"noise_variance": -1}, "gave -1 in noise_variance"),
    ],
)
def test_a_faulty_result_is_named(change, cause):
    with pytest.raises(InputError, match=cause):
        decode_with(lambda received, erased: replace(GOOD, **change))


def test_a_faulty_decoder_is_named():
    with pytest.raises(InputError, match=r"must return a rodd\.DecodeResult.*not tuple"):
        decode_with(lambda received, erased: (1, 2))
    with pytest.raises(InputError, match="unexpected keyword argument 'gains'"):
        decode_with(lambda received, erased: GOOD, gains=[1, 1])
    with pytest.raises(InputError, match="Scattered is not a decoder"):
        Decoder([], algorithm=Scattered)
    with pytest.raises(InputError, match="your own decoder's class"):
        Decoder([], algorithm="own_code:Marked")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def test_a_file_may_import_its_siblings_and_travels_as_text(folder):
    (folder / "my code").mkdir()
    (folder / "my code" / "sibling_of_random.py").write_text("SEVEN = 7")
    path = folder / "my code" / "random.py"
    path.write_text("import random, sibling_of_random as s\nclass A: n = s.SEVEN, random.Random\nB = A")
    plugin, label = load("my code/random.py:A"), label_of(load(f"{path}:A"))
    assert type(plugin()) is type(load(f"{path}:B")())
    path.write_text("class A: n = 8,")
    assert pickle.loads(pickle.dumps(plugin))().n[0] == 7 and load(f"{path}:A")().n[0] == 8
    assert label.startswith("A#") and label_of(load(f"{path}:A")) != label


def test_a_module_is_found_in_the_current_folder(folder):
    (folder / "module_here.py").write_text("class A: n = 7")
    assert choose("module_here:A", ("bp",))().n == 7 and choose(" BP", ("bp",)) == "bp"


def test_the_settings_of_a_partial_are_part_of_its_label():
    assert label_of(functools.partial(Decoder, rounds=2)) != label_of(functools.partial(Decoder, rounds=3))


@pytest.mark.parametrize(
    ("text", "source", "cause"),
    [
        ("mine.py", "", "not bp, or your own as module:Name or file.py:Name"),
        ("mine.py:", "", "does not name a class"),
        ("a/mine:A", "", "neither a module nor a .py file"),
        ("other.py:A", "", "other.py is missing"),
        ("no_such_module:A", "", "No module named 'no_such_module'"),
        ("mine.py:A", "class B: pass", "has no A; its classes are: B"),
        ("mine.py:A", "A = 3", "must be a class, not int"),
        ("mine.py:A", "class A", r"SyntaxError.*line 1"),
        ("mine.py:A", "\n1 / 0", "failed at mine.py line 2: ZeroDivisionError"),
        ("mine.py:A", "raise SystemExit", "SystemExit"),
    ],
)
def test_what_cannot_be_loaded_is_named(folder, text, source, cause):
    (folder / "mine.py").write_text(source)
    with pytest.raises(InputError, match=cause):
        choose(text, ("bp",))


@pytest.mark.parametrize(
    ("decode", "asked"),
    [
        (Decoder.decode, []),
        (lambda self, *frame, **priors: None, []),
        (lambda self, frame, erased: None, []),
        (lambda self, received, erased, *frame: None, []),
        (lambda self, received, erased, frame=None: None, ["frame"]),
        (lambda self, received, erased, *, priors, frame: None, ["frame", "priors"]),
    ],
)
def test_only_a_decoder_that_names_the_frame_or_the_priors_asks_for_them(decode, asked):
    decoder = Decoder([Codebook(1, PROFILE)], algorithm=type("Mine", (Decoder,), {"decode": decode}))
    assert [option for option in ("frame", "priors") if decoder.asks_for(option)] == asked
