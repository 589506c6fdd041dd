"""What the panels share: their frame and timer, their colours, and some wording."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

import pyqtgraph
from PyQt5 import QtCore, QtWidgets

from rodd.receive.status import Neighbor, Status

COLORS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")
ERASED = (214, 39, 40, 50)

# Its clean-up at exit takes hold of every object, even a tuple that a block's thread is still building,
# and that thread then fails.
pyqtgraph.setConfigOptions(background="w", foreground="k", exitCleanup=False)


def panel(
    title: str, milliseconds: int, draw: Callable[[], None], *parts: QtWidgets.QWidget
) -> QtWidgets.QWidget:
    box = QtWidgets.QGroupBox(title)
    layout = QtWidgets.QVBoxLayout(box)
    for part in parts:
        layout.addWidget(part)
    timer = QtCore.QTimer(box)
    timer.timeout.connect(draw)
    timer.start(milliseconds)
    return box


def color_of(address: int) -> str:
    return COLORS[address % len(COLORS)]


def warning_lines(status: Status) -> list[str]:
    # Not wrapped by the label, which would make the window scroll.
    return [line for warning in status.warnings for line in textwrap.wrap(warning, 70)]


def delivered(neighbor: Neighbor) -> str:
    return "" if neighbor.delivery_rate is None else f", {neighbor.delivery_rate:.0%} delivered"
