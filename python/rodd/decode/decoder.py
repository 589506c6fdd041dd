"""The public decoder: checks its input, then hands the frame to a kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.codebook import Codebook, check_addresses, table_of
from rodd.decode import algorithm1
from rodd.decode.one_frame import decide
from rodd.decode.own import DecoderMaker, OwnDecoder, check_maker
from rodd.decode.priors import Priors, records_of
from rodd.decode.propagation import DEFAULT_ROUNDS
from rodd.decode.records import PRIOR, UNKNOWN, Complexes, Reals, Records
from rodd.decode.result import DecodeResult
from rodd.errors import InputError, real_number, whole_number

MAX_CODEBOOKS = 4096

_NO_CFOS, _NO_SCORES = np.zeros(1), np.zeros((0, 0))
ALGORITHMS = ("bp", "algorithm1", "reference")
Algorithm = str | DecoderMaker


def check_algorithm(algorithm: Algorithm) -> None:
    if callable(algorithm):
        check_maker(algorithm)
    elif not (isinstance(algorithm, str) and algorithm in ALGORITHMS):
        raise InputError(
            f"algorithm must be {', '.join(ALGORITHMS)}, or your own decoder's class, not {algorithm!r}"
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
        algorithm: "bp"; "reference" for the same method in plain NumPy, which is far slower; "algorithm1" for
            the paper's, which is slower and less accurate; or a class of your own, shaped like this one.
            That is made from `books`, and its `decode(received, erased)` returns a `DecodeResult`, which is
            checked. Other arguments reach it, by name, only if they were given.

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
        default_rounds = algorithm1.DEFAULT_ROUNDS if algorithm == "algorithm1" else DEFAULT_ROUNDS
        self._rounds = default_rounds if rounds is None else whole_number("rounds", rounds, 1, 1000)
        self._entries, self._rows = stack_entries(self.books if algorithm == "bp" else ())
        self._slots = tables[0].profile.slots if tables else None
        self._unknown = np.zeros(len(tables), PRIOR)
        self._unknown["gain_variance"] = UNKNOWN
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
        priors: Priors | None = None,
        posteriors: bool = False,
        frame: int | None = None,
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
            priors: What is known of each gain and its slope, in place of `gains`. Not for Algorithm 1.
            posteriors: Also give each neighbour's distribution over its messages. Not for Algorithm 1.
            frame: The frame's number. Only a decoder of your own can have a use for it.

        Returns:
            Each neighbour's message, and how sure of it the decoder is.
        """
        received = _vector("received", received, np.complex128, self._slots)
        erased = _vector("erased", erased, np.bool_, len(received))
        known = None if gains is None else _vector("gains", gains, np.complex128, len(self.books))
        if known is not None and not np.isfinite(known).all():
            raise InputError("gains must be finite")
        if priors is not None and (known is not None or frequency_spread):
            raise InputError("priors take the place of gains and frequency_spread; give one or the other")
        if self._own:
            return self._own.decode(
                received, erased, gains=known, frequency_spread=frequency_spread or None, priors=priors,
                noise_variance=noise_variance, weakest_gain=weakest_gain, posteriors=posteriors or None,
                path_loss_exponent=path_loss_exponent, frame=frame,
            )  # fmt: skip
        if self.algorithm == "algorithm1":
            if known is not None or priors is not None:
                raise InputError("algorithm1 cannot use known gains or priors; use bp")
            if posteriors:
                raise InputError("algorithm1 gives no posteriors; use bp")
            if self._algorithm1:
                prior = noise_variance, weakest_gain, path_loss_exponent
                return DecodeResult(*self._algorithm1.decode(received, erased, *prior))
        elif not (noise_variance is None and weakest_gain is None and path_loss_exponent is None):
            raise InputError("noise_variance, weakest_gain and path_loss_exponent are for algorithm1 only")
        records, cfos = (self._unknown, _NO_CFOS) if priors is None else records_of(priors, len(self.books))
        if known is not None:
            records = np.zeros(len(known), PRIOR)
            records["gain"] = known
        if frequency_spread:
            variance = (2 * math.pi * real_number("frequency_spread", frequency_spread, 0, 0.5)) ** 2
            return self._fit_frequencies(received, erased, records.copy(), variance, posteriors)
        return self._propagate(received, erased, records, cfos, posteriors)

    def asks_for(self, option: str) -> bool:
        """Whether a node passes this option to `decode`. Your decoder asks by having such a parameter.

        Args:
            option: "frame" or "priors".
        """
        return (
            self._own.asks_for(option) if self._own else option == "priors" and self.algorithm != "algorithm1"
        )

    def _propagate(
        self, received: Complexes, erased: NDArray[np.bool_], records: Records, cfos: Reals, posteriors: bool
    ) -> DecodeResult:
        messages = self.books[0].profile.messages if self.books else 1
        scores = np.zeros((len(self.books), messages)) if posteriors else _NO_SCORES
        frame = received, erased, records, cfos, self._rounds, scores
        if self.algorithm == "reference":
            from rodd.decode.plain import decide_plainly  # Only it needs SciPy, which is slow to import.

            result = decide_plainly(self.books, *frame)
        else:
            result = DecodeResult(*decide(self._entries, self._rows, *frame))
        if posteriors:
            likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True))
            result.posteriors = likelihoods / likelihoods.sum(axis=1, keepdims=True)
        return result

    def _fit_frequencies(
        self,
        received: Complexes,
        erased: NDArray[np.bool_],
        records: Records,
        variance: float,
        posteriors: bool,
    ) -> DecodeResult:
        """A slope across the gain is a small frequency offset. Take that out, and fit what is left of it."""
        powers = np.where(records["gain_variance"] < 0, 1, abs(records["gain"]) ** 2)
        records["slope_variance"] = variance * powers
        first = self._propagate(received, erased, records, _NO_CFOS, False)
        assert first.slopes is not None
        cfos = first.confidence * (first.slopes * first.gains.conj()).imag / (abs(first.gains) ** 2 + 1e-300)
        result = self._propagate(received, erased, records, cfos, posteriors)
        assert result.slopes is not None
        result.slopes = result.slopes + 1j * cfos * result.gains
        return result


def _vector(name: str, values: ArrayLike, dtype: type, length: int | None) -> NDArray:
    try:
        # One layout and flag set, so that the kernel is compiled once.
        vector: NDArray = np.array(values, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if vector.ndim != 1 or length not in (None, len(vector)):
        raise InputError(f"{name} must be a vector of length {length}, not of shape {vector.shape}")
    return vector
