"""Finding where a packet lies: by its header, or by a guess when a fade or a burst has taken that."""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.modems.sparse.packet_format import PacketFormat

Integers = NDArray[np.int64]
Place = tuple[int, int]  # (first frame, payload length)

_HEADER_EVIDENCE = 26  # Known bits, less a price for each wrong one. A false header costs only a failed CRC.
_WRONG_BIT_PRICE = 3.5

_GUESSES = 12  # Each costs a few Reed-Solomon decodings.
# Evidence, in bits. A frame of the header that agrees is worth its own bits, or half if it is doubtful.
_WRONG_FRAME = 6.0
_FOLLOWS_ON = 3.0  # A busy radio sends its packets back to back.
_FILLS_THE_GAP = 12.0
_SAME_LENGTH = 10.0
_LOST_FRAME = 0.4  # Against, for each that the packet would have lost at an end.
_WORTH_TRYING = 7.5


def announced_lengths(form: PacketFormat, messages: Integers, known: NDArray[np.bool_]) -> Integers:
    """For each frame with a whole header's worth after it: the payload length announced there, or 0."""
    return _find(messages, known, form.bits, 8 * form.header_bytes, form.header_words, *_index(form))


def guess_places(
    form: PacketFormat, messages: Integers, known: NDArray[np.bool_], edge: int, last_length: int
) -> list[Place]:
    """The first packet in a gap between packets, the likeliest first.

    A packet may have lost up to `edge` frames at either end. `last_length` is of the one before, or 0.
    """
    if len(known) < form.sizes[0] or 2 * np.count_nonzero(known) < form.sizes[0]:
        return []
    first, evidence = _weigh_guesses(
        messages, known, form.bits, form.sizes, form.header_messages, edge, last_length
    )
    starts, lengths = np.nonzero(evidence > _WORTH_TRYING)
    best = np.argsort(-evidence[starts, lengths], kind="stable")[:_GUESSES]
    guesses = list(zip((first + starts[best]).tolist(), (lengths[best] + 1).tolist(), strict=True))
    if last_length:
        # The first may be past repair, and one like it may follow.
        start = int(np.flatnonzero(known)[-1]) + 1 - int(form.sizes[last_length - 1])
        guesses += [(start, last_length)] * (start > first + edge)
    return guesses


@functools.cache
def _index(form: PacketFormat) -> tuple[Integers, Integers]:
    """For each frame of a header: the words in the order of their message there, and where each begins."""
    order = np.argsort(form.header_messages.T, axis=1, kind="stable")
    sorted_messages = np.take_along_axis(form.header_messages.T, order, axis=1)
    return order, np.array([np.searchsorted(row, np.arange((1 << form.bits) + 1)) for row in sorted_messages])


@kernel
def _count_ones(word: int) -> int:
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56


@kernel
def _find(
    messages: Integers,
    known: NDArray[np.bool_],
    bits: int,
    header_bits: int,
    words: Integers,
    order: Integers,
    starts: Integers,
) -> Integers:
    frames = -(-header_bits // bits)
    lengths = np.zeros(max(len(messages) - frames + 1, 0), np.int64)
    for start in range(len(lengths)):
        heard = usable = 0
        for frame in range(start, start + frames):
            heard = heard << bits | messages[frame]
            usable = usable << bits | ((1 << bits) - 1) * known[frame]
        heard, usable = heard >> (frames * bits - header_bits), usable >> (frames * bits - header_bits)
        allowance = (_count_ones(usable) - min(_HEADER_EVIDENCE, header_bits)) / _WRONG_BIT_PRICE
        if allowance < 0:
            continue
        # Only the words that have one of these frames right can be near enough.
        for frame in range(len(order)):
            message = messages[start + frame]
            for place in range(starts[frame, message], starts[frame, message + 1]):
                index = order[frame, place]
                errors = _count_ones((words[index] ^ heard) & usable)
                if errors <= allowance:
                    lengths[start], allowance = index + 1, errors - 1.0
    return lengths


@kernel
def _weigh_guesses(
    messages: Integers,
    known: NDArray[np.bool_],
    bits: int,
    sizes: Integers,
    headers: Integers,
    edge: int,
    last_length: int,
) -> tuple[int, NDArray[np.float64]]:
    """The earliest start, and the evidence for [start after that, length - 1]."""
    first_heard, last_heard, lengths = len(known), 0, 0
    for frame in range(len(known)):
        if known[frame]:
            first_heard, last_heard = min(first_heard, frame), frame
    for index in range(len(sizes)):
        if sizes[index] <= len(known):
            lengths = index + 1
    first = max(first_heard - edge, 0)
    table = np.zeros((first_heard + 1 - first, lengths))
    for start in range(first, first_heard + 1):
        for index in range(lengths):
            end = start + sizes[index]
            if end > len(known):
                continue
            evidence = _LOST_FRAME * (start - first_heard) if start else _FOLLOWS_ON
            for frame in range(headers.shape[1]):
                sure, agrees = known[start + frame], messages[start + frame] == headers[index, frame]
                evidence += bits * (1 + sure) / 2 if agrees else -_WRONG_FRAME * sure
            lost = 0 if end == len(known) else end - last_heard - 1
            if lost >= 0:
                evidence += max(_FILLS_THE_GAP - _LOST_FRAME * lost, 0.0)
            table[start - first, index] = evidence + _SAME_LENGTH * (index + 1 == last_length)
    return first, table
