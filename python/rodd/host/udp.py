"""One radio's UDP sockets. But for opening and closing, it runs on the front end's event loop."""

from __future__ import annotations

import asyncio
import contextlib
import ipaddress
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence

from rodd.errors import InputError, QueueFullError, RoddError
from rodd.host.sockets import Endpoint
from rodd.host.station import MAX_INPUT_RATE, Station

MAX_SENDERS = 32
SENDER_SECONDS = 60.0  # After this much silence, its port may be another program's.
_LONGEST_DATAGRAM = 65_535
_BATCH = 16  # datagrams between two turns of the event loop
_LEAST_CHARGE = 64  # bytes; even an empty datagram takes the interpreter's time


class MalformedDatagramError(RoddError):
    """A datagram is not what the port was told to expect."""


class UdpSockets:
    """A socket that listens at `inward`, and one that sends to `outward`. What arrives on either is taken.

    What is written goes to `outward`, and with `answers` to those who have lately sent to `inward`.
    """

    def __init__(
        self, inward: Endpoint | None, outward: Endpoint | None, answers: bool, notice: Callable[[str], None]
    ) -> None:
        self.inward, self.outward, self._answers, self._notice = inward, outward, answers, notice
        self.dropped = Counter(malformed=0, queue_full=0, refused=0)
        self._senders: dict[tuple[object, ...], float] = {}  # with when each last sent, the oldest first
        self._told: set[str] = set()
        self._listener: socket.socket | None = None
        self._caller: socket.socket | None = None

    def __enter__(self) -> UdpSockets:
        with contextlib.ExitStack() as stack:
            if self.inward:
                self._listener = stack.enter_context(_open(self.inward, "--udp-in", socket.socket.bind))
                self.inward = Endpoint(*self._listener.getsockname()[:2])
            if self.outward:
                # Once it is connected, the system lets in only the answers of that one address.
                self._caller = stack.enter_context(_open(self.outward, "--udp-out", socket.socket.connect))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __str__(self) -> str:
        ways = (("in on", self.inward), ("out to", self.outward))
        return ", ".join(f"{way} {where}" for way, where in ways if where)

    def write(self, data: bytes) -> None:
        if self._caller:
            try:
                self._caller.send(data)
            except OSError as error:
                self._note_failure(error)
        since = time.monotonic() - SENDER_SECONDS
        for sender, sent_at in self._senders.items():
            if self._listener and sent_at > since:
                with contextlib.suppress(OSError):  # One that has gone is forgotten in time.
                    self._listener.sendto(data, sender)

    async def serve(self, take: Callable[[bytes], None]) -> None:
        """`take` gets each datagram, and raises a RoddError to have it counted as dropped."""
        await asyncio.gather(*(self._read(one, take) for one in (self._listener, self._caller) if one))

    def count_drop(self, error: RoddError) -> None:
        kinds = {MalformedDatagramError: "malformed", QueueFullError: "queue_full"}
        self.dropped[kind := kinds.get(type(error), "refused")] += 1
        self.tell_once(kind, f"dropped a datagram: {error}; any more like it are only counted")

    async def _read(self, source: socket.socket, take: Callable[[bytes], None]) -> None:
        while True:
            await _readable(source)
            charge = 0
            for _ in range(_BATCH):
                try:
                    data, sender = source.recvfrom(_LONGEST_DATAGRAM)
                except BlockingIOError:
                    break
                except OSError as error:  # about a datagram that was written earlier
                    if source is self._caller:
                        self._note_failure(error)
                    continue
                charge += max(len(data), _LEAST_CHARGE)
                if source is self._listener and self._answers and sender[:2] != self.outward:
                    self._remember(sender)
                try:
                    if data:  # An empty one only asks for answers.
                        take(data)
                except RoddError as error:
                    self.count_drop(error)
            await asyncio.sleep(charge / MAX_INPUT_RATE)

    def _remember(self, sender: tuple[object, ...]) -> None:
        self._senders.pop(sender, None)
        self._senders[sender] = time.monotonic()
        if len(self._senders) > MAX_SENDERS:
            del self._senders[next(iter(self._senders))]

    def _note_failure(self, error: OSError) -> None:
        why = "nothing is listening there" if isinstance(error, ConnectionError) else error.strerror
        self.tell_once(f"{why}", f"a datagram for {self.outward} was lost: {why}; still sending")

    def tell_once(self, kind: str, text: str) -> None:
        """Give the user this notice, unless they have had one of its kind."""
        if kind not in self._told:
            self._told.add(kind)
            self._notice(text)


class UdpBridge:
    """A datagram is a packet. All share one flow, so they keep their order whichever socket sent them."""

    def __init__(self, station: Station, sockets: UdpSockets) -> None:
        self._station, self._sockets = station, sockets

    async def serve(self) -> None:
        await self._sockets.serve(lambda datagram: self._station.send(datagram, "udp"))

    def broadcast(self, payload: bytes) -> None:
        self._sockets.write(payload)


def check_apart(radios: Sequence[UdpSockets]) -> None:
    """Refuse a loop, in which every packet that is heard would be sent again."""
    for inward, outward in ((one.inward, other.outward) for one in radios for other in radios):
        if inward and outward and inward.port == outward.port:
            is_anywhere = ipaddress.ip_address(inward.host).is_unspecified
            if inward.host == outward.host or (is_anywhere and outward.is_loopback):
                raise InputError(f"--udp-out would send to our own --udp-in at {inward}; choose another port")


def _open(where: Endpoint, option: str, attach: Callable[[socket.socket, Endpoint], None]) -> socket.socket:
    try:
        with contextlib.ExitStack() as on_failure:
            opened = on_failure.enter_context(socket.socket(where.family, socket.SOCK_DGRAM))
            attach(opened, where)
            opened.setblocking(False)
            on_failure.pop_all()
    except (OSError, OverflowError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot use UDP at {where}: {reason}; check {option}") from None
    return opened


async def _readable(source: socket.socket) -> None:
    """Python 3.10 has no `sock_recvfrom`, and its datagram transport cannot be paused."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(source, ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(source)
