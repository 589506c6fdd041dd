"""Codebooks: a pure function of address and profile (docs/air-format.md)."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError, whole_number
from rodd.hashing import Purpose, draws, make_key
from rodd.profile import Profile

MAX_ADDRESS = 65534


def check_address(address: object) -> int:
    return whole_number("address", address, 1, MAX_ADDRESS)


def check_addresses(addresses: Iterable[object]) -> list[int]:
    """Validate a set of addresses, keeping their order."""
    checked = [check_address(address) for address in addresses]
    if len(set(checked)) < len(checked):
        repeated = next(address for address in checked if checked.count(address) > 1)
        raise InputError(f"duplicate address {repeated}: every radio needs its own")
    return checked


class CodeTable:
    """Codewords stored as slot patterns, each multiplied by every row of a Hadamard matrix.

    `entries[pulse, pattern]` is 2 x slot, plus 1 for a negative pulse. A pattern with fewer pulses is
    padded with the slot just past the frame. Message m is pattern m // rows times row m % rows.
    """

    def __init__(self, key: int, profile: Profile) -> None:
        self.profile = profile
        if profile.codebook == "structured":
            self.rows = 1 << min(profile.weight.bit_length() - 1, profile.bits)
            self.entries = _structured_entries(key, profile, profile.messages // self.rows)
        else:
            self.rows = 1
            self.entries = _independent_entries(key, profile)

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
    """The 2**bits on-off codewords of the radio with this address."""

    def __init__(self, address: int, profile: Profile | str) -> None:
        self.address = check_address(address)
        self.profile = Profile.parse(profile)
        key = make_key(Purpose.CODEBOOK, *self.profile.key_fields, self.address)
        self._table = CodeTable(key, self.profile)

    def codeword(self, message: int) -> NDArray[np.int8]:
        """int8[slots] of -1, 0 and +1."""
        message = whole_number("message", message, 0, self.profile.messages - 1)
        return self._table.codewords(np.array([message]))[0]

    def __repr__(self) -> str:
        return f"Codebook({self.address}, {self.profile!r})"


def table_of(book: Codebook) -> CodeTable:
    """The compact form of a codebook, for the rest of the library."""
    return book._table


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


def _independent_entries(key: int, profile: Profile) -> NDArray[np.uint16]:
    words = draws(key, profile.messages * profile.slots).reshape(profile.messages, profile.slots)
    is_on = (words >> np.uint64(32)) < np.uint64(profile.key_fields[-1])
    messages, slots = np.nonzero(is_on)
    weights = is_on.sum(axis=1)
    pulses = np.arange(len(slots)) - (np.cumsum(weights) - weights)[messages]
    entries = np.full((max(weights.max(), 1), profile.messages), 2 * profile.slots, np.uint16)
    entries[pulses, messages] = 2 * slots + (words[messages, slots] & np.uint64(1)).astype(np.int64)
    return entries
