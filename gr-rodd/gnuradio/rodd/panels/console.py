"""The front end of `rodd node` as a block: chat on the standard streams, KISS and the live table."""

from __future__ import annotations

import atexit
import contextlib
import threading
from collections.abc import Hashable

from gnuradio.rodd._block import Block
from gnuradio.rodd._pmts import Pmt, only_says_it_left, pdu, read_packet, read_receipt, read_status

from rodd.console import FrontEnd
from rodd.errors import InputError, QueueFullError
from rodd.link.packets import check_payload
from rodd.receive.status import Status

_MAX_QUEUED = 8  # Few enough of the longest packets to fit a transceiver's queue.


class console(Block):
    """Ports in: a transceiver's `received`, `status` and `receipts`. Out: `send`.

    Args:
        address: That transceiver's.
        kiss_port: Serve KISS over TCP on this port of 127.0.0.1.
        kiss_pty: Serve KISS on a serial port, linked at this path.
    """

    def __init__(
        self, address: int | None, kiss_port: int | None = None, kiss_pty: str | None = None
    ) -> None:
        Block.__init__(self, "console")
        self.address = address
        self._status = Status("searching")
        self._unreported = 0
        self._counting = threading.Lock()
        self._started = False
        self.add_input("received", self._deliver)
        self.add_input("status", self._note_status)
        self.add_input("receipts", self._report)
        self.add_outputs("send")
        # Opened here because an error in start() would be lost on the block's thread.
        stack = contextlib.ExitStack()
        self._front = stack.enter_context(FrontEnd([self], kiss_port, kiss_pty=kiss_pty))
        atexit.register(stack.close)

    def wait_of(self, flow: Hashable) -> float:
        return 0.0  # Its few places in the queue hold a client back soon enough.

    def send(self, payload: bytes, flow: Hashable = None) -> None:
        if self.address is None:
            raise InputError("this radio only listens")
        with self._counting:
            # A message port cannot push back, and loses what is published before the flowgraph starts.
            if not self._started or self._status.queued + self._unreported >= _MAX_QUEUED:
                raise QueueFullError("the transmit queue is full")
            self.publish("send", pdu({}, check_payload(payload)))
            self._unreported += 1

    def status(self) -> Status:
        return self._status

    def _deliver(self, message: Pmt) -> None:
        self._front.deliver(0, read_packet(message)[1])

    def _report(self, message: Pmt) -> None:
        receipt = read_receipt(message)[1]
        if not only_says_it_left(message):
            self._front.report(0, receipt)

    def _note_status(self, message: Pmt) -> None:
        status = read_status(message)[1]
        with self._counting:
            self._status, self._unreported, self._started = status, 0, True
