"""One quasi-cyclic LDPC code for every length and rate.

A codeword is 42 columns of `lift` bits: 10 of message, 4 of core parity, and 28 of further parity that
each add one row of checks. The first two are never sent, and a higher rate just stops earlier.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd.hashing import draws
from rodd.jit import kernel, loop_kernel
from rodd.modems.wide.keys import Use, wide_key

MESSAGE_COLUMNS, CORE_ROWS, UNSENT_COLUMNS = 10, 4, 2
MAX_LIFT = 384

# The columns that each row checks, besides a further row's own parity. Chosen row by row, for the
# lowest threshold in density evolution.
# fmt: off
BASE_GRAPH = (
    (0, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11), (1, 2, 3, 4, 5, 6, 8, 9, 11, 12),
    (0, 1, 2, 3, 4, 7, 10, 12, 13), (0, 1, 5, 6, 7, 8, 9, 10, 13),
    (0, 1, 5, 10), (0, 1, 5, 9), (1, 4, 5, 9), (0, 1, 6, 10), (0, 1, 3, 10), (0, 2, 7), (0, 1, 5, 8),
    (0, 1, 5, 12), (0, 1, 2, 4), (1, 3, 5, 10), (0, 10, 11), (1, 2, 6, 10), (1, 5, 7), (0, 5, 12),
    (0, 3, 4), (1, 8, 11), (1, 9, 10), (1, 5, 8), (0, 8, 11), (1, 2, 5), (1, 6, 9), (1, 3, 4),
    (1, 6, 12), (0, 8, 10), (1, 9, 12), (1, 2, 10), (0, 2, 6, 10), (1, 10, 11),
)
# fmt: on
ROWS = len(BASE_GRAPH)
COLUMNS = MESSAGE_COLUMNS + ROWS

_EDGES = [
    (row, column)
    for row, columns in enumerate(BASE_GRAPH)
    for column in columns + (MESSAGE_COLUMNS + row,) * (row >= CORE_ROWS)
]
_EDGE_ROWS, _EDGE_COLUMNS = (np.array(part) for part in zip(*_EDGES, strict=True))
_ROW_STARTS = np.searchsorted(_EDGE_ROWS, np.arange(ROWS + 1))
_CANDIDATES = 32
_ITERATIONS = 30  # Twice as many gain 0.1 dB, and double the cost of a block that fails.
_CERTAIN = 40.0  # No bit is trusted further, so that one wild value cannot outvote its checks.


@functools.lru_cache(maxsize=MAX_LIFT)
def shifts(lift: int) -> NDArray[np.int64]:
    """[row, column]: check i of the row takes bit (i + shift) mod lift of the column; -1 for none."""
    table = np.full((ROWS, COLUMNS), -1)
    parity = (_EDGE_COLUMNS >= MESSAGE_COLUMNS + CORE_ROWS) | (
        (_EDGE_ROWS < CORE_ROWS) & (_EDGE_COLUMNS >= MESSAGE_COLUMNS)
    )
    table[_EDGE_ROWS[parity], _EDGE_COLUMNS[parity]] = 0
    table[[0, 3], MESSAGE_COLUMNS] = 1
    candidates = draws(wide_key(Use.SHIFTS, lift), np.count_nonzero(~parity) * _CANDIDATES) % np.uint64(lift)
    _choose_shifts(
        table, _EDGE_ROWS[~parity], _EDGE_COLUMNS[~parity],
        candidates.astype(np.int64).reshape(-1, _CANDIDATES), lift,
    )  # fmt: skip
    return table


def encode(messages: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """[block, 10 x lift] bits to [block, 42 x lift]."""
    blocks, lift = len(messages), messages.shape[1] // MESSAGE_COLUMNS
    words = np.zeros((blocks, COLUMNS, lift), np.uint8)
    words[:, :MESSAGE_COLUMNS] = messages.reshape(blocks, MESSAGE_COLUMNS, lift)
    _add_parity(words, shifts(lift))
    return words.reshape(blocks, -1)


def decode(beliefs: NDArray[np.float32], rows: int) -> NDArray[np.uint8] | None:
    """The message from 42 x lift values of log(P(0) / P(1)), using the first `rows` rows of checks.

    None unless the core checks hold.
    """
    lift = len(beliefs) // COLUMNS
    totals = np.minimum(np.maximum(beliefs, -_CERTAIN), _CERTAIN, dtype=np.float32).reshape(COLUMNS, lift)
    replies = np.zeros((_ROW_STARTS[rows], lift), np.float32)
    scratch = np.empty((3, lift), np.float32)
    edge_shifts = shifts(lift)[_EDGE_ROWS, _EDGE_COLUMNS]
    for _ in range(_ITERATIONS):
        if _iterate(totals, replies, scratch, _ROW_STARTS[: rows + 1], _EDGE_COLUMNS, edge_shifts):
            return (totals[:MESSAGE_COLUMNS] < 0).astype(np.uint8).ravel()
    return None


@kernel
def _choose_shifts(table: NDArray, rows: NDArray, columns: NDArray, candidates: NDArray, lift: int) -> None:
    """Give each edge in turn the first of its candidates that closes the fewest cycles of four."""
    for edge in range(len(rows)):
        row, column = rows[edge], columns[edge]
        cycles = np.zeros(lift, np.int64)
        for other_row in range(ROWS):
            for other in range(MESSAGE_COLUMNS + CORE_ROWS):
                if min(table[row, other], table[other_row, other], table[other_row, column]) >= 0:
                    cycles[
                        (table[row, other] - table[other_row, other] + table[other_row, column]) % lift
                    ] += 1
        best = candidates[edge, 0]
        for candidate in candidates[edge]:
            if cycles[candidate] < cycles[best]:
                best = candidate
        table[row, column] = best


@loop_kernel
def _add_shifted(target: NDArray[np.uint8], source: NDArray[np.uint8], shift: int) -> None:
    head, tail, wrapped = source[shift:], target[len(source) - shift :], source[:shift]
    for index in range(len(head)):
        target[index] ^= head[index]
    for index in range(len(tail)):
        tail[index] ^= wrapped[index]


@kernel
def _add_parity(words: NDArray[np.uint8], table: NDArray[np.int64]) -> None:
    for word in words:
        # Summed over the core rows, all parity but the first column cancels.
        for row in range(CORE_ROWS):
            for column in range(MESSAGE_COLUMNS):
                if table[row, column] >= 0:
                    _add_shifted(word[MESSAGE_COLUMNS], word[column], table[row, column])
        for row in range(ROWS):
            own = MESSAGE_COLUMNS + row + (row < CORE_ROWS)
            for column in range(0 if row == CORE_ROWS - 1 else own):
                if table[row, column] >= 0:
                    _add_shifted(word[own], word[column], table[row, column])


@loop_kernel
def _gather(totals: NDArray, replies: NDArray, least: NDArray, second: NDArray, signs: NDArray) -> None:
    """Turn a check's old replies into the bits' messages to it, and note the two weakest and the parity."""
    for index in range(len(totals)):
        message = totals[index] - replies[index]
        replies[index] = message
        size = abs(message)
        second[index] = min(second[index], max(least[index], size))
        least[index] = min(least[index], size)
        signs[index] = -signs[index] if message < 0 else signs[index]


@loop_kernel
def _reply(totals: NDArray, replies: NDArray, least: NDArray, second: NDArray, signs: NDArray) -> None:
    for index in range(len(totals)):
        message, weakest, next_weakest = replies[index], least[index], second[index]
        size = next_weakest if abs(message) == weakest else weakest
        # The minimum overstates the exact reply: by a share when it is small, by a constant when large.
        size = max(size * np.float32(0.6), size - np.float32(0.45))
        reply = signs[index] * (-size if message < 0 else size)
        replies[index] = reply
        totals[index] = message + reply


@loop_kernel
def _multiply_signs(totals: NDArray, signs: NDArray) -> None:
    for index in range(len(totals)):
        signs[index] *= np.float32(totals[index] > 0) - np.float32(totals[index] < 0)


@loop_kernel
def _iterate(
    totals: NDArray, replies: NDArray, scratch: NDArray, starts: NDArray, columns: NDArray, shifts: NDArray
) -> bool:
    """One pass of layered min-sum, a whole row of checks at a time. Returns whether the core checks hold."""
    lift = totals.shape[1]
    least, second, signs = scratch[0], scratch[1], scratch[2]
    for row in range(len(starts) - 2, -1, -1):
        for index in range(lift):
            least[index], second[index], signs[index] = 4 * _CERTAIN, 4 * _CERTAIN, 1
        for edge in range(starts[row], starts[row + 1]):
            bits, own, shift, cut = totals[columns[edge]], replies[edge], shifts[edge], lift - shifts[edge]
            _gather(bits[shift:], own, least, second, signs)
            _gather(bits[:shift], own[cut:], least[cut:], second[cut:], signs[cut:])
        for edge in range(starts[row], starts[row + 1]):
            bits, own, shift, cut = totals[columns[edge]], replies[edge], shifts[edge], lift - shifts[edge]
            _reply(bits[shift:], own, least, second, signs)
            _reply(bits[:shift], own[cut:], least[cut:], second[cut:], signs[cut:])
    for row in range(CORE_ROWS):
        for index in range(lift):
            signs[index] = 1
        for edge in range(starts[row], starts[row + 1]):
            bits, shift = totals[columns[edge]], shifts[edge]
            _multiply_signs(bits[shift:], signs)
            _multiply_signs(bits[:shift], signs[lift - shift :])
        for index in range(lift):
            if signs[index] <= 0:
                return False
    return True
