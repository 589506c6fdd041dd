"""What fills a data frame: the paper's codewords, unless another `FrameCode` is given."""

import functools
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rodd.air.content import Spell
from rodd.codebook import make_book, table_of
from rodd.profile import Profile
from rodd.receive.neighbors import MAX_NEIGHBORS
from rodd.receive.tracking import SuperframeDecoder
from rodd.settings import Settings


class FrameCode(Protocol):
    """How a message becomes a frame's symbols, and how the sum of such frames is decoded."""

    @property
    def profile(self) -> Profile: ...

    @property
    def spell(self) -> Spell | None:
        """Makes this radio's symbols. With None, they are its codebook's."""

    def make_decoder(self, settings: Settings) -> SuperframeDecoder: ...

    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[Any]:
        """[frame, slot]: what that radio sends for these messages, in a superframe."""


class Codewords:
    spell = None

    def __init__(self, settings: Settings) -> None:
        self.profile = settings.profile
        # By address. To make a book of a user's own takes a call for each of its codewords.
        self.book = functools.lru_cache(2 * MAX_NEIGHBORS)(
            functools.partial(make_book, settings.codebook, profile=settings.profile)
        )

    def make_decoder(self, settings: Settings) -> SuperframeDecoder:
        return SuperframeDecoder(settings.profile, settings.algorithm, settings.codebook)

    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[Any]:
        return table_of(self.book(address)).codewords(messages)
