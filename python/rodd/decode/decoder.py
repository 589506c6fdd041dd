"""The public decoder: checks its input, then hands the frame to a kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.codebook import Codebook, CodeTable, check_addresses, table_of
from rodd.decode import algorithm1
from rodd.decode.propagation import DEFAULT_ROUNDS, decide
from rodd.errors import InputError, real_number, whole_number

MAX_NEIGHBORS = 4096

_NO_GAINS = np.zeros(0, np.complex128)
ALGORITHMS = ("bp", "algorithm1")


@dataclass(slots=True)
class DecodeResult:
    """One entry a neighbour, in the order of the decoder's codebooks."""

    messages: NDArray[np.int64]  # the best guess, present or not
    confidence: NDArray[np.float64]  # the probability that the neighbour sent that message
    gains: NDArray[np.complex128]  # at the centre of the frame, in the units of the input
    present: NDArray[np.bool_]  # whether the neighbour sent anything
    noise_variance: float  # per slot, of everything that no neighbour explains


def stack_entries(tables: list[CodeTable]) -> NDArray[np.uint16]:
    """[neighbour, pulse, pattern], padded to the longest codeword."""
    pulses = max(len(table.entries) for table in tables)
    shape = (len(tables), pulses, tables[0].entries.shape[1])
    stacked = np.full(shape, 2 * tables[0].profile.slots, np.uint16)
    for entries, table in zip(stacked, tables, strict=True):
        entries[: len(table.entries)] = table.entries
    return stacked


class Decoder:
    """Recovers every neighbour's message from the sum of their codewords.

    Build it once for a set of neighbours. It keeps no state between frames, and threads may share it.
    `algorithm` is "bp", or "algorithm1" for the paper's slower and less accurate decoder.
    """

    def __init__(
        self, books: Iterable[Codebook], *, rounds: int | None = None, algorithm: str = "bp"
    ) -> None:
        if algorithm not in ALGORITHMS:
            raise InputError(f"algorithm must be {' or '.join(ALGORITHMS)}, not {algorithm!r}")
        self.algorithm = algorithm
        self.books = tuple(books)
        if not all(isinstance(book, Codebook) for book in self.books):
            raise InputError("books must be Codebook objects")
        if len(self.books) > MAX_NEIGHBORS:
            raise InputError(f"a decoder takes at most {MAX_NEIGHBORS} neighbours, not {len(self.books)}")
        check_addresses(book.address for book in self.books)
        if len({book.profile for book in self.books}) > 1:
            raise InputError("all codebooks of a decoder must share one profile")
        default_rounds = DEFAULT_ROUNDS if algorithm == "bp" else algorithm1.DEFAULT_ROUNDS
        self._rounds = default_rounds if rounds is None else whole_number("rounds", rounds, 1, 1000)
        tables = [table_of(book) for book in self.books]
        self._entries = stack_entries(tables) if tables else np.zeros((0, 1, 1), np.uint16)
        self._rows = tables[0].rows if tables else 1
        self._slots = tables[0].profile.slots if tables else None
        self._algorithm1 = None
        if tables and algorithm == "algorithm1":
            self._algorithm1 = algorithm1.Algorithm1(tables, self._rounds)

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

        `received` is complex[slots] and `erased` bool[slots]; a slot that is not finite counts as erased.
        `gains` is complex[neighbours], if known. With `frequency_spread`, the expected size of the
        neighbours' frequency offsets in cycles a slot, each one's offset is fitted too.

        Algorithm 1 takes no `gains` and fits no offsets. The last three arguments are for it alone: the
        noise in a slot, and the two parameters of its prior on the gains. Left out, the exponent is 4, the
        weakest gain follows from the median busy slot, and each round's noise is its measured residual.
        """
        received = _vector("received", received, np.complex128, self._slots)
        erased = _vector("erased", erased, np.bool_, len(received))
        if self.algorithm == "algorithm1":
            if gains is not None:
                raise InputError("algorithm1 cannot use known gains; use bp")
            if self._algorithm1:
                prior = noise_variance, weakest_gain, path_loss_exponent
                return DecodeResult(*self._algorithm1.decode(received, erased, *prior))
        elif not (noise_variance is None and weakest_gain is None and path_loss_exponent is None):
            raise InputError("noise_variance, weakest_gain and path_loss_exponent are for algorithm1 only")
        known = _NO_GAINS if gains is None else _vector("gains", gains, np.complex128, len(self.books))
        if gains is not None and not np.isfinite(known).all():
            raise InputError("gains must be finite")
        turn_variance = 0.0
        if frequency_spread:
            turn_variance = (2 * math.pi * real_number("frequency_spread", frequency_spread, 0, 0.5)) ** 2
        return DecodeResult(
            *decide(self._entries, self._rows, received, erased, known, turn_variance, self._rounds)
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
