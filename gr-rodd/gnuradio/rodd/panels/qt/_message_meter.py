"""How many of each neighbour's test messages arrive."""

from __future__ import annotations

import html
import threading
from collections import deque
from typing import NamedTuple

import numpy as np
from gnuradio.rodd._block import Block
from gnuradio.rodd._pmts import Pmt, read_pdu, read_status
from PyQt5 import QtCore, QtWidgets

from rodd.errors import InputError
from rodd.profile import Profile
from rodd.receive.status import Neighbor, Status
from rodd.receive.superframe import MIN_CONFIDENCE
from rodd.sim.traffic import message_for

from ._common import color_of, panel

_STATUSES = 20  # that it counts over, at ten a second
_MOST_LINES = 6


class _Count(NamedTuple):
    frames: int = 0
    right: int = 0
    wrong: int = 0


class message_meter(Block):
    """Ports in: a BP decoder's `superframes`, and its erasure receiver's `status`.

    A test message follows from its sender's address and its frame's number, so a receiver can mark it.
    """

    def __init__(self, title: str = "Test messages", profile: Profile | str = "bench") -> None:
        self._bits = Profile.parse(profile).bits
        Block.__init__(self, "message_meter")
        self._status = Status("searching")
        self._lock = threading.Lock()
        self._recent: deque[list[tuple[int, _Count]]] = deque([[]], maxlen=_STATUSES)
        self.label = QtWidgets.QLabel()
        self.label.setTextFormat(QtCore.Qt.TextFormat.RichText)
        self.label.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
        self.label.setWordWrap(True)
        self.widget = panel(title, 500, self._draw, self.label)
        self.add_input("superframes", self._mark)
        self.add_input("status", self._note_status)

    def counts(self) -> dict[int, _Count]:
        """By neighbour, over the last two seconds of air."""
        totals: dict[int, _Count] = {}
        with self._lock:
            for address, count in (entry for period in self._recent for entry in period):
                totals[address] = _Count(*map(sum, zip(totals.get(address, _Count()), count, strict=True)))
        return totals

    def _mark(self, message: Pmt) -> None:
        fields, messages = read_pdu(message)
        if not {"first_frame", "addresses", "confidence"} <= fields.keys():
            raise InputError("expected a PDU from a BP decoder's `superframes` port")
        if not (addresses := fields["addresses"].tolist()):
            return
        shape = len(addresses), -1
        rows = addresses, messages.reshape(shape), fields["confidence"].reshape(shape) >= MIN_CONFIDENCE
        for address, heard, reported in zip(*rows, strict=True):
            frames = range(fields["first_frame"], fields["first_frame"] + len(heard))
            right = heard == np.array([message_for(address, frame, self._bits) for frame in frames])
            count = _Count(len(heard), int((reported & right).sum()), int((reported & ~right).sum()))
            with self._lock:
                self._recent[-1].append((address, count))

    def _note_status(self, message: Pmt) -> None:
        self._status = read_status(message)[1]
        with self._lock:
            self._recent.append([])

    def _draw(self) -> None:
        status, counts = self._status, self.counts()

        def share(neighbor: Neighbor) -> float:
            count = counts.get(neighbor.address, _Count())
            return count.right / max(count.frames, 1)

        # In a crowd, those that fare worst.
        shown = sorted(status.neighbors, key=share)[:_MOST_LINES]
        lines = [f"<b>{html.escape(status.state)}</b>"]
        for one in sorted(shown, key=lambda one: one.address):
            lines.append(
                f'<b style="color: {color_of(one.address)}">radio {one.address}</b> at {one.snr_db:.0f} dB: '
                f"{share(one):.1%} right, {counts.get(one.address, _Count()).wrong} wrong"
            )
        if hidden := len(status.neighbors) - len(shown):
            lines.append(f"and {hidden} more neighbours, which fare no worse")
        self.label.setText("<br>".join([*lines, *map(html.escape, status.warnings)]))
