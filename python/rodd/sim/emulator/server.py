"""The emulator as a whole: a loopback port for each radio, and the clock."""

import asyncio
import contextlib
import dataclasses
import functools
import os
import socket
from collections.abc import Callable

from rodd.errors import RoddError, whole_number
from rodd.radio.pluto.facts import TRANSFER_SECONDS
from rodd.sim.channel import Channel
from rodd.sim.emulator.clock import EmulatorClock
from rodd.sim.emulator.iiod import IiodSession
from rodd.sim.emulator.pluto import EmulatedPluto
from rodd.sim.scenario import Radio, Scenario

HOST = "127.0.0.1"
PATIENCE = 5.0  # seconds

# Half the cost of a shorter step is overhead, and a longer one would empty small buffers.
_STEP_SAMPLES = 8192
_LAST_PORT = 65_535
_PORT_ATTEMPTS = 50
_READ_AHEAD = 1 << 18  # bytes; also the longest command


class Emulator:
    """Binds its ports at once, from `port` up; port 0 asks for any free run of them.

    With `outputs=2` each radio has a second transmitter, as a revision C can be given. Without `has_fir`
    their firmware refuses every FIR filter.
    """

    def __init__(
        self,
        scenario: Scenario,
        port: int,
        seed: int = 0,
        real_time: bool = False,
        outputs: int = 1,
        has_fir: bool = True,
    ) -> None:
        count = len(scenario.radios)
        self._listeners = _listen(whole_number("port", port, 0, _LAST_PORT + 1 - count), count)
        ports = [listener.getsockname()[1] for listener in self._listeners]
        self.uris = [f"ip:{HOST}:{each}" for each in ports]
        # Each radio starts when its client does.
        radios = tuple(dataclasses.replace(radio, start=0.0) for radio in scenario.radios)
        self.channel = Channel(
            dataclasses.replace(scenario, radios=radios), seed, buffered=False, step_samples=_STEP_SAMPLES
        )
        self.plutos = [
            EmulatedPluto(each, hardware, outputs, has_fir)
            for each, hardware in zip(ports, self.channel.radios, strict=True)
        ]
        self._transfer_seconds = TRANSFER_SECONDS if real_time else 0.0
        self.clock = EmulatorClock(self.channel, self.plutos, 0.0 if real_time else PATIENCE)

    async def serve(self, ready: Callable[[], None]) -> None:
        """Run until cancelled."""
        # Compiling the channel's kernels at the first step would outlast a client's time-out.
        Channel(Scenario((Radio(1, start=0.0),), ideal=self.channel.scenario.ideal)).step()
        with contextlib.ExitStack() as servers:
            for pluto, listener in zip(self.plutos, self._listeners, strict=True):
                accept = functools.partial(_accept, pluto, self._transfer_seconds)
                servers.callback((await asyncio.start_server(accept, sock=listener, limit=_READ_AHEAD)).close)
            ready()
            await self.clock.run()


async def _accept(
    pluto: EmulatedPluto, transfer_seconds: float, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # Some versions of asyncio print a traceback for a connection's task that ends cancelled.
    with contextlib.suppress(asyncio.CancelledError):
        await IiodSession(pluto, reader, writer, transfer_seconds).serve()


def _listen(first_port: int, count: int) -> list[socket.socket]:
    for _ in range(1 if first_port else _PORT_ATTEMPTS):
        listeners: list[socket.socket] = []
        port = first_port
        try:
            while len(listeners) < count and port <= _LAST_PORT:
                listeners.append(socket.create_server((HOST, port)))
                port = listeners[-1].getsockname()[1] + 1
        except OSError as error:
            reason = os.strerror(error.errno or 0)
        else:
            reason = "no such port"
        if len(listeners) == count:
            return listeners
        for listener in listeners:
            listener.close()
    raise RoddError(f"cannot listen on port {port}: {reason}; choose another with --port")
