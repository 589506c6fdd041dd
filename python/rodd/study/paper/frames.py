"""RODD frames on the paper's network, as a sample of its nodes receive them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from rodd.codebook import Codebook, CodebookMaker, make_book, table_of
from rodd.profile import Profile
from rodd.study.paper.network import PaperNetwork


@dataclass(frozen=True)
class Draw:
    """What one node has to decode, then the truth, with one entry a neighbour."""

    books: list[Codebook]
    received: NDArray[np.complex128]
    erased: NDArray[np.bool_]
    messages: NDArray[np.int64]
    gains: NDArray[np.complex128]
    words: NDArray[np.int8]


@functools.lru_cache(maxsize=2)
def _library(profile: Profile, codebook: CodebookMaker | None) -> Callable[[int], Codebook]:
    """Codebooks by address, kept between networks because they cost more to draw than to decode."""
    return functools.cache(lambda address: make_book(codebook, address, profile))


def draw_receptions(
    network: PaperNetwork, profile: Profile, rng: np.random.Generator, receivers: int
) -> Iterator[Draw]:
    """Draw a network in which every node sends; yields those of `receivers` nodes that have a neighbour."""
    return (only for (only,) in draw_runs(network, profile, rng, receivers))


def draw_runs(
    network: PaperNetwork,
    profile: Profile,
    rng: np.random.Generator,
    receivers: int,
    frames: int = 1,
    codebook: CodebookMaker | None = None,
) -> Iterator[list[Draw]]:
    """As `draw_receptions`, for several frames in a row. The gains stay; messages and noise are new."""
    gains = network.draw_gains(rng, receivers)
    neighbors = network.are_neighbors(np.abs(gains) ** 2)
    messages = rng.integers(profile.messages, size=(frames, gains.shape[1]))
    books, words = _draw_words(profile, codebook, messages, np.asarray(neighbors.any(axis=0)), rng)
    received = complex_noise(rng, (frames, len(gains), profile.slots))
    for heard, sent in zip(received, words, strict=True):
        # A sparse product, unlike BLAS, adds in the same order on every machine and thread count.
        heard += (csr_matrix(sent.T) @ gains.T).T
    for receiver, row in enumerate(neighbors):
        senders = np.flatnonzero(row)
        if len(senders):
            theirs, erased = [books[sender] for sender in senders], words[:, receiver] != 0
            values = np.where(erased, 0, received[:, receiver])
            yield [
                Draw(
                    theirs,
                    values[n],
                    erased[n],
                    messages[n, senders],
                    gains[receiver, senders],
                    words[n, senders],
                )
                for n in range(frames)
            ]


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Circular Gaussian noise of unit variance."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(np.complex128)[..., 0]


def _draw_words(
    profile: Profile,
    codebook: CodebookMaker | None,
    messages: NDArray[np.int64],
    decoded: NDArray[np.bool_],
    rng: np.random.Generator,
) -> tuple[dict[int, Codebook], NDArray[np.int8]]:
    """The nodes' codebooks, and the codewords that they send, as [frame, node, slot]."""
    words = np.zeros((*messages.shape, profile.slots), np.int8)
    owners: NDArray[np.intp] = np.arange(len(decoded))
    if profile.codebook == "independent":
        # Its codewords are independent, so a node that nobody here decodes needs only those it sends.
        owners = np.flatnonzero(decoded)
        for sent in words:
            draws = rng.random((len(decoded) - len(owners), profile.slots), np.float32)
            sent[~decoded] = (draws < profile.duty).astype(np.int8) - 2 * (draws < profile.duty / 2)
    book_at = _library(profile, codebook)
    books = {int(node): book_at(index + 1) for index, node in enumerate(owners)}
    for node, book in books.items():
        words[:, node] = table_of(book).codewords(messages[:, node])
    return books, words
