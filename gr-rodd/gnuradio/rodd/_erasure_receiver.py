"""Samples in; slot values and the erasure mask out."""

from __future__ import annotations

from collections.abc import Iterable

from numpy.typing import NDArray

from rodd.air.control import Plan
from rodd.air.layout import layout_of
from rodd.modems.sparse.modem import SparseModem
from rodd.node.reception import Reception
from rodd.profile import Profile
from rodd.settings import Settings

from ._pmts import Pmt, encode, read_sent
from ._streams import ReceiverSettings, SampleSink
from ._warm import warm


class erasure_receiver(ReceiverSettings, SampleSink):
    """Finds the network and its own echo, and puts out each superframe's slots with its own ones erased.

    Port in: `sent` from this radio's frame_source. Out: `slots` for a bp_decoder, `plan` for that source,
    and `status`.

    Args:
        address: That of this radio's frame_source, or None to only listen.
        profile: A `Profile` or its text, the same on every radio.
        sample_rate: As the radio is set.
        carrier: The frequency that the radio is tuned to, in Hz.
        neighbors: The addresses to decode, or None to discover them.
        send_alone: Send without first hearing a neighbour, as when the only other radio listens.

    Examples:
        >>> from gnuradio import gr, rodd
        >>> top, source, receiver = gr.top_block(), rodd.frame_source(1), rodd.erasure_receiver(1)
        >>> top.msg_connect(source, "sent", receiver, "sent")
        >>> top.msg_connect(receiver, "plan", source, "plan")
        >>> receiver.status().locked
        False
    """

    def __init__(
        self,
        address: int | None = None,
        profile: Profile | str = "bench",
        sample_rate: float = 1e6,
        carrier: float = 915e6,
        neighbors: Iterable[int] | None = None,
        send_alone: bool = False,
    ) -> None:
        settings = Settings(
            address, neighbors, sample_rate, carrier, Profile.parse(profile), send_alone=send_alone
        )
        self._reception = Reception(settings, SparseModem(settings))
        SampleSink.__init__(self, "erasure_receiver", self._reception)
        warm(settings.profile)
        self._layout = layout_of(settings.profile)
        self._plan = Plan()
        self.add_input("sent", self._note_sent)
        self.add_outputs("plan")

    def start(self) -> bool:
        started = SampleSink.start(self)
        self._publish_plan()  # After a restart the source must have it before it makes a sample.
        return started

    def _take(self, samples: NDArray) -> None:
        superframes = self._reception.receive(samples)
        self._publish_plan()
        for superframe in superframes:
            self._publish_slots(superframe)

    def _sources(self) -> Iterable[object]:
        return [block for block, _ in self.own_subscribers("plan")]

    def _note_sent(self, message: Pmt) -> None:
        self._reception.note_sent(read_sent(message, self._layout))

    def _publish_plan(self) -> None:
        if (plan := self._reception.plan) != self._plan:
            self._plan = plan
            self.publish("plan", encode(plan))
