"""Carries datagrams between a network interface and a radio."""

from __future__ import annotations

import errno
import select
import threading
from collections import deque
from collections.abc import Callable

from rodd.errors import QueueFullError, RoddError
from rodd.host.ip import MAX_DATAGRAM, Datagram, unwrap, wrap
from rodd.host.ip_queue import FairQueue
from rodd.host.station import Station
from rodd.host.tun.device import TunDevice
from rodd.host.tun.routes import Routes

_BUSY_POLL_SECONDS, _IDLE_POLL_SECONDS = 0.01, 0.1
# Far above the air's rate, yet a flood leaves the radio's threads their share of the interpreter.
_MOST_READS_A_SECOND = 3000
_READS_AT_ONCE = 32
_GONE = (errno.EBADFD, errno.EFAULT, errno.ENODEV)  # deleted, or on its way to another namespace


class Tunnel:
    """Runs on a thread of its own for the length of a `with`, or until `failure` is set.

    The radio's queue is first come, first served, so it is given only the `lead` seconds of data that it may
    take at one go. The rest waits here. `clock` gives the seconds of air so far.
    """

    def __init__(
        self,
        device: TunDevice,
        radio: Station,
        lead: float,
        clock: Callable[[], float],
        notice: Callable[[str], None],
    ) -> None:
        self._device, self._radio, self._clock, self._notice = device, radio, clock, notice
        self._lead = lead + _BUSY_POLL_SECONDS
        self._routes = Routes(device)
        self._queue = FairQueue()
        self._handed_over: deque[int] = deque()  # sizes of those that the radio may still hold
        self._told: set[str] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tunnel", daemon=True)
        self._sent = self._received = self._refused = 0
        self.failure: Exception | None = None

    def __enter__(self) -> Tunnel:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def summary(self) -> str:
        dropped = self._queue.dropped + self._refused
        return (
            f"{self._device.name}: datagrams sent {self._sent}, received {self._received}, dropped {dropped}"
        )

    def deliver(self, payload: bytes) -> bool:
        """Take a received packet's payload if it is IP, and say whether it was. It never waits or raises."""
        if (found := unwrap(payload)) is None:
            return False
        datagram, gateway = found
        try:
            wanted = self._routes.is_for_us(datagram.destination, gateway)
        except OSError as error:
            self._tell_of_routes(error)
            wanted = True
        if wanted:
            self._write(datagram)
        return True

    def _write(self, datagram: Datagram) -> None:
        name = self._device.name
        try:
            self._device.write(datagram.data)
        except OSError as error:
            down = f"it is down; run `sudo ip link set {name} up`"
            if error.errno not in _GONE:
                self._tell_once(
                    f"{name} drops what arrives: {down if error.errno == errno.EIO else error.strerror}"
                )
        else:
            self._received += 1

    def _run(self) -> None:
        readable = select.poll()
        readable.register(self._device, select.POLLIN)
        try:
            while not self._stopping.is_set():
                readable.poll(1000 * (_BUSY_POLL_SECONDS if self._queue.size else _IDLE_POLL_SECONDS))
                count = self._read()
                if self._queue.size:
                    self._feed()
                self._stopping.wait(count / _MOST_READS_A_SECOND)
        except OSError as error:
            cause = "it was deleted" if error.errno in _GONE else error.strerror
            self.failure = RoddError(f"lost the interface {self._device.name}: {cause}")
        except Exception as error:
            self.failure = error

    def _read(self) -> int:
        for count in range(_READS_AT_ONCE):
            if (data := self._device.read()) is None:
                return count
            if len(data) > MAX_DATAGRAM:
                self._refused += 1
                self._tell_once(
                    f"{self._device.name} drops datagrams of over {MAX_DATAGRAM} bytes: lower its MTU to that"
                )
            elif datagram := Datagram.parse(data):
                self._queue.put(datagram, self._clock())
        return _READS_AT_ONCE

    def _feed(self) -> None:
        status = self._radio.status()
        bytes_a_second = (status.rate or 0) / 8
        self._queue.trim(self._clock())
        while len(self._handed_over) > status.queued:
            self._handed_over.popleft()
        sends = status.locked and self._radio.address is not None
        while sends and self._queue.size and self._in_radio() <= self._lead * bytes_a_second:
            self._send(self._queue.take())

    def _in_radio(self) -> int:
        """Bytes that it surely still holds: the first packet may be all but gone."""
        return sum(self._handed_over) - self._handed_over[0] if self._handed_over else 0

    def _send(self, datagram: Datagram) -> None:
        try:
            gateway = self._routes.gateway(datagram.destination)
        except OSError as error:
            self._tell_of_routes(error)
            gateway = b""
        try:
            self._radio.send(payload := wrap(datagram, gateway))
        except QueueFullError:
            self._refused += 1
        else:
            self._handed_over.append(len(payload))
            self._sent += 1

    def _tell_of_routes(self, error: OSError) -> None:
        if error.errno in _GONE:
            return
        self._tell_once(
            f"cannot read the routes of {self._device.name} ({error.strerror}), so it ignores gateways and "
            "takes in all that it overhears; in another namespace that needs CAP_SYS_ADMIN"
        )

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._notice(text)
