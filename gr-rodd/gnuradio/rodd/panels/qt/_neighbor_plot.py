"""The neighbours' gains over time."""

from __future__ import annotations

import html
import math
from collections import deque

import pyqtgraph
from gnuradio.rodd._block import Block
from gnuradio.rodd._pmts import (
    read_status,
    read_status_time,
)
from PyQt5 import QtCore, QtWidgets

from rodd.receive.status import Neighbor, Status

from ._common import color_of, delivered, panel, warning_lines

_MOST_CURVES = 12
_HISTORY = 300  # statuses, at ten a second


class neighbor_plot(Block):
    """Each neighbour's gain against air time, from a `status` port."""

    def __init__(self, title: str = "Neighbours") -> None:
        Block.__init__(self, "neighbor_plot")
        self._history: deque[tuple[float, Status]] = deque(maxlen=_HISTORY)
        self._plot = pyqtgraph.PlotWidget(
            labels={"left": "gain, dB of full scale", "bottom": "seconds of air"}
        )
        self._plot.setMinimumSize(420, 200)
        self._plot.showGrid(y=True, alpha=0.2)
        self._plot.setYRange(-70, 0)
        self._curves: dict[int, pyqtgraph.PlotDataItem] = {}
        self.legend = QtWidgets.QLabel()
        self.legend.setTextFormat(QtCore.Qt.TextFormat.RichText)
        self.widget = panel(title, 500, self._draw, self._plot, self.legend)
        self.add_input(
            "status", lambda status: self._history.append((read_status_time(status), read_status(status)[1]))
        )

    def _draw(self) -> None:
        if not (history := self._history.copy()):
            return
        gains = [{one.address: abs(one.gain) for one in status.neighbors} for _, status in history]
        status = history[-1][1]
        # In a crowd, those that fare worst.
        shown = sorted(status.neighbors, key=lambda one: (one.delivery_rate or 0, one.snr_db))[:_MOST_CURVES]
        hidden = len(status.neighbors) - len(shown)
        addresses = {one.address for one in shown} if hidden else set().union(*gains)
        for address in self._curves.keys() - addresses:
            self._plot.removeItem(self._curves.pop(address))
        for address in addresses:
            if address not in self._curves:
                self._curves[address] = self._plot.plot(pen=color_of(address), connect="finite")
            decibels = [20 * math.log10(gain[address]) if gain.get(address) else math.nan for gain in gains]
            self._curves[address].setData([time for time, _ in history], decibels)
        lines = [f"<b>{status.state}</b>", *map(_describe, sorted(shown, key=lambda one: one.address))]
        lines += [f"and {hidden} more neighbours, which fare better"] * bool(hidden)
        lines += map(html.escape, warning_lines(status))
        self.legend.setText("<br>".join(lines))


def _describe(neighbor: Neighbor) -> str:
    return (
        f'<b style="color: {color_of(neighbor.address)}">radio {neighbor.address}</b> '
        f"SNR {neighbor.snr_db:.0f} dB, offset {neighbor.frequency_offset:+.0f} Hz{delivered(neighbor)}"
    )
