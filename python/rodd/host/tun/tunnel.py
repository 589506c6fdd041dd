"""Carries datagrams between a network interface and a radio."""

from __future__ import annotations

import errno
import threading
import time
from collections import OrderedDict
from collections.abc import Callable

from rodd._system import linux
from rodd.errors import RoddError
from rodd.host.ip import MAX_DATAGRAM, Datagram, Gatherer, unwrap, wrap
from rodd.host.tun.device import TunDevice
from rodd.host.tun.routes import Routes
from rodd.link.link import LinkLayer
from rodd.link.packets import Packet

_POLL_MILLISECONDS = 100
# Far above the air's rate, yet a flood leaves the radio's threads their share of the interpreter.
_MOST_READS_A_SECOND = 3000
_READS_AT_ONCE = 32
_REMEMBERED_SOURCES = 4096
_GONE = (linux.EBADFD, errno.EFAULT, errno.ENODEV)  # deleted, or on its way to another namespace


class Tunnel:
    """Runs on a thread of its own for the length of a `with`, or until `failure` is set.

    With `confirm`, a datagram is repaired for the neighbour from which its next hop was last heard.
    """

    def __init__(
        self, device: TunDevice, link: LinkLayer, notice: Callable[[str], None], confirm: bool = False
    ) -> None:
        self._device, self._link, self._notice, self._confirm = device, link, notice, confirm
        self._routes, self._fragments = Routes(device), Gatherer()
        self._heard_via: OrderedDict[bytes, int] = OrderedDict()  # by IP address
        self._told: set[str] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tunnel", daemon=True)
        self._offered = self._received = self._refused = 0
        self.failure: Exception | None = None

    def __enter__(self) -> Tunnel:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def summary(self) -> str:
        sent = max(self._offered - self._link.dropped, 0)
        dropped = self._link.dropped + self._fragments.dropped + self._refused
        return f"{self._device.name}: datagrams sent {sent}, received {self._received}, dropped {dropped}"

    def deliver(self, packet: Packet) -> bool:
        """Take a received packet if it is IP, and say whether it was. It never waits or raises."""
        if (found := unwrap(packet.payload)) is None:
            return False
        datagram, gateway = found
        try:
            wanted = self._routes.is_for_us(datagram, gateway)
        except OSError as error:
            self._tell_of_routes(error)
            wanted = True
        # A redirect says that two radios can talk directly, which Linux assumes of any two on one interface.
        if wanted and not datagram.is_redirect:
            self._note_source(datagram.source, packet)
            self._write(datagram)
        return True

    def _note_source(self, source: bytes, packet: Packet) -> None:
        if packet.hops == 1:
            self._heard_via[source] = packet.via
            self._heard_via.move_to_end(source)
            if len(self._heard_via) > _REMEMBERED_SOURCES:
                self._heard_via.popitem(last=False)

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
        readable = linux.poll()
        readable.register(self._device, linux.POLLIN)
        try:
            while not self._stopping.is_set():
                readable.poll(_POLL_MILLISECONDS)
                self._stopping.wait(self._read() / _MOST_READS_A_SECOND)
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
            elif self._link.address is None:
                self._refused += 1
            elif (datagram := Datagram.parse(data)) and not datagram.is_redirect:
                self._offer(datagram)
        return _READS_AT_ONCE

    def _offer(self, datagram: Datagram) -> None:
        if not (parts := self._fragments.add(datagram, time.monotonic())):
            return
        try:
            gateway = self._routes.gateway(datagram)
        except OSError as error:
            self._tell_of_routes(error)
            gateway = b""
        to = (
            (self._heard_via.get(gateway) or self._heard_via.get(datagram.destination))
            if self._confirm
            else None
        )
        payloads = [wrap(part, gateway) for part in parts]
        self._link.offer(
            payloads, datagram.flow, to, datagram.needs_order, datagram.is_for_a_wide_group, datagram.outdates
        )
        self._offered += 1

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
