"""Qt displays. A block's thread only stores what arrives; a timer on the GUI thread draws it."""

from __future__ import annotations

import html
import math
import textwrap
from collections import deque
from collections.abc import Callable

import numpy as np
from gnuradio.rodd._block import Block
from gnuradio.rodd._constellation import Constellation
from gnuradio.rodd._pmts import (
    Pmt,
    pdu,
    read_packet,
    read_payload,
    read_receipt,
    read_status,
    read_status_time,
)
from gnuradio.rodd._scope import Scope
from PyQt5 import QtCore, QtGui, QtWidgets

# isort: split
import pyqtgraph  # after PyQt5, so that it takes the Qt that GNU Radio uses

from rodd.console.text import describe_miss, escape
from rodd.errors import RoddError
from rodd.link.packets import check_payload
from rodd.profile import Profile
from rodd.receive.status import Neighbor, Status

_CHAT_LINES = 2000
_MOST_CURVES = 12
_TALLEST_TABLE = 320  # pixels; past that it scrolls
_HISTORY = 300  # statuses, at ten a second
_COLORS = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#17becf")
_ERASED = (214, 39, 40, 50)
_UNDECODED = "#999999"
_CONSTELLATION_COLUMNS, _MOST_CONSTELLATIONS = 4, 8
_CONSTELLATION_REACH = 1.7  # The cells have unit power.
_MOST_POINTS = 3000

# Its clean-up at exit takes hold of every object, even a tuple that a block's thread is still building,
# and that thread then fails.
pyqtgraph.setConfigOptions(background="w", foreground="k", exitCleanup=False)


def _panel(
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


class chat_box(Block):
    """Ports in: a transceiver's `received`, `refused` and `receipts`. Out: `send`."""

    def __init__(self, title: str = "Chat") -> None:
        Block.__init__(self, "chat_box")
        self._unshown: deque[str] = deque(maxlen=_CHAT_LINES)
        self.log = QtWidgets.QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(_CHAT_LINES)
        self.entry = QtWidgets.QLineEdit()
        self.entry.setPlaceholderText("Type a line and press Enter")
        self.entry.returnPressed.connect(self._send)
        self.widget = _panel(title, 100, self._draw, self.log, self.entry)
        self.add_input("received", self._note_packet)
        self.add_input(
            "refused", lambda notice: self._unshown.append(f"not sent: {escape(read_payload(notice))}")
        )
        self.add_input("receipts", self._note_receipt)
        self.add_outputs("send")

    def _note_receipt(self, message: Pmt) -> None:
        _, receipt = read_receipt(message)
        if text := describe_miss(receipt):
            self._unshown.append(text)

    def _note_packet(self, message: Pmt) -> None:
        packet = read_packet(message)[1]
        self._unshown.append(f"{packet.source}: {escape(packet.payload)}")

    def _send(self) -> None:
        if not (payload := self.entry.text().encode(errors="replace")):
            return
        try:
            self.publish("send", pdu({}, check_payload(payload)))
        except RoddError as error:
            self._unshown.append(f"not sent: {error}")
        else:
            self._unshown.append(f"> {escape(payload)}")
            self.entry.clear()

    def _draw(self) -> None:
        while self._unshown:
            self.log.appendPlainText(self._unshown.popleft())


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
        self.widget = _panel(title, 500, self._draw, self._plot, self.legend)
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
                self._curves[address] = self._plot.plot(pen=_color(address), connect="finite")
            decibels = [20 * math.log10(gain[address]) if gain.get(address) else math.nan for gain in gains]
            self._curves[address].setData([time for time, _ in history], decibels)
        lines = [f"<b>{status.state}</b>", *map(_describe, sorted(shown, key=lambda one: one.address))]
        lines += [f"and {hidden} more neighbours, which fare better"] * bool(hidden)
        lines += map(html.escape, _warning_lines(status))
        self.legend.setText("<br>".join(lines))


def _color(address: int) -> str:
    return _COLORS[address % len(_COLORS)]


def _warning_lines(status: Status) -> list[str]:
    # Not wrapped by the label, which would make the window scroll.
    return [line for warning in status.warnings for line in textwrap.wrap(warning, 70)]


def _delivered(neighbor: Neighbor) -> str:
    return "" if neighbor.delivery_rate is None else f", {neighbor.delivery_rate:.0%} delivered"


def _describe(neighbor: Neighbor) -> str:
    return (
        f'<b style="color: {_color(neighbor.address)}">radio {neighbor.address}</b> '
        f"SNR {neighbor.snr_db:.0f} dB, offset {neighbor.frequency_offset:+.0f} Hz{_delivered(neighbor)}"
    )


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
        self.widget = _panel(title, 250, self._draw, self._view, self.legend)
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
        self.legend.setText("\n".join([state, *_warning_lines(status)]))

    def _add_plot(self, place: int) -> pyqtgraph.PlotItem:
        plot = self._view.addPlot(*divmod(place, _CONSTELLATION_COLUMNS))
        reach = -_CONSTELLATION_REACH, _CONSTELLATION_REACH
        plot.setAspectLocked()
        plot.setRange(xRange=reach, yRange=reach, padding=0)
        plot.addItem(pyqtgraph.ScatterPlotItem(pen=None, size=2))
        return plot

    def _draw_one(self, neighbor: Neighbor, constellation: Constellation | None) -> None:
        plot, color = self.plots[neighbor.address], _color(neighbor.address)
        rate = "no wide signal" if neighbor.rate is None else f"{neighbor.rate / 1e3:.0f} kbit/s"
        plot.setTitle(f'<b style="color: {color}">radio {neighbor.address}</b>: {rate}')
        modulation = "no data yet"
        if constellation:
            name = "QPSK" if constellation.bits == 2 else f"{1 << constellation.bits}-QAM"
            modulation = f"{name}, code rate {constellation.code_rate:.2f}"
            points = constellation.points()[:_MOST_POINTS]
            brush = color if constellation.decoded else _UNDECODED
            plot.items[0].setData(points.real, points.imag, brush=brush)
        plot.setLabel("bottom", f"{modulation}<br>SNR {neighbor.snr_db:.0f} dB{_delivered(neighbor)}")
        plot.getAxis("bottom").setHeight(60)


class waveform_view(Scope):
    """A frame as one radio sent and received it, with the slots that it erased shaded."""

    def __init__(self, title: str = "Waveforms", profile: Profile | str = "bench") -> None:
        Scope.__init__(self, profile)
        view = pyqtgraph.GraphicsLayoutWidget()
        view.setMinimumSize(860, 380)
        self._sent_plot = view.addPlot(0, 0, title="Waiting for the radios to lock")
        self._heard_plot = view.addPlot(1, 0, title=" ", labels={"bottom": "slot"})
        view.ci.layout.setRowStretchFactor(0, 1)
        view.ci.layout.setRowStretchFactor(1, 2)
        self._heard_plot.setXLink(self._sent_plot)
        self._curves, self._shades = [], []
        for plot, label, (low, high), color in (
            (self._sent_plot, "amplitude", (0, 1), _COLORS[3]),
            (self._heard_plot, "dB of full scale", (-70, 5), _COLORS[0]),
        ):
            plot.setLabel("left", label)
            plot.getAxis("left").setWidth(55)
            plot.setYRange(low, high)
            self._shades.append(
                pyqtgraph.BarGraphItem(x0=[0], width=0, y0=low, y1=high, brush=_ERASED, pen=(0, 0, 0, 0))
            )
            plot.addItem(self._shades[-1])
            self._curves.append(plot.plot(pen=color))
        self.widget = _panel(title, 500, self._draw, view)

    def _draw(self) -> None:
        if not (trace := self.trace()):
            return
        erased = np.flatnonzero(trace.erased)
        for curve, shade, values in zip(
            self._curves, self._shades, (trace.sent, trace.received_db), strict=True
        ):
            curve.setData(trace.slots, values)
            shade.setOpts(x0=erased if len(erased) else [0], width=min(len(erased), 1))
        self._sent_plot.setTitle(f"Sent in frame {trace.frame}")
        others = ", ".join(map(str, trace.neighbors[:_MOST_CURVES])) + ", ..." * (
            len(trace.neighbors) > _MOST_CURVES
        )
        self._heard_plot.setTitle(
            f"Received: its own echo, in the shaded slots that it erases, and radios {others}"
        )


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
        self.widget = _panel(title, 500, self._draw, self._scroller)
        self.add_input("score", self._note_score)

    def _draw(self) -> None:
        self.label.setText(self._text)
        size = self.label.sizeHint()
        self._scroller.setMinimumSize(size.width() + 20, min(size.height(), _TALLEST_TABLE))

    def _note_score(self, message: Pmt) -> None:
        self._text = read_payload(message).decode(errors="replace")
