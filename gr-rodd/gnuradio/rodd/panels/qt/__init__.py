"""Qt displays. A block's thread only stores what arrives; a timer on the GUI thread draws it."""

import PyQt5.QtWidgets  # noqa: F401  # Before pyqtgraph, so that it takes the Qt that GNU Radio uses.

from ._chat_box import chat_box
from ._constellation_view import constellation_view
from ._decoder_view import decoder_view
from ._message_meter import message_meter
from ._neighbor_plot import neighbor_plot
from ._score_table import score_table
from ._waveform_view import waveform_view

__all__ = [
    "chat_box",
    "constellation_view",
    "decoder_view",
    "message_meter",
    "neighbor_plot",
    "score_table",
    "waveform_view",
]
