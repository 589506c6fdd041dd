"""One quasi-cyclic LDPC code for every length and rate.

A codeword is 42 columns of `lift` bits: 10 of message, 4 of core parity, and 28 of further parity that
each add one row of checks. The first two are never sent, and a higher rate just stops earlier.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel, loop_kernel
from rodd._kernels.simd import LANES, copysign, load, maximum, minimum, splat, store
from rodd.hashing import draws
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
    table = shifts(len(beliefs) // COLUMNS)
    message = _decode(np.asarray(beliefs, np.float32), max(rows, CORE_ROWS), table)
    return message if len(message) else None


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


@kernel
def _decode(beliefs: NDArray[np.float32], rows: int, table: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Layered min-sum, a whole row of checks at a time; returns nothing if it fails.

    A column is held twice over, so that any rotation of it is contiguous. It stays in the rotation of the
    last row that wrote it, which `turns` holds.
    """
    lift = len(beliefs) // COLUMNS
    width = -(-lift // LANES) * LANES
    totals = np.empty((MESSAGE_COLUMNS + rows, lift + width), np.float32)
    for column in range(len(totals)):
        own, given = totals[column], beliefs[column * lift :]
        for index in range(lift):
            own[index] = min(max(given[index], -_CERTAIN), _CERTAIN)
        for index in range(width):
            own[lift + index] = own[index]
    replies, checks = np.zeros((_ROW_STARTS[rows], width), np.float32), np.empty((3, width), np.float32)
    turns, places = np.zeros(COLUMNS, np.int64), np.empty(_ROW_STARTS[rows], np.int64)
    for _ in range(_ITERATIONS):
        for row in range(rows - 1, -1, -1):
            _locate(row, table, turns, lift, totals.shape[1], places)
            _gather(row, totals, places, replies, checks)
            _reply(row, totals, replies, checks, table, turns)
        for row in range(CORE_ROWS):
            _locate(row, table, turns, lift, totals.shape[1], places)
            if not _holds(row, totals, places, checks):
                break
        else:
            message = np.empty((MESSAGE_COLUMNS, lift), np.uint8)
            for column in range(MESSAGE_COLUMNS):
                own = totals[column, -turns[column] % lift :]
                for index in range(lift):
                    message[column, index] = own[index] < 0
            return message.ravel()
    return np.empty(0, np.uint8)


@loop_kernel
def _locate(row: int, table: NDArray, turns: NDArray, lift: int, stride: int, places: NDArray) -> None:
    """Where in the totals each edge of this row finds the bit of its first check."""
    for edge in range(_ROW_STARTS[row], _ROW_STARTS[row + 1]):
        column = _EDGE_COLUMNS[edge]
        turn = table[row, column] - turns[column]
        places[edge] = column * stride + turn + lift * (turn < 0)


@loop_kernel
def _gather(row: int, totals: NDArray, places: NDArray, replies: NDArray, checks: NDArray) -> None:
    """Turn a row's old replies into the bits' messages to it, and note the two weakest and the parity."""
    width = replies.shape[1]
    for index in range(0, width, LANES):
        least, second, sign = splat(4 * _CERTAIN), splat(4 * _CERTAIN), splat(1)
        for edge in range(_ROW_STARTS[row], _ROW_STARTS[row + 1]):
            message = load(totals, places[edge] + index) - load(replies, edge * width + index)
            store(replies, edge * width + index, message)
            size = copysign(message, 1)
            least, second = minimum(least, size), minimum(second, maximum(least, size))
            sign *= copysign(1, message)
        store(checks, index, least)
        store(checks, width + index, second)
        store(checks, 2 * width + index, sign)


@loop_kernel
def _reply(
    row: int, totals: NDArray, replies: NDArray, checks: NDArray, table: NDArray, turns: NDArray
) -> None:
    width, stride = replies.shape[1], totals.shape[1]
    for edge in range(_ROW_STARTS[row], _ROW_STARTS[row + 1]):
        column = _EDGE_COLUMNS[edge]
        turns[column] = table[row, column]
        for index in range(0, width, LANES):
            message, second = load(replies, edge * width + index), load(checks, width + index)
            # The weakest of the other bits: the second if this is the weakest, and else the least.
            size = load(checks, index) + maximum(second - copysign(message, 1), 0)
            # The minimum overstates the exact reply: by a share when it is small, by a constant when large.
            reply = load(checks, 2 * width + index) * copysign(maximum(0.6 * size, size - 0.45), message)
            store(replies, edge * width + index, reply)
            store(totals, column * stride + index, message + reply)
            store(totals, column * stride + stride - width + index, message + reply)


@loop_kernel
def _holds(row: int, totals: NDArray, places: NDArray, checks: NDArray) -> bool:
    worst = splat(1)
    for index in range(0, checks.shape[1], LANES):
        least, sign = splat(1), splat(1)
        for edge in range(_ROW_STARTS[row], _ROW_STARTS[row + 1]):
            total = load(totals, places[edge] + index)
            least, sign = minimum(least, copysign(total, 1)), sign * copysign(1, total)
        worst = minimum(worst, least * sign)
    store(checks, 0, worst)
    failures = 0
    for lane in range(LANES):
        failures += checks[0, lane] <= 0
    return failures == 0
