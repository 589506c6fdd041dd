"""What the decoder makes of one frame."""

from __future__ import annotations

import time
from collections import deque

from gnuradio.rodd._block import Block
from gnuradio.rodd._decoded_frame import FrameInspector
from gnuradio.rodd._pmts import Pmt, read_slots
from PyQt5 import QtWidgets

from rodd.codebook import CodebookMaker
from rodd.errors import RoddError
from rodd.profile import Profile

from ._common import panel
from ._frame_chart import FrameChart

_KEPT_PDUS = 4  # A superframe comes as one for each group of delays.
_MILLISECONDS = 1000  # Long enough to read a frame.
_STALE_SECONDS = 2.0
_WAITING = "No frames are arriving: the radio has not found a neighbour."


class decoder_view(Block):
    """One frame a second from a `slots` port: the sum, the codewords in it, and the rounds that found them.

    It decodes the frame again, on the window's thread, and drops all the others unread.
    """

    paces_its_sources = False

    def __init__(
        self, title: str = "Decoder", profile: Profile | str = "bench", codebook: CodebookMaker | None = None
    ) -> None:
        self._inspector = FrameInspector(profile, codebook)
        Block.__init__(self, "decoder_view")
        self._unread: deque[Pmt] = deque(maxlen=_KEPT_PDUS)
        self._shown_at = 0.0
        self.chart = FrameChart()
        self.summary = QtWidgets.QLabel(_WAITING)
        self.summary.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.hold = QtWidgets.QCheckBox("Hold this frame")
        heading = QtWidgets.QWidget()
        row = QtWidgets.QHBoxLayout(heading)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.summary, 1)
        row.addWidget(self.hold)
        self.widget = panel(title, _MILLISECONDS, self._draw, heading, self.chart)
        self.add_input("slots", self._unread.append)

    def _draw(self) -> None:
        if self.hold.isChecked() or not self.widget.isVisible():
            return
        unread = [self._unread.pop() for _ in range(len(self._unread))]  # newest first
        try:
            superframes = [read_slots(message, self._inspector.layout) for message in unread]
            fullest = max(superframes, key=lambda superframe: superframe.wanted.sum(), default=None)
            frame = self._inspector.inspect(fullest) if fullest and len(fullest.addresses) else None
        except RoddError as error:
            self._say(f"Cannot show these slots: {error}")
            return
        if frame:
            self._shown_at = time.monotonic()
            self.chart.show_frame(frame)
            self.summary.setText(
                f"<b>Frame {frame.number}:</b> decoded {frame.reported.sum()} of {len(frame.addresses)} "
                f"neighbours, with {frame.erased.sum()} of the {len(frame.erased)} slots erased"
            )
        elif time.monotonic() - self._shown_at > _STALE_SECONDS:
            self._say(_WAITING)

    def _say(self, text: str) -> None:
        self.chart.show_frame(None)
        self.summary.setText(text)
