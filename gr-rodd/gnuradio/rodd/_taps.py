"""Sinks that hand a stream, or messages, to a Python function on the block's own thread."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ._block import Block
from ._pmts import Pmt


class SampleTap(Block):
    """`take` must copy what it keeps."""

    def __init__(self, take: Callable[[NDArray[np.complex64]], object]) -> None:
        Block.__init__(self, "sample tap", inputs=1)
        self._take = take

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        self._take(input_items[0])
        self.gateway.consume(0, len(input_items[0]))
        return 0


class MessageTap(Block):
    """An input port for each keyword, and the function that takes its messages."""

    def __init__(self, name: str = "message tap", **handlers: Callable[[Pmt], object]) -> None:
        Block.__init__(self, name)
        for port, handler in handlers.items():
            self.add_input(port, handler)
