"""Codebooks: a pure function of address and profile (docs/air-format.md)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError, name_of, users_code, whole_number
from rodd.hashing import Purpose, draws, make_key
from rodd.profile import Profile

MAX_ADDRESS = 65534
_MAX_OWN_ENTRIES = 2**25


def check_address(address: object) -> int:
    return whole_number("address", address, 1, MAX_ADDRESS)


def check_addresses(addresses: Iterable[object]) -> list[int]:
    """Validate a set of addresses, keeping their order."""
    checked = [check_address(address) for address in addresses]
    if len(set(checked)) < len(checked):
        repeated = next(address for address in checked if checked.count(address) > 1)
        raise InputError(f"duplicate address {repeated}: every radio needs its own")
    return checked


@dataclass(frozen=True, eq=False)
class CodeTable:
    """Codewords stored as slot patterns, each multiplied by every row of a Hadamard matrix.

    `entries[pulse, pattern]` is 2 x slot, plus 1 for a negative pulse. A pattern with fewer pulses is
    padded with the slot just past the frame. Message m is pattern m // rows times row m % rows.
    """

    profile: Profile
    rows: int
    entries: NDArray[np.uint16]

    @classmethod
    def drawn(cls, key: int, profile: Profile) -> CodeTable:
        """The profile's own kind of code, from the hash stream that `key` names."""
        if profile.codebook == "structured":
            rows = 1 << min(profile.weight.bit_length() - 1, profile.bits)
            return cls(profile, rows, _structured_entries(key, profile, profile.messages // rows))
        return cls(profile, 1, _entries_of(_independent_words(key, profile)))

    def spelt_out(self) -> CodeTable:
        """The same code with one row, as any code can be stored."""
        return CodeTable(self.profile, 1, self.pulses(np.arange(self.profile.messages)).T)

    def pulses(self, messages: NDArray[np.integer]) -> NDArray[np.uint16]:
        """The entries of whole codewords, [message, pulse]."""
        patterns, rows = np.divmod(messages, self.rows)
        shared_bits = rows[:, None] & np.arange(len(self.entries))
        return self.entries.T[patterns] ^ _PARITY[shared_bits]

    def codewords(self, messages: NDArray[np.integer]) -> NDArray[np.int8]:
        """[message, slot] of -1, 0, +1, for messages already known to be in range."""
        pulses = self.pulses(messages)
        words = np.zeros((len(pulses), self.profile.slots + 1), np.int8)
        words[np.arange(len(pulses))[:, None], pulses >> 1] = 1 - 2 * (pulses & 1).astype(np.int8)
        return words[:, :-1]


class Codebook:
    """The `2**bits` on-off codewords of one radio.

    For a code of your own, override `codeword`: that is then what is sent and decoded. Give the class as
    `codebook=` to every radio. Each makes its neighbours' books from their addresses, so the codewords may
    depend on nothing but `address` and `profile`.

    Args:
        address: The radio's, from 1 to 65534.
        profile: A `Profile` or its text.

    Attributes:
        address: As given.
        profile: As a `Profile`.

    Examples:
        >>> import numpy as np, rodd
        >>> int(np.count_nonzero(rodd.Codebook(7, "bench").codeword(600)))
        16
        >>> class Scattered(rodd.Codebook):
        ...     def codeword(self, message):
        ...         rng = np.random.default_rng([self.address, message])
        ...         word = np.zeros(self.profile.slots)
        ...         on = rng.choice(len(word), self.profile.weight, replace=False)
        ...         word[on] = rng.choice([-1, 1], len(on))
        ...         return word
        >>> book = Scattered(7, "bench")
        >>> rodd.Decoder([book]).decode(0.3j * book.codeword(600), np.zeros(96, bool)).messages
        array([600])
    """

    def __init__(self, address: int, profile: Profile | str) -> None:
        self.address = check_address(address)
        self.profile = Profile.parse(profile)

    def codeword(self, message: int) -> NDArray[np.int64]:
        """What the radio sends in a frame.

        Args:
            message: From 0 to `2**bits - 1`.

        Returns:
            -1, 0 or +1 for each slot. The radio listens in the slots that are 0.
        """
        message = whole_number("message", message, 0, self.profile.messages - 1)
        return self._drawn_table.codewords(np.array([message]))[0].astype(np.int64)

    def matrix(self) -> NDArray[np.int64]:
        """Every codeword, as [message, slot]. It is much faster than a loop over `codeword`."""
        return table_of(self).codewords(np.arange(self.profile.messages)).astype(np.int64)

    @functools.cached_property
    def _drawn_table(self) -> CodeTable:
        key = make_key(Purpose.CODEBOOK, *self.profile.key_fields, self.address)
        return CodeTable.drawn(key, self.profile)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.address}, {self.profile!r})"


CodebookMaker = Callable[[int, Profile], Codebook]
_OUR_CODEWORD = Codebook.codeword


def table_of(book: Codebook) -> CodeTable:
    """The compact form of whatever `book.codeword` gives, for the rest of the library."""
    state = vars(book)
    if "_code_table" not in state:
        name = type(book).__name__
        if not (hasattr(book, "address") and isinstance(getattr(book, "profile", None), Profile)):
            raise InputError(f"{name}.__init__ must call super().__init__(address, profile)")
        if getattr(book.codeword, "__func__", None) is not _OUR_CODEWORD:
            state["_code_table"] = CodeTable(book.profile, 1, _entries_of(_own_words(book)))
        elif type(book).matrix is not Codebook.matrix:
            raise InputError(f"{name} overrides matrix, but it is codeword that says what is sent")
        else:
            return book._drawn_table
    return state["_code_table"]


def make_book(codebook: CodebookMaker | None, address: int, profile: Profile | str) -> Codebook:
    """A radio's book from the `codebook=` that a user gave, checked. None is the profile's own."""
    ours = Codebook(address, profile)
    if codebook is None:
        return ours
    if not callable(codebook):
        raise InputError(f"codebook must be a subclass of rodd.Codebook (the class itself), not {codebook!r}")
    call = f"{name_of(codebook)}({ours.address}, profile)"
    with users_code(call):
        book, twin = codebook(ours.address, ours.profile), codebook(ours.address, ours.profile)
    if not isinstance(book, Codebook):
        raise InputError(f"{call} must give a rodd.Codebook, not {type(book).__name__}")
    table = table_of(book)
    if (book.address, book.profile) != (ours.address, ours.profile):
        raise InputError(f"{call} must keep the address and profile that it is given, but is {book!r}")
    _check_repeats(twin, table.codewords(np.arange(2)))
    return book


def _own_words(book: Codebook) -> NDArray[np.int8]:
    profile, name = book.profile, type(book).__name__
    if profile.messages * profile.slots > _MAX_OWN_ENTRIES:
        raise InputError(f"{name}: your own codebook is limited to 2**bits x slots <= {_MAX_OWN_ENTRIES:,}")
    words = np.empty((profile.messages, profile.slots), np.int8)
    for message in range(profile.messages):
        words[message] = _own_word(book, message)
    _check_repeats(book, words[:2])
    if (words == words[0]).all():
        raise InputError(f"{name}.codeword gives the same codeword for every message")
    return words


def _own_word(book: Codebook, message: int) -> NDArray:
    call, slots = f"{type(book).__name__}.codeword({message})", book.profile.slots
    with users_code(call):
        given = book.codeword(message)
        word = np.asarray(given)
    if word.dtype.kind not in "biufc":
        raise InputError(f"{call} must return an array of numbers, not {given!r:.40}")
    if word.shape != (slots,):
        raise InputError(f"{call} must return one value a slot, of shape ({slots},), not {word.shape}")
    if not (allowed := word == np.sign(word.real)).all():
        slot = int(allowed.argmin())
        raise InputError(f"{call} has {word[slot]} in slot {slot}; a codeword holds only -1, 0 and +1")
    return word.real


def _check_repeats(book: Codebook, first_words: NDArray[np.int8]) -> None:
    # Backwards, to catch a generator that was seeded once and is drawn from at each call.
    for message in reversed(range(len(first_words))):
        if (_own_word(book, message) != first_words[message]).any():
            raise InputError(
                f"{type(book).__name__}.codeword({message}) is not the same each time, so no other radio "
                "could decode it; seed any randomness from the address and the message"
            )


def _parities(bits: int) -> NDArray[np.uint16]:
    parity = np.zeros(1, np.uint16)
    for _ in range(bits):
        parity = np.concatenate([parity, parity ^ 1])
    return parity


_PARITY = _parities(15)


def _structured_entries(key: int, profile: Profile, patterns: int) -> NDArray[np.uint16]:
    weight = profile.weight
    words = draws(key, patterns * weight).reshape(patterns, weight)
    edges = (np.arange(weight + 1) * profile.slots // weight).astype(np.uint64)
    slots = edges[:-1] + ((words >> np.uint64(32)) * np.diff(edges) >> np.uint64(32))
    return np.ascontiguousarray((2 * slots + (words & np.uint64(1))).T, dtype=np.uint16)


def _independent_words(key: int, profile: Profile) -> NDArray[np.int8]:
    words = draws(key, profile.messages * profile.slots).reshape(profile.messages, profile.slots)
    is_on = (words >> np.uint64(32)) < np.uint64(profile.key_fields[-1])
    return is_on * (1 - 2 * (words.astype(np.int8) & 1))


def _entries_of(words: NDArray[np.int8]) -> NDArray[np.uint16]:
    messages, slots = np.nonzero(words)
    weights = np.bincount(messages, minlength=len(words))
    pulses = np.arange(len(slots)) - (np.cumsum(weights) - weights)[messages]
    entries = np.full((max(weights.max(), 1), len(words)), 2 * words.shape[1], np.uint16)
    entries[pulses, messages] = 2 * slots + (words[messages, slots] < 0)
    return entries
