"""Who heard whom."""

from __future__ import annotations

from gnuradio.rodd._block import Block
from gnuradio.rodd._pmts import (
    Pmt,
    read_payload,
)
from PyQt5 import QtCore, QtGui, QtWidgets

from ._common import panel

_TALLEST_TABLE = 320  # pixels; past that it scrolls


class score_table(Block):
    """The who-heard-whom table from a traffic block's `score` port."""

    def __init__(self, title: str = "Delivered") -> None:
        Block.__init__(self, "score_table")
        self._text = ""
        self.label = QtWidgets.QLabel()
        self.label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.label.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.label.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.FixedFont))
        self._scroller = QtWidgets.QScrollArea()
        self._scroller.setWidget(self.label)
        self._scroller.setWidgetResizable(True)
        self._scroller.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.widget = panel(title, 500, self._draw, self._scroller)
        self.add_input("score", self._note_score)

    def _draw(self) -> None:
        self.label.setText(self._text)
        size = self.label.sizeHint()
        self._scroller.setMinimumSize(size.width() + 20, min(size.height(), _TALLEST_TABLE))

    def _note_score(self, message: Pmt) -> None:
        self._text = read_payload(message).decode(errors="replace")
