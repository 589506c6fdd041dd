"""Packets as text, and a line to type into."""

from __future__ import annotations

from collections import deque

from gnuradio.rodd._block import Block
from gnuradio.rodd._pmts import (
    Pmt,
    only_says_it_left,
    pdu,
    read_packet,
    read_payload,
    read_receipt,
)
from PyQt5 import QtWidgets

from rodd.console.text import describe_miss, escape
from rodd.errors import RoddError
from rodd.link.packets import check_payload

from ._common import panel

_CHAT_LINES = 2000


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
        self.widget = panel(title, 100, self._draw, self.log, self.entry)
        self.add_input("received", self._note_packet)
        self.add_input(
            "refused", lambda notice: self._unshown.append(f"not sent: {escape(read_payload(notice))}")
        )
        self.add_input("receipts", self._note_receipt)
        self.add_outputs("send")

    def _note_receipt(self, message: Pmt) -> None:
        _, receipt = read_receipt(message)
        if (text := describe_miss(receipt)) and not only_says_it_left(message):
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
