"""Joins radios to the standard streams, the screen, and the KISS and UDP ports."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import logging
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from typing import cast

from rodd._system.terminal import is_terminal
from rodd.console.chat import send_lines
from rodd.console.outlet import Descriptor, Outlet
from rodd.console.screen import Screen, find_terminal
from rodd.console.text import describe_miss, escape, printable
from rodd.console.warning_log import WarningLog
from rodd.host.kiss_pty import Pty
from rodd.host.kiss_server import KissServer, listen
from rodd.host.mavlink import MavlinkBridge
from rodd.host.sockets import LOOPBACK, Endpoint
from rodd.host.station import Feeder, LinkStation, Station, name_of
from rodd.host.udp import UdpBridge, UdpSockets, check_apart
from rodd.link.packets import Packet, Receipt

_STATUS_SECONDS = 0.25
_PATIENCE_SECONDS = 2.0
_MAX_HANDED_OVER = 4096  # packets on their way to KISS and UDP


class FrontEnd:
    """Chat, KISS, UDP and the live table for some radios, on threads of its own, for the length of a `with`.

    Lines on stdin are broadcast by the first radio, unless `chat` is false or it has no address. Packets
    are printed on stdout as "SOURCE: text", or with several radios as "SOURCE -> RECEIVER: text". Notices,
    the radios' warnings and the "rodd" logger go to stderr. Radio i serves KISS on `kiss_port` + i; with 0
    each takes a free port, and with None there is none. `kiss_pty` becomes a serial port for the first
    radio's KISS, and the same path with "-ADDRESS" after it for each other's. `udp_in` and `udp_out` count
    up as `kiss_port` does, and `mavlink` on them needs LinkStations. Entering raises InputError if a port or
    path is taken, so enter before keying a transmitter. `streams` replaces the descriptors of stdin, stdout
    and stderr. Without `print_packets`, stdout has only what is given to `print`.

    `deliver`, `print` and `notice` may be called from any thread, and never wait or raise. The front end
    handles no signals and never ends the run: on a signal, leave the `with`, which puts the terminal back.
    """

    def __init__(
        self,
        radios: Sequence[Station],
        kiss_port: int | None = None,
        kiss_bind: str = LOOPBACK,
        *,
        kiss_pty: str | os.PathLike[str] | None = None,
        udp_in: Endpoint | None = None,
        udp_out: Endpoint | None = None,
        mavlink: bool = False,
        chat: bool = True,
        print_packets: bool = True,
        streams: tuple[int, int, int] = (0, 1, 2),
    ) -> None:
        self._radios = list(radios)
        self._kiss_port, self._kiss_bind, self._kiss_pty = kiss_port, kiss_bind, kiss_pty
        self._feeders = [Feeder(radio) for radio in radios]
        self._servers = [
            KissServer(feeder, functools.partial(self._notice_about, index))
            for index, feeder in enumerate(self._feeders)
        ]
        self._udp_in, self._udp_out, self._mavlink = udp_in, udp_out, mavlink
        self._print_packets = print_packets
        self._bridges: list[UdpBridge | MavlinkBridge] = []
        self._port_jobs: list[Callable[[], Coroutine[None, None, None]]] = []
        self._room = threading.Semaphore(_MAX_HANDED_OVER)
        self._overrun = False
        self._stopping = threading.Event()
        self._warnings = WarningLog(self.notice)

        self._stdin, stdout, stderr = streams
        # If Python started without stdin, descriptor 0 is by now some other file.
        has_stdin = self._stdin != 0 or sys.__stdin__ is not None
        self._chat = chat and has_stdin and self._radios[0].address is not None
        terminal = find_terminal(stdout, stderr)
        self._typing = self._chat and terminal is not None and is_terminal(self._stdin)
        self._screen = None if terminal is None else Screen(terminal, self._stdin if self._typing else None)
        self._stdout = Outlet("stdout", self._writer(stdout), self.notice)
        self._stderr = Outlet("stderr", self._writer(stderr))

        self.kiss_ports: list[int] = []
        """Each radio's port, once entered."""
        self.udp: list[UdpSockets] = []
        """Each radio's sockets, once entered."""
        self.input_ended = threading.Event()
        """Set once stdin has ended and its last line is in the radio's queue, or if it is not read at all."""
        self.output_closed = self._stdout.broken
        """Set once stdout cannot be written, as after `| head`."""

    def deliver(self, index: int, packet: Packet) -> None:
        """Hand over a packet that `radios[index]` received."""
        if self._print_packets and not self._mavlink_name(index, packet.payload):
            receiver = f" -> {self._radios[index].address}" if len(self._radios) > 1 else ""
            self.print(f"{packet.source}{receiver}: {escape(packet.payload)}")
        if not self._port_jobs:
            return
        if self._room.acquire(blocking=False):
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._broadcast, index, packet.payload)
        elif not self._overrun:
            self._overrun = True
            self.notice("KISS or UDP is not keeping up; dropping packets until it does")

    def report(self, index: int, receipt: Receipt) -> None:
        """Tell the user of a packet of `radios[index]` that expired, or did not reach everyone."""
        radio = self._radios[index]
        confirmed = not isinstance(radio, LinkStation) or radio.confirm
        if text := describe_miss(receipt, confirmed, self._mavlink_name(index, receipt.payload)):
            self._notice_about(index, text)

    def print(self, line: str) -> None:
        """Write one line, which must be printable, on stdout."""
        self._stdout.put(line)

    def notice(self, text: str) -> None:
        """Tell the user one line, on stderr."""
        self._stderr.put(printable(text))

    def __enter__(self) -> FrontEnd:
        with contextlib.ExitStack() as stack:
            if self._kiss_port is not None:
                self._open_ports(self._kiss_port, stack)
            if self._kiss_pty is not None:
                self._open_ptys(os.fspath(self._kiss_pty), stack)
            if self._udp_in or self._udp_out:
                self._open_udp(stack)
            for part in (self._screen, self._stderr, self._stdout):
                if part:
                    part.start()
                    stack.callback(part.close)
            self._take_logger(stack)
            self._start_threads(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _writer(self, stream: int) -> Callable[[str], None]:
        return (self._screen if self._screen and is_terminal(stream) else Descriptor(stream)).write_line

    def _label(self, index: int) -> str:
        return f"{name_of(self._radios[index])}: " if len(self._radios) > 1 else ""

    def _notice_about(self, index: int, text: str) -> None:
        self.notice(self._label(index) + text)

    def _open_ports(self, first: int, stack: contextlib.ExitStack) -> None:
        for index, server in enumerate(self._servers):
            listener = stack.enter_context(listen(Endpoint(self._kiss_bind, first).of_radio(index)))
            where = Endpoint(*listener.getsockname()[:2])
            self.kiss_ports.append(where.port)
            self._port_jobs.append(functools.partial(server.serve_port, listener))
            self.notice(f"{name_of(self._radios[index])}: KISS on {where}")
        if not where.is_loopback:
            self.notice("warning: KISS has no password, so whoever can reach this machine can transmit")

    def _open_ptys(self, first: str, stack: contextlib.ExitStack) -> None:
        for index, (radio, server) in enumerate(zip(self._radios, self._servers, strict=True)):
            pty = stack.enter_context(Pty(f"{first}-{radio.address}" if index else first))
            self._port_jobs.append(functools.partial(server.serve_pty, pty))
            self.notice(f"{name_of(radio)}: KISS on {pty.path}, a link to {pty.device}")

    def _open_udp(self, stack: contextlib.ExitStack) -> None:
        # An autopilot on the one port must get its commands, whoever is on the other.
        answers = self._mavlink or self._udp_out is None
        for index, radio in enumerate(self._radios):
            inward, outward = (one and one.of_radio(index) for one in (self._udp_in, self._udp_out))
            notice = functools.partial(self._notice_about, index)
            self.udp.append(sockets := stack.enter_context(UdpSockets(inward, outward, answers, notice)))
            kind = MavlinkBridge if self._mavlink else UdpBridge
            self._bridges.append(bridge := kind(cast(LinkStation, radio), sockets))
            self._port_jobs.append(bridge.serve)
            self.notice(f"{name_of(radio)}: {'MAVLink' if self._mavlink else 'UDP'} {sockets}")
        check_apart(self.udp)
        if self._udp_in and not self._udp_in.is_loopback:
            self.notice("warning: --udp-in has no password, so whoever can reach it can send and listen")

    def _mavlink_name(self, index: int, payload: bytes) -> str | None:
        messages = cast(MavlinkBridge, self._bridges[index]).parse(payload) if self._mavlink else []
        return messages[0].get_type() if messages else None

    def _take_logger(self, stack: contextlib.ExitStack) -> None:
        # Any other handler would repeat the warning, and write it from the radio's thread.
        logger = logging.getLogger("rodd")
        stack.callback(setattr, logger, "propagate", logger.propagate)
        stack.callback(logger.removeHandler, self._warnings)
        logger.addHandler(self._warnings)
        logger.propagate = False

    def _start_threads(self, stack: contextlib.ExitStack) -> None:
        self._loop = asyncio.SelectorEventLoop()  # the one kind that every system has
        self._stop_serving = asyncio.Event()
        jobs = [self._run_loop]
        if self._chat:
            jobs.append(self._read_input)
        else:
            self.input_ended.set()
        for job in jobs:
            thread = threading.Thread(target=job, name="front end", daemon=True)
            thread.start()
            stack.callback(thread.join, _PATIENCE_SECONDS)
        stack.callback(self._loop.call_soon_threadsafe, self._stop_serving.set)
        stack.callback(self._stopping.set)

    def _run_loop(self) -> None:
        with contextlib.closing(self._loop):
            self._loop.run_until_complete(self._serve())

    async def _serve(self) -> None:
        jobs = [self._watch(), *(job() for job in self._port_jobs)]
        tasks = {asyncio.create_task(job) for job in jobs}
        for task in tasks:
            # A bug in one of them is shown when it happens, not at exit.
            task.add_done_callback(lambda done: done.cancelled() or done.result())
        await self._stop_serving.wait()
        self._report_unsent()
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:  # type: ignore[arg-type]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        self._poll(final=True)

    async def _watch(self) -> None:
        while True:
            self._poll()
            await asyncio.sleep(_STATUS_SECONDS)

    def _poll(self, final: bool = False) -> None:
        snapshot = [(radio.address, radio.status()) for radio in self._radios]
        holding = [
            (self._label(index), text)
            for index, (_, status) in enumerate(snapshot)
            for text in status.warnings
        ]
        self._warnings.update(time.monotonic(), holding, final)
        if self._screen:
            self._screen.show_status(snapshot)

    def _report_unsent(self) -> None:
        for index, feeder in enumerate(self._feeders):
            status = self._radios[index].status()
            if (feeder.used or self.udp) and (unsent := status.queued + feeder.waiting):
                self._notice_about(index, f"stopping; packets still waiting to be sent: {unsent}")
            if status.unconfirmed:
                self._notice_about(index, f"stopping; packets not yet confirmed: {status.unconfirmed}")
            self._report_counts(
                index, "packets never sent", Counter(replaced=status.replaced, expired=status.expired)
            )
            if self.udp:
                self._report_counts(index, "datagrams dropped", self.udp[index].dropped)

    def _report_counts(self, index: int, what: str, counts: Counter[str]) -> None:
        if parts := [f"{count} {kind.replace('_', ' ')}" for kind, count in counts.items() if count]:
            self._notice_about(index, f"{what}: {', '.join(parts)}")

    def _broadcast(self, index: int, payload: bytes) -> None:
        self._room.release()
        self._overrun = False
        self._servers[index].broadcast(payload)
        if self._bridges:
            self._bridges[index].broadcast(payload)

    def _send_from_thread(self, payload: bytes) -> None:
        if self._stopping.is_set():
            raise concurrent.futures.CancelledError
        asyncio.run_coroutine_threadsafe(self._feeders[0].send(payload, "chat"), self._loop).result()

    def _read_input(self) -> None:
        screen = self._screen if self._typing else None
        with contextlib.suppress(concurrent.futures.CancelledError):
            if send_lines(self._stdin, self._send_from_thread, self.notice, screen, self._stopping):
                self.input_ended.set()
