"""What the panels share: their frame and timer, their colours, and some wording."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

import pyqtgraph
from PyQt5 import QtCore, QtGui, QtWidgets

from rodd.receive.status import Neighbor, Status

ERASED = (214, 39, 40, 50)

_GOLDEN = (5**0.5 - 1) / 2  # Steps of this size never bring neighbouring addresses near each other.
_SHADES = ((0.85, 0.68), (0.85, 0.88), (0.7, 0.8))  # saturation and value, each dark enough for text on white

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
    """The same in every panel."""
    return str(shade((address * _GOLDEN + 0.37) % 1, address % len(_SHADES)).name())


def shade(place: float, variant: int) -> QtGui.QColor:
    """From orange at 0 to pink at 1. Red is kept for the radio's own pulses."""
    hue, (saturation, value) = 0.05 + 0.87 * place, _SHADES[variant]
    value *= 1 - 0.2 * (0.12 < hue < 0.53)  # Yellows and greens look lighter than they are.
    return QtGui.QColor.fromHsvF(hue, saturation, value)


def warning_lines(status: Status) -> list[str]:
    # Not wrapped by the label, which would make the window scroll.
    return [line for warning in status.warnings for line in textwrap.wrap(warning, 70)]


def delivered(neighbor: Neighbor) -> str:
    return "" if neighbor.delivery_rate is None else f", {neighbor.delivery_rate:.0%} delivered"
