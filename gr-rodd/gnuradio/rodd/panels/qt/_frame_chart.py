"""The Decoder View's drawing: slots run across on the left, rounds on the right, and neighbours down."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from gnuradio.rodd._decoded_frame import DecodedFrame
from numpy.typing import ArrayLike, NDArray
from PyQt5.QtCore import QEvent, QPointF, QRectF, Qt
from PyQt5.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt5.QtWidgets import QSizePolicy, QWidget

from ._common import ERASED, color_of, shade

_INK, _GREY, _RULE, _STRIPE = map(QColor, ("#222222", "#777777", "#dddddd", "#f5f5f5"))
_LEFT, _RIGHT, _CENTRE = (
    int(side) | int(Qt.AlignmentFlag.AlignVCenter) | int(Qt.TextFlag.TextDontClip)
    for side in (Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight, Qt.AlignmentFlag.AlignHCenter)
)
_FLOOR_DB = -10.0
_FEWEST_ROUNDS = 4  # on the axis, so that it seldom changes
_SMALLEST_TEXT = 9  # pixels
_DISTINCT_COLORS = 8
_SIGNED_ROW = 18  # pixels: a lower row has no room to show signs
_FAINT = 45  # opacity, of 255


class FrameChart(QWidget):
    """Pointing at a neighbour's row picks it out everywhere."""

    def __init__(self) -> None:
        super().__init__()
        self.frame: DecodedFrame | None = None
        self._pointer: float | None = None
        self.setMinimumSize(760, 380)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        self.setMouseTracking(True)

    def show_frame(self, frame: DecodedFrame | None) -> None:
        self.frame = frame
        self.update()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._point_at(event.y())

    def leaveEvent(self, event: QEvent) -> None:
        self._point_at(None)

    def _point_at(self, y: float | None) -> None:
        before, self._pointer = self._pointer, y
        if self.frame:
            areas = _Areas(QRectF(self.rect()), len(self.frame.addresses))
            if areas.row_at(before) != areas.row_at(y):
                self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("white"))
            if self.frame:
                areas = _Areas(QRectF(self.rect()), len(self.frame.addresses))
                _Drawing(painter, areas, self.frame, areas.row_at(self._pointer)).draw()


class _Areas:
    """Where each part goes. All is measured in `em`, the text's height, which grows for a projector."""

    def __init__(self, whole: QRectF, neighbors: int) -> None:
        self.em = em = max(min(whole.width() / 80, whole.height() / 40), 11)
        free = whole.height() - 9.4 * em  # less three headings and the axis
        self.row_height = min(max(0.64 * free / neighbors, 0), 3.2 * em, free / 7)
        rows = self.row_height * neighbors
        heights = 0.62 * (free - rows), rows, 0.38 * (free - rows)
        tops = 2.2 * em * np.arange(1, 4) + np.cumsum((0, *heights[:2]))
        left, rounds = 8.6 * em, max(0.17 * whole.width(), 13 * em)
        slots = whole.width() - left - rounds - 6.2 * em
        self.received, self.codewords, self.residual = (
            QRectF(left, top, slots, height) for top, height in zip(tops, heights, strict=True)
        )
        self.curves, self.bars, self.falling = (
            QRectF(whole.width() - rounds - em, top, rounds, height)
            for top, height in zip(tops, heights, strict=True)
        )

    def row(self, index: int, area: QRectF) -> QRectF:
        return QRectF(area.left(), area.top() + index * self.row_height, area.width(), self.row_height)

    def row_at(self, y: float | None) -> int | None:
        if y is None or not self.codewords.top() <= y < self.codewords.bottom():
            return None
        return int((y - self.codewords.top()) / self.row_height)


class _Drawing:
    def __init__(self, painter: QPainter, areas: _Areas, frame: DecodedFrame, picked: int | None) -> None:
        self._painter, self._areas, self._frame, self._em = painter, areas, frame, areas.em
        self._picked = picked
        self._colors = _colors(frame.addresses.tolist())
        for row, color in enumerate(self._colors):
            color.setAlpha(255 if picked in (None, row) else _FAINT)
        self._slots, self._rounds = len(frame.erased), max(len(frame.confidences), _FEWEST_ROUNDS)
        self._heard = np.flatnonzero(~frame.erased)
        highest = frame.received_db[self._heard].max(initial=frame.pulses_db.max(initial=20))
        self._top_db = 10 * math.ceil(highest / 10)

    def draw(self) -> None:
        areas = self._areas
        for row in range(0, len(self._colors), 2):
            self._painter.fillRect(areas.row(row, areas.codewords.united(areas.bars)), _STRIPE)
        erased = np.flatnonzero(self._frame.erased)
        for area in (areas.received, areas.codewords, areas.residual):
            self._bars(area, self._slots, erased, 0, 1, QColor(*ERASED), width=1)
        self._received()
        self._codewords()
        self._residual()
        self._confidences()

    def _received(self) -> None:
        area, frame = self._areas.received, self._frame
        self._heading(area, "Received", "black: each slot's level; colours: the pulses in it; pink: erased")
        self._level_axis(area, self._top_db)
        # Weaker pulses go in front of stronger ones, and the picked neighbour's in front of all.
        loudest = frame.pulses_db.max(axis=1)
        for row in sorted(range(len(loudest)), key=lambda row: (row == self._picked, -loudest[row])):
            on = np.flatnonzero((frame.codewords[row] != 0) & ~frame.erased)
            self._bars(
                area, self._slots, on, 0, _share(frame.pulses_db[row, on], self._top_db), self._colors[row]
            )
        level, half = _share(frame.received_db[self._heard], self._top_db), 0.1 * self._em / area.height()
        self._bars(area, self._slots, self._heard, level - half, level + half, _INK, width=1)

    def _codewords(self) -> None:
        areas, frame, em = self._areas, self._frame, self._em
        area = areas.codewords
        signed = areas.row_height >= _SIGNED_ROW
        self._heading(area, "Decoded codewords", "up is +1, down is \N{MINUS SIGN}1" if signed else "")
        self._text(area.left() - 0.5 * em, area.top() - 0.9 * em, "SNR", _RIGHT, _GREY)
        self._text(area.right() + 4.2 * em, area.top() - 0.9 * em, "message", _RIGHT, _GREY)
        size = min(max(areas.row_height - 1, _SMALLEST_TEXT), em)
        labelled_every = math.ceil(_SMALLEST_TEXT / areas.row_height)
        for row, (codeword, color) in enumerate(zip(frame.codewords, self._colors, strict=True)):
            line, on = areas.row(row, area), np.flatnonzero(codeword)
            middle = line.center().y()
            if signed:
                self._rule(line, middle, _RULE)
                self._bars(line, self._slots, on, 0.5, 0.5 + 0.47 * codeword[on], color)
            else:
                self._bars(line, self._slots, on, 0.05, 0.95, color)
            if row == self._picked or not row % labelled_every:
                message = str(frame.messages[row]) + "?" * (not frame.reported[row]) if len(on) else "none"
                self._text(0.4 * em, middle, f"radio {frame.addresses[row]}", _LEFT, color, size, bold=True)
                self._text(area.left() - 0.5 * em, middle, f"{frame.snr_db[row]:.0f} dB", _RIGHT, _GREY, size)
                self._text(area.right() + 4.2 * em, middle, message, _RIGHT, color, size, bold=True)

    def _residual(self) -> None:
        areas, frame = self._areas, self._frame
        # To the same scale as what was received, unless it is too large for that.
        to_scale = _FLOOR_DB + (self._top_db - _FLOOR_DB) * areas.residual.height() / areas.received.height()
        top_db = frame.residual_db.max(initial=to_scale)
        self._heading(areas.residual, "Residual", "what is left when those codewords are subtracted")
        self._level_axis(areas.residual, top_db)
        levels = _share(frame.residual_db[self._heard], top_db)
        self._bars(areas.residual, self._slots, self._heard, 0, levels, _GREY)
        self._count_axis(areas.residual, self._slots, 0, "slot")

        top_db = frame.noise_estimates_db.max(initial=top_db)
        self._heading(areas.falling, "Noise estimate", "")
        self._level_axis(areas.falling, top_db, named=False)
        levels = _share(frame.noise_estimates_db, top_db)
        self._bars(areas.falling, self._rounds, np.arange(len(levels)), 0, levels, _GREY)
        self._count_axis(areas.falling, self._rounds, 1, "round")

    def _confidences(self) -> None:
        areas, painter, confidences = self._areas, self._painter, self._frame.confidences
        area, rounds = areas.curves, np.arange(len(confidences))
        self._heading(area, "Confidence", "by round")
        self._heading(areas.bars, "Confidence", "0 to 1")
        for share in (0, 0.5, 1):
            self._rule(area, y := area.bottom() - share * area.height(), _RULE)
            self._text(area.left() - 0.5 * self._em, y, f"{share:g}", _RIGHT, _GREY)
        for row, color in enumerate(self._colors):
            line, pitch = areas.row(row, areas.bars), areas.bars.width() / self._rounds
            height = min(0.8 * line.height(), 1.2 * self._em)
            for place, confidence in enumerate(confidences[:, row].tolist()):
                box = QRectF(
                    line.left() + (place + 0.1) * pitch, line.center().y() - height / 2, 0.8 * pitch, height
                )
                painter.fillRect(box, _RULE)
                box.setWidth(confidence * box.width())
                painter.fillRect(box, color)
        painter.setRenderHint(QPainter.Antialiasing)
        # Before the first round, nothing is known of any message.
        xs = area.left() + np.append(0, rounds + 0.5) * area.width() / self._rounds
        for row, color in enumerate(self._colors):
            ys = area.bottom() - np.append(0, confidences[:, row]) * area.height()
            painter.setPen(QPen(color, self._em / 8))
            painter.drawPolyline(QPolygonF(map(QPointF, xs, ys)))

    def _bars(
        self, area: QRectF, count: int, places: NDArray[np.intp], low: ArrayLike, high: ArrayLike,
        color: QColor, width: float = 0.8,
    ) -> None:  # fmt: skip
        """At these of `count` places across the area. `low` and `high` are shares of its height."""
        pitch = area.width() / count
        lefts = np.round(area.left() + (places + (1 - width) / 2) * pitch)
        rights = np.round(area.left() + (places + 1) * pitch) if width == 1 else lefts + int(width * pitch)
        ends = area.bottom() - area.height() * np.sort(np.broadcast_arrays(low, high, places)[:2], axis=0)
        boxes: Iterable[QRectF] = map(
            QRectF, lefts, ends[1], np.maximum(rights - lefts, 1), ends[0] - ends[1]
        )
        for box in boxes:
            self._painter.fillRect(box, color)

    def _level_axis(self, area: QRectF, top_db: float, named: bool = True) -> None:
        step = 10 * math.ceil(1.3 * self._em * (top_db - _FLOOR_DB) / area.height() / 10)
        for level in range(0, int(top_db) + 1, step):
            y = area.bottom() - float(_share(level, top_db)) * area.height()
            self._rule(area, y, _RULE if level else _GREY)
            label = f"{level:+} dB" if level else "noise"
            self._text(
                area.left() - 0.5 * self._em, y, label if named or not level else f"{level:+}", _RIGHT, _GREY
            )

    def _count_axis(self, area: QRectF, count: int, first: int, name: str) -> None:
        room = area.width() / (1.2 * self._em * len(str(count)) + 0.4 * self._em)
        step = next(
            step * 10**power
            for power in range(5)
            for step in (1, 2, 5)
            if count / step / 10**power <= min(room, 14)
        )
        self._rule(area, area.bottom(), _GREY)
        for number in range(step * first, count + first, step):
            x = area.left() + (number - first + 0.5) * area.width() / count
            self._text(x, area.bottom() + 0.8 * self._em, str(number), _CENTRE, _GREY)
        self._text(area.center().x(), area.bottom() + 1.9 * self._em, name, _CENTRE, _INK)

    def _heading(self, area: QRectF, title: str, note: str) -> None:
        y = area.top() - 0.9 * self._em
        end = self._text(area.left(), y, title, _LEFT, _INK, bold=True)
        self._text(end + 0.7 * self._em, y, note, _LEFT, _GREY)

    def _rule(self, area: QRectF, y: float, color: QColor) -> None:
        self._painter.fillRect(QRectF(area.left(), y - 0.5, area.width(), 1), color)

    def _text(
        self, x: float, y: float, text: str, align: int, color: QColor, size: float = 0,
        bold: bool = False,
    ) -> float:  # fmt: skip
        """Placed against this point. Returns where it ends."""
        font = self._painter.font()
        font.setPixelSize(int(0.92 * (size or self._em) + 0.5))
        font.setBold(bold)
        self._painter.setFont(font)
        self._painter.setPen(color)
        box = QRectF(x, y, 0, 0)
        return float(self._painter.drawText(box, align, text).right())


def _colors(addresses: list[int]) -> list[QColor]:
    """Each radio's usual one. A crowd's would look alike, so it gets a spectrum, in order of strength."""
    if len(addresses) <= _DISTINCT_COLORS:
        return [QColor(color_of(address)) for address in addresses]
    return [shade(place, row % 2) for row, place in enumerate(np.linspace(0, 1, len(addresses)))]


def _share(level_db: ArrayLike, top_db: float) -> NDArray[np.float64]:
    return np.clip((np.asarray(level_db) - _FLOOR_DB) / (top_db - _FLOOR_DB), 0, 1)
