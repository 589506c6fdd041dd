"""Messages in, samples out."""

from __future__ import annotations

import pmt
from numpy.typing import NDArray

from rodd.air.control import NO_MESSAGE
from rodd.air.transmitter import Transmitter
from rodd.profile import Profile

from ._block import Block
from ._pmts import Pmt, encode, read_messages, read_plan, symbol
from ._warm import warm

_BUFFER_SAMPLES = 16_384  # Few calls into Python, yet only 16 ms between a correction and its effect.


class frame_source(Block):
    """Sends one message a frame as a continuous stream, with a `frame` tag on each frame's first sample.

    Ports in: `messages`, and `plan` from this radio's erasure_receiver. Out: `sent`, for that receiver, and
    `refused`. It is silent until it gets a plan, unless `standalone`: then it sends on its own clock.
    """

    _INPUT = "messages"

    def __init__(self, address: int, profile: Profile | str = "bench", standalone: bool = False) -> None:
        self._transmitter = Transmitter(address, profile, standalone=standalone)
        Block.__init__(self, "frame_source", outputs=1)
        warm(self._transmitter.layout.profile)
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self.add_input(self._INPUT, self._queue)
        self.add_input("plan", self._follow)
        self.add_outputs("sent", "refused")

    @property
    def queued(self) -> int:
        """Messages, or runs of them, not yet wholly sent."""
        return len(self._transmitter.queue)

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        transmitter, samples = self._transmitter, output_items[0]
        # The two counts part company when a flowgraph is restarted.
        shift = self.gateway.nitems_written(0) - transmitter.position
        samples[:] = transmitter.transmit(len(samples))
        while transmitter.reports:
            self.publish("sent", encode(transmitter.reports.popleft()))
        add_tag = self.gateway.add_item_tag
        for sample, frame, message in transmitter.frame_starts:
            if sample < transmitter.position:
                add_tag(0, sample + shift, symbol("frame"), pmt.from_long(frame))
                if message != NO_MESSAGE:
                    add_tag(0, sample + shift, symbol("message"), pmt.from_long(message))
        return len(samples)

    def _queue(self, message: Pmt) -> None:
        self._transmitter.queue.put(read_messages(message))

    def _follow(self, message: Pmt) -> None:
        self._transmitter.plan = read_plan(message)
