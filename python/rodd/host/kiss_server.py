"""One radio's KISS clients. All but `listen` runs on the front end's event loop."""

import asyncio
import contextlib
import os
import socket
from collections import Counter
from collections.abc import Callable
from typing import Protocol

from rodd.errors import InputError, RoddError
from rodd.host.kiss import NOTHING, READY, Fault, FlowControl, Item, KissDeframer, encode_frame
from rodd.host.kiss_pty import Pty
from rodd.host.sockets import LAST_PORT, Endpoint
from rodd.host.station import MAX_INPUT_RATE, Feeder

MAX_CLIENTS = 32
MAX_BACKLOG = 1024  # frames for one client
# The kernel would buffer megabytes, which is hours of air, before a client felt any push-back.
_SOCKET_BUFFER = 16_384
_ACCEPT_RETRY_SECONDS = 1.0
_HANG_UP_POLL_SECONDS = 0.05
_READY_SECONDS = 0.5  # Of air that may still wait when a client is told to go on. Less would leave gaps.


def listen(where: Endpoint) -> socket.socket:
    if where.port > LAST_PORT:
        raise InputError(
            f"KISS would need port {where.port}, but {LAST_PORT} is the last; choose a lower --kiss-port"
        )
    try:
        listener = socket.create_server(where, family=where.family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise InputError(
            f"cannot serve KISS on {where}: {reason}; check --kiss-port and --kiss-bind"
        ) from None
    listener.setblocking(False)
    # Connections inherit these.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Connection(Protocol):
    async def read(self, most: int) -> bytes: ...

    async def write(self, data: bytes) -> None: ...

    async def hung_up(self) -> None:
        """Wait, once it has finished writing, until it has ceased to read too."""

    def close(self) -> None: ...


class _Socket:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    async def read(self, most: int) -> bytes:
        return await asyncio.get_running_loop().sock_recv(self._socket, most)

    async def write(self, data: bytes) -> None:
        await asyncio.get_running_loop().sock_sendall(self._socket, data)

    async def hung_up(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                with contextlib.suppress(BlockingIOError):
                    self._socket.send(b"")  # sends nothing, but fails once the connection has been reset
                await asyncio.sleep(_HANG_UP_POLL_SECONDS)

    def close(self) -> None:
        self._socket.close()


class KissServer:
    def __init__(self, feeder: Feeder, notice: Callable[[str], None]) -> None:
        self._feeder, self._notice = feeder, notice
        self._clients: dict[_Client, asyncio.Task[None]] = {}

    def broadcast(self, payload: bytes) -> None:
        frame = encode_frame(payload)
        for client in self._clients:
            client.offer(frame)

    async def serve_pty(self, pty: Pty) -> None:
        while True:
            await pty.opened()
            await asyncio.wait([self._admit(pty, f"KISS client on {pty.path}")])

    async def serve_port(self, listener: socket.socket) -> None:
        while True:
            try:
                connection, peer = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                self._notice(f"cannot accept a KISS client: {error.strerror}")
                await asyncio.sleep(_ACCEPT_RETRY_SECONDS)
                continue
            name = f"KISS client {Endpoint(*peer[:2])}"
            if len(self._clients) >= MAX_CLIENTS:
                # One that has only been reading may be long gone, and nothing shows it until it is written
                # to.
                for task in [task for client, task in self._clients.items() if client.has_finished][:1]:
                    task.cancel()
                    await asyncio.wait([task])
            if len(self._clients) < MAX_CLIENTS:
                self._admit(_Socket(connection), name)
            else:
                self._notice(f"{name} refused: {MAX_CLIENTS} are connected already")
                connection.close()
            await asyncio.sleep(0)

    def _admit(self, connection: _Connection, name: str) -> "asyncio.Task[None]":
        # Flows are used again, so that clients that come and go cannot fill the memory.
        flow = min(set(range(len(self._clients) + 1)) - {client.flow for client in self._clients})
        client = _Client(connection, self._feeder, flow, lambda text: self._notice(f"{name} {text}"))
        self._clients[client] = task = asyncio.create_task(client.serve())
        task.add_done_callback(lambda _: self._forget(client))
        self._notice(f"{name} connected")
        return task

    def _forget(self, client: "_Client") -> None:
        del self._clients[client]
        client.close()


class _Client:
    """The two directions fail apart, so that what a client sent before it vanished still goes out."""

    def __init__(
        self, connection: _Connection, feeder: Feeder, flow: int, notice: Callable[[str], None]
    ) -> None:
        self.flow, self.has_finished, self._wants_ready = flow, False, False
        self._connection, self._feeder, self._notice = connection, feeder, notice
        self._backlog: asyncio.Queue[bytes] = asyncio.Queue(MAX_BACKLOG)
        self._writable = True
        self._missed = 0
        self._refusals: Counter[str] = Counter()

    def offer(self, frame: bytes) -> None:
        if not self._writable:
            return
        try:
            self._backlog.put_nowait(frame)
        except asyncio.QueueFull:
            self._missed += 1
            if self._missed == 1:
                self._notice("is not reading; dropping its packets until it does")

    async def serve(self) -> None:
        writing = asyncio.create_task(self._write())
        try:
            await self._read()
            self.has_finished = True
            self.offer(
                NOTHING
            )  # TCP tells a closed connection from a half-closed one only when it is written to.
            await self._connection.hung_up()
        finally:
            writing.cancel()
            await asyncio.wait([writing])

    def close(self) -> None:
        self._connection.close()
        self._report_missed()
        refused = self._refusals.total()
        self._notice(f"disconnected; frames not sent: {refused}" if refused else "disconnected")

    async def _read(self) -> None:
        deframer = KissDeframer()
        with contextlib.suppress(OSError):
            while chunk := await self._connection.read(4096):
                for item in deframer.feed(chunk):
                    await self._take(item)
                await asyncio.sleep(len(chunk) / MAX_INPUT_RATE)
        for fault in deframer.finish():
            await self._take(fault)

    async def _take(self, item: Item) -> None:
        if isinstance(item, FlowControl):
            self._wants_ready = item is FlowControl.ON
            return
        try:
            if isinstance(item, Fault):
                self._refuse(item.value)
            else:
                await self._feeder.send(item, self.flow)
        except RoddError as error:
            self._refuse(f"a frame that the radio refused ({error})")
        if self._wants_ready:
            await self._feeder.drain(self.flow, _READY_SECONDS)
            self.offer(READY)

    def _refuse(self, what: str) -> None:
        self._refusals[what] += 1
        if self._refusals[what] == 1:
            self._notice(f"sent {what}: dropped; any more like it are only counted")

    async def _write(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                await self._connection.write(await self._backlog.get())
                if self._backlog.empty():
                    self._report_missed()
        self._writable = False

    def _report_missed(self) -> None:
        if self._missed:
            self._notice(f"did not keep up; packets dropped: {self._missed}")
            self._missed = 0
