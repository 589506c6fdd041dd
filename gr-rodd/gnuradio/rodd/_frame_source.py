"""Messages in, samples out."""

from __future__ import annotations

import functools

from numpy.typing import NDArray

from rodd.air.content import Content
from rodd.air.layout import SAMPLE_RATES
from rodd.air.transmitter import Transmitter
from rodd.codebook import CodebookMaker, make_book
from rodd.errors import InputError
from rodd.modems.modem import BARE_ON_WIDE
from rodd.profile import Profile
from rodd.sim.traffic import message_for

from ._pmts import Pmt, encode, read_messages, read_plan
from ._streams import SampleSource
from ._warm import warm


class frame_source(SampleSource):
    """Sends one message a frame as a continuous stream, with a `frame` tag on each frame's first sample.

    Ports in: `messages`, and `plan` from this radio's erasure_receiver. Out: `sent`, for that receiver, and
    `refused`. It is silent until it gets a plan, and ends when that receiver's input does.

    Args:
        address: This radio's own, from 1 to 65534.
        profile: A `Profile` or its text, the same on every radio.
        standalone: Send on its own clock, with no plan. Only listeners can follow it.
        codebook: Your own subclass of `rodd.Codebook`, the same on every radio, or None for the profile's.
        test_messages: Fill each frame that has no message with one that a receiver can check.

    Examples:
        >>> from gnuradio import blocks, gr, rodd
        >>> top, sink = gr.top_block(), blocks.vector_sink_c()
        >>> top.connect(rodd.frame_source(7, standalone=True), blocks.head(8, 100_000), sink)
        >>> top.run()
        >>> len(sink.data()), str(sink.tags()[0].key)
        (100000, 'frame')
    """

    def __init__(
        self,
        address: int,
        profile: Profile | str = "bench",
        standalone: bool = False,
        codebook: CodebookMaker | None = None,
        test_messages: bool = False,
    ) -> None:
        if Profile.parse(profile).is_wide:
            raise InputError(BARE_ON_WIDE)
        self._sender = transmitter = Transmitter(
            Content(make_book(codebook, address, profile)), standalone=standalone
        )
        if test_messages:
            bits = transmitter.layout.profile.bits
            transmitter.content.queue.filler = functools.partial(message_for, address, bits=bits)
        # It is not told the sample rate, so its buffer suits the lowest.
        SampleSource.__init__(self, "frame_source", transmitter, SAMPLE_RATES[0])
        warm(transmitter.layout.profile)
        self.add_input("messages", self._queue)
        self.add_input("plan", self._follow)
        self.add_outputs("sent", "refused")

    @property
    def queued(self) -> int:
        """Messages, or runs of them, not yet wholly sent."""
        return len(self._sender.content.queue)

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        count = SampleSource.general_work(self, input_items, output_items)
        while self._sender.reports:
            self.publish("sent", encode(self._sender.reports.popleft()))
        return count

    def _queue(self, message: Pmt) -> None:
        self._sender.content.queue.put(read_messages(message))

    def _follow(self, message: Pmt) -> None:
        self._sender.plan = read_plan(message)
