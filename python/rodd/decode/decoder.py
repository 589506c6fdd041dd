"""The public decoder: checks its input, then hands the frame to a kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.codebook import Codebook, check_addresses, table_of
from rodd.decode import algorithm1
from rodd.decode.own import DecoderMaker, OwnDecoder, check_maker
from rodd.decode.propagation import DEFAULT_ROUNDS, decide
from rodd.decode.result import DecodeResult
from rodd.errors import InputError, real_number, whole_number

MAX_CODEBOOKS = 4096

_NO_GAINS = np.zeros(0, np.complex128)
ALGORITHMS = ("bp", "algorithm1")
Algorithm = str | DecoderMaker


def check_algorithm(algorithm: Algorithm) -> None:
    if callable(algorithm):
        check_maker(algorithm)
    elif not (isinstance(algorithm, str) and algorithm in ALGORITHMS):
        raise InputError(
            f"algorithm must be {' or '.join(ALGORITHMS)}, or your own decoder's class, not {algorithm!r}"
        )


def stack_entries(books: Iterable[Codebook]) -> tuple[NDArray[np.uint16], int]:
    """[neighbour, pulse, pattern], padded to the longest codeword, and the rows that each pattern has."""
    tables = [table_of(book) for book in books]
    if not tables:
        return np.zeros((0, 1, 1), np.uint16), 1
    if len({table.rows for table in tables}) > 1:
        tables = [table.spelt_out() for table in tables]
    pulses = max(len(table.entries) for table in tables)
    shape = (len(tables), pulses, tables[0].entries.shape[1])
    stacked = np.full(shape, 2 * tables[0].profile.slots, np.uint16)
    for entries, table in zip(stacked, tables, strict=True):
        entries[: len(table.entries)] = table.entries
    return stacked, tables[0].rows


class Decoder:
    """Recovers every neighbour's message from the sum of their codewords.

    Build it once for a set of neighbours. The built-in algorithms keep no state between frames, and
    threads may share them.

    Args:
        books: One `Codebook` a neighbour, at most 4,096, all of one profile.
        rounds: The most rounds of message passing, from 1 to 1,000. None means 24, or 16 for Algorithm 1.
        algorithm: "bp"; "algorithm1" for the paper's, which is slower and less accurate; or a class of your
            own, shaped like this one. That is made from `books`, and its `decode(received, erased)` returns
            a `DecodeResult`, which is checked. Other arguments reach it, by name, only if they were given.

    Raises:
        InputError: An argument is not usable; the message names it.

    Examples:
        >>> import rodd
        >>> own, *books = (rodd.Codebook(address, "bench") for address in (1, 2, 3))
        >>> received = 0.5j * books[0].codeword(5) - 0.01 * books[1].codeword(600)
        >>> result = rodd.Decoder(books).decode(received, erased=own.codeword(77) != 0)
        >>> result.messages.tolist(), abs(result.gains).round(3).tolist()
        ([5, 600], [0.5, 0.01])
    """

    def __init__(
        self, books: Iterable[Codebook], *, rounds: int | None = None, algorithm: Algorithm = "bp"
    ) -> None:
        check_algorithm(algorithm)
        self.algorithm = algorithm
        self.books = tuple(books)
        if not all(isinstance(book, Codebook) for book in self.books):
            raise InputError("books must be Codebook objects")
        if len(self.books) > MAX_CODEBOOKS:
            raise InputError(f"a decoder takes at most {MAX_CODEBOOKS} neighbours, not {len(self.books)}")
        tables = [table_of(book) for book in self.books]
        check_addresses(book.address for book in self.books)
        if len({book.profile for book in self.books}) > 1:
            raise InputError("all codebooks of a decoder must share one profile")
        default_rounds = DEFAULT_ROUNDS if algorithm == "bp" else algorithm1.DEFAULT_ROUNDS
        self._rounds = default_rounds if rounds is None else whole_number("rounds", rounds, 1, 1000)
        self._entries, self._rows = stack_entries(self.books if algorithm == "bp" else ())
        self._slots = tables[0].profile.slots if tables else None
        self._algorithm1 = self._own = None
        if tables and algorithm == "algorithm1":
            self._algorithm1 = algorithm1.Algorithm1(tables, self._rounds)
        elif tables and callable(algorithm):
            self._own = OwnDecoder(algorithm, self.books, rounds=rounds)

    def decode(
        self,
        received: ArrayLike,
        erased: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        frequency_spread: float = 0.0,
        noise_variance: float | None = None,
        weakest_gain: float | None = None,
        path_loss_exponent: float | None = None,
    ) -> DecodeResult:
        """Decode one frame of any scale and unknown noise level.

        Args:
            received: A complex value for each slot.
            erased: True for each slot in which this radio was sending. A value that is not finite counts
                as erased too.
            gains: Each neighbour's complex gain, if known. Algorithm 1 cannot use them.
            frequency_spread: The expected size of the neighbours' frequency offsets, in cycles a slot. If
                it is given, "bp" fits each one's offset too.
            noise_variance: For Algorithm 1, the noise in a slot. None means each round's measured residual.
            weakest_gain: For Algorithm 1's prior. None means that it follows from the median busy slot.
            path_loss_exponent: For Algorithm 1's prior. None means 4.

        Returns:
            Each neighbour's message, and how sure of it the decoder is.
        """
        received = _vector("received", received, np.complex128, self._slots)
        erased = _vector("erased", erased, np.bool_, len(received))
        known = _NO_GAINS if gains is None else _vector("gains", gains, np.complex128, len(self.books))
        if gains is not None and not np.isfinite(known).all():
            raise InputError("gains must be finite")
        if self._own:
            return self._own.decode(
                received, erased, gains=None if gains is None else known,
                frequency_spread=frequency_spread or None, noise_variance=noise_variance,
                weakest_gain=weakest_gain, path_loss_exponent=path_loss_exponent,
            )  # fmt: skip
        if self.algorithm == "algorithm1":
            if gains is not None:
                raise InputError("algorithm1 cannot use known gains; use bp")
            if self._algorithm1:
                prior = noise_variance, weakest_gain, path_loss_exponent
                return DecodeResult(*self._algorithm1.decode(received, erased, *prior))
        elif not (noise_variance is None and weakest_gain is None and path_loss_exponent is None):
            raise InputError("noise_variance, weakest_gain and path_loss_exponent are for algorithm1 only")
        cfo_variance = 0.0
        if frequency_spread:
            cfo_variance = (2 * math.pi * real_number("frequency_spread", frequency_spread, 0, 0.5)) ** 2
        return DecodeResult(
            *decide(self._entries, self._rows, received, erased, known, cfo_variance, self._rounds)
        )


def _vector(name: str, values: ArrayLike, dtype: type, length: int | None) -> NDArray:
    try:
        # One layout and flag set, so that the kernel is compiled once.
        vector: NDArray = np.array(values, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if vector.ndim != 1 or length not in (None, len(vector)):
        raise InputError(f"{name} must be a vector of length {length}, not of shape {vector.shape}")
    return vector
