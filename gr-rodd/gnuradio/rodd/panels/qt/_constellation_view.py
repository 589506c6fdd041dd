"""The wide profile's constellations."""

from __future__ import annotations

import pyqtgraph
from gnuradio.rodd._block import Block
from gnuradio.rodd._constellation import Constellation
from gnuradio.rodd._pmts import (
    Pmt,
    read_status,
)
from PyQt5 import QtCore, QtWidgets

from rodd.receive.status import Neighbor, Status

from ._common import color_of, delivered, panel, warning_lines

_UNDECODED = "#999999"
_CONSTELLATION_COLUMNS, _MOST_CONSTELLATIONS = 4, 8
_CONSTELLATION_REACH = 1.7  # The cells have unit power.
_MOST_POINTS = 3000


class constellation_view(Block):
    """Each neighbour's latest wide frame and its rate, from a transceiver's `constellation` and `status`."""

    def __init__(self, title: str = "Constellations") -> None:
        Block.__init__(self, "constellation_view")
        self._status = Status("searching")
        self._latest: dict[int, Constellation] = {}
        self._view = pyqtgraph.GraphicsLayoutWidget()
        self._view.setMinimumSize(640, 340)
        self.plots: dict[int, pyqtgraph.PlotItem] = {}
        self.legend = QtWidgets.QLabel()
        self.legend.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.widget = panel(title, 250, self._draw, self._view, self.legend)
        self.add_input("constellation", self._note_constellation)
        self.add_input("status", self._note_status)

    def _note_constellation(self, message: Pmt) -> None:
        constellation = Constellation.read(message)
        self._latest[constellation.source] = constellation

    def _note_status(self, message: Pmt) -> None:
        self._status = read_status(message)[1]
        for address in self._latest.keys() - {one.address for one in self._status.neighbors}:
            del self._latest[address]

    def _draw(self) -> None:
        status = self._status
        shown = sorted(status.neighbors, key=lambda one: one.address)[:_MOST_CONSTELLATIONS]
        if (addresses := [one.address for one in shown]) != list(self.plots):
            self._view.clear()
            self.plots = {address: self._add_plot(place) for place, address in enumerate(addresses)}
        for neighbor in shown:
            self._draw_one(neighbor, self._latest.get(neighbor.address))
        state = status.state + ("" if status.rate is None else f", sending at {status.rate / 1e3:.0f} kbit/s")
        if hidden := len(status.neighbors) - len(shown):
            state += f"; {hidden} more neighbours are not shown"
        self.legend.setText("\n".join([state, *warning_lines(status)]))

    def _add_plot(self, place: int) -> pyqtgraph.PlotItem:
        plot = self._view.addPlot(*divmod(place, _CONSTELLATION_COLUMNS))
        reach = -_CONSTELLATION_REACH, _CONSTELLATION_REACH
        plot.setAspectLocked()
        plot.setRange(xRange=reach, yRange=reach, padding=0)
        plot.addItem(pyqtgraph.ScatterPlotItem(pen=None, size=2))
        return plot

    def _draw_one(self, neighbor: Neighbor, constellation: Constellation | None) -> None:
        plot, color = self.plots[neighbor.address], color_of(neighbor.address)
        rate = "no wide signal" if neighbor.rate is None else f"{neighbor.rate / 1e3:.0f} kbit/s"
        plot.setTitle(f'<b style="color: {color}">radio {neighbor.address}</b>: {rate}')
        modulation = "no data yet"
        if constellation:
            name = "QPSK" if constellation.bits == 2 else f"{1 << constellation.bits}-QAM"
            modulation = f"{name}, code rate {constellation.code_rate:.2f}"
            points = constellation.points()[:_MOST_POINTS]
            brush = color if constellation.decoded else _UNDECODED
            plot.items[0].setData(points.real, points.imag, brush=brush)
        plot.setLabel("bottom", f"{modulation}<br>SNR {neighbor.snr_db:.0f} dB{delivered(neighbor)}")
        plot.getAxis("bottom").setHeight(60)
