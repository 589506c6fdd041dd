"""The two ends of a radio's sample streams, which the transceiver shares with its single stages."""

from __future__ import annotations

from collections.abc import Iterable

import pmt
from numpy.typing import NDArray

from rodd.air.control import NO_MESSAGE
from rodd.air.transmitter import Transmitter
from rodd.node import BaseNode
from rodd.node.reception import Reception
from rodd.receive.status import Status
from rodd.receive.superframe import Superframe

from ._block import WORK_DONE, Block
from ._pmts import encode, slots_pdu, symbol

# A call into Python costs about as much as 2,000 samples do, so buffers are long. But what waits in one is
# late, which delays corrections.
_BUFFER_SECONDS = 0.064
_LONGEST_BUFFER = 1 << 18  # samples
_STATUS_SECONDS = 0.1


def _buffer_samples(sample_rate: float) -> int:
    return min(round(_BUFFER_SECONDS * sample_rate), _LONGEST_BUFFER)


class SampleSource(Block):
    """Streams what a node or a bare transmitter makes, and tags each frame's first sample."""

    def __init__(self, name: str, transmitter: BaseNode | Transmitter, sample_rate: float) -> None:
        Block.__init__(self, name, outputs=1)
        self._transmitter = transmitter
        self._finished = False
        self.set_min_output_buffer(0, _buffer_samples(sample_rate))

    def start(self) -> bool:
        self._finished = False
        return Block.start(self)

    def finish(self) -> None:
        """End the stream, until the flowgraph is next started."""
        self._finished = True

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        if self._finished:
            return WORK_DONE
        samples, first = output_items[0], self.gateway.nitems_written(0)
        samples[:] = self._transmitter.transmit(len(samples))
        for sample, frame, message in self._transmitter.frame_starts:
            self.gateway.add_item_tag(0, first + sample, symbol("frame"), pmt.from_long(frame))
            if message != NO_MESSAGE:
                self.gateway.add_item_tag(0, first + sample, symbol("message"), pmt.from_long(message))
        return len(samples)


class SampleSink(Block):
    """Hands a stream to `_take`, and has the ports `slots` and `status`."""

    def __init__(self, name: str, receiver: BaseNode | Reception) -> None:
        Block.__init__(self, name, inputs=1)
        self._receiver = receiver
        self._since_status = 0
        self.add_outputs("slots", "status")
        self._ask_for_a_long_buffer()

    def _take(self, samples: NDArray) -> None:
        raise NotImplementedError

    def _sources(self) -> Iterable[object]:
        """The blocks that transmit by this one's plan."""
        raise NotImplementedError

    def _ask_for_a_long_buffer(self) -> None:
        # An input's buffer is made to hold this twice. Left in force, it would cost a stream its tail.
        self.gateway.set_output_multiple(_buffer_samples(self._receiver.settings.sample_rate) // 2)

    def start(self) -> bool:
        self.gateway.set_output_multiple(1)
        if self._receiver.status().time:
            # Both a restart and an unlock drop or repeat samples, and the radio ran on meanwhile.
            self._receiver.interrupt()
        return Block.start(self)

    def stop(self) -> bool:
        if self.gateway.detail().done():  # Its input has ended; the flowgraph was not stopped or locked.
            for source in self._sources():
                if isinstance(source, SampleSource):
                    source.finish()
        self._ask_for_a_long_buffer()
        return Block.stop(self)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[NDArray], output_items: list[NDArray]) -> int:
        sample_rate = self._receiver.settings.sample_rate
        period = round(_STATUS_SECONDS * sample_rate)
        unread = input_items[0]
        while len(unread):
            # Stopping at each status makes those, too, the same whatever sizes the scheduler chooses.
            count = min(len(unread), max(period - self._since_status, 1))
            self._take(unread[:count])
            unread, self._since_status = unread[count:], self._since_status + count
            if self._since_status >= period:
                self._since_status = 0
                self._publish_status()
        self.gateway.consume(0, len(input_items[0]))
        return 0

    def _publish_slots(self, superframe: Superframe) -> None:
        if self.has_subscribers("slots"):
            self.wait_for_subscribers("slots")
            self.publish("slots", slots_pdu(superframe))

    def _publish_status(self) -> None:
        if self.has_subscribers("status"):
            status = self._receiver.status()
            self.publish("status", encode({"locked": status.locked, **vars(status)}))


class ReceiverSettings:
    """The callbacks of a block that holds a receiver. A bad value raises InputError and changes nothing."""

    _receiver: BaseNode | Reception

    def status(self) -> Status:
        """What the `status` port tells, as of now."""
        return self._receiver.status()

    def set_carrier(self, carrier: float) -> None:
        """Follow a radio that was retuned. The queue waits until neighbours are heard there.

        Args:
            carrier: Its new frequency, in Hz.
        """
        self._receiver.change(carrier=carrier)

    def set_sample_rate(self, sample_rate: float) -> None:
        """Follow a radio whose rate was changed, and find the network afresh.

        Args:
            sample_rate: Its new rate, in samples a second.
        """
        self._receiver.change(sample_rate=sample_rate)

    def set_neighbors(self, neighbors: Iterable[int] | None) -> None:
        """Choose whom to decode, and find the network afresh.

        Args:
            neighbors: Their addresses, or None to discover them.
        """
        self._receiver.change(neighbors=neighbors)

    def set_send_alone(self, send_alone: bool) -> None:
        """Choose when to send, and find the network afresh.

        Args:
            send_alone: Send without first hearing a neighbour.
        """
        self._receiver.change(send_alone=send_alone)
