"""From a network's samples to its packets, through a node that only listens."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from rodd.air.layout import layout_of
from rodd.air.window import BLOCK
from rodd.capture.recorded_echo import RecordedEcho
from rodd.capture.tuner import Chunks, Tuning
from rodd.link.packets import Packet
from rodd.modems.wide.receiver import WideDecoded
from rodd.node import Node
from rodd.node.report import SuperframeReport


class CaptureListener(Node):
    """`own_address` is that of the node that made the recording, if one did. `options` are a Node's."""

    def __init__(self, tuning: Tuning, carrier: float, own_address: int | None, **options: Any) -> None:
        if own_address is not None:
            self._own_signal = RecordedEcho(own_address, tuning.profile, options.get("codebook"))
        Node.__init__(
            self, None, None, tuning.sample_rate, carrier, tuning.profile, log_warnings=False, **options
        )
        self.latest_end = 0.0  # of a superframe, in seconds since the listener was last started
        self._reports: list[SuperframeReport] = []
        self.on_superframe(self._reports.append)

    def listen(self, chunks: Chunks) -> Iterator[tuple[list[SuperframeReport], list[Packet]]]:
        """What each piece of the samples completes. No piece is long enough to end two superframes."""
        length = layout_of(self.profile).samples
        for chunk in _filled_up(chunks):
            for piece in np.array_split(chunk, len(chunk) // max(length - BLOCK, BLOCK) + 1):
                packets, reports = self.receive(piece), self._reports.copy()
                self._reports.clear()
                if reports:
                    self.latest_end = (reports[-1].superframe.start + length) / self.sample_rate
                yield reports, packets


def has_headers(chunks: Chunks, tuning: Tuning) -> Iterator[bool]:
    """For each chunk of a wide network's samples, whether it completes a header that decodes."""
    # The carrier is unknown, and with a wrong one the receiver measures the slot rate for itself.
    listener = Node(None, sample_rate=tuning.sample_rate, profile=tuning.profile, log_warnings=False)
    reports: list[SuperframeReport] = []
    listener.on_superframe(reports.append)
    for chunk in _filled_up(chunks):
        listener.receive(chunk)
        decoded = [report.decoded for report in reports if isinstance(report.decoded, WideDecoded)]
        yield any(one and one.header for each in decoded for one in each.receptions)
        reports.clear()


def _filled_up(chunks: Chunks) -> Chunks:
    """The receiver acts only on whole blocks."""
    yield from chunks
    yield np.zeros(BLOCK, np.complex64)
