"""A rendered virtual crowd as a stream, for a radio to play."""

from __future__ import annotations

import itertools
import sys

import numpy as np
from gnuradio.rodd._block import WORK_DONE, Block
from numpy.typing import NDArray

from rodd.errors import RoddError
from rodd.study.virtual.rendering import Rendering

_TAIL_SECONDS = 0.5  # Of silence. A sink drops what is still in its buffers when the stream ends.


class crowd_source(Block):
    """Plays what `rodd measure --virtual` rendered, once. It exits unless that suits these settings."""

    def __init__(self, path: str, sample_rate: float, carrier: float) -> None:
        if not path:
            sys.exit("Error: this flowgraph needs a crowd that rodd measure --virtual has rendered")
        try:
            rendering = Rendering(path)
        except RoddError as error:
            sys.exit(f"Error: {error}")
        if (rendering.sample_rate, rendering.carrier) != (sample_rate, carrier):
            sys.exit(
                f"Error: {path} was rendered for {rendering.sample_rate / 1e6:g} MS/s at "
                f"{rendering.carrier / 1e6:.10g} MHz; play it at those, or render it again"
            )
        Block.__init__(self, "crowd_source", outputs=1)
        silence = np.zeros(round(_TAIL_SECONDS * sample_rate), np.complex64)
        self._chunks, self._unsent = itertools.chain(rendering.chunks(), [silence]), silence[:0]

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        while not len(self._unsent):
            if (chunk := next(self._chunks, None)) is None:
                return WORK_DONE
            self._unsent = chunk
        count = min(len(self._unsent), len(output_items[0]))
        output_items[0][:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count
