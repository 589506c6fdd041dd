"""A pseudo-terminal that stands in for a TNC's serial port."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import os
from collections.abc import Callable
from typing import Any

from rodd._system.pty import PseudoTerminal
from rodd.errors import InputError

_POLL_SECONDS = 0.05  # Nothing signals that a program has opened the other end.


class Pty:
    """`path` is a link to it for the length of a `with`. Programs may open it one after another."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)

    def __enter__(self) -> Pty:
        with contextlib.ExitStack() as stack:
            try:
                self._open(stack)
            except OSError as error:
                raise InputError(
                    f"cannot serve KISS at {self.path}: {error.strerror}; "
                    + ("use --kiss-port" if error.errno == errno.ENOSYS else "choose another --kiss-pty")
                ) from None
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    async def opened(self) -> None:
        """Wait until a program has it open, or has left bytes in it."""
        while self._terminal.is_hung_up(and_drained=True):
            await asyncio.sleep(_POLL_SECONDS)

    async def read(self, most: int) -> bytes:
        """Raises OSError once the program has closed it."""
        loop = asyncio.get_running_loop()
        while True:
            with contextlib.suppress(BlockingIOError):
                return os.read(self._master, most)
            await self._until(loop.add_reader, loop.remove_reader)

    async def write(self, data: bytes) -> None:
        loop = asyncio.get_running_loop()
        while data:
            if self._terminal.is_hung_up():
                raise BrokenPipeError
            try:
                data = data[os.write(self._master, data) :]
            except BlockingIOError:
                await self._until(loop.add_writer, loop.remove_writer)

    async def hung_up(self) -> None:
        """A serial port closes both ways at once."""

    def close(self) -> None:
        """Undo what one program left behind, so that the next gets neither its packets nor its echo."""
        self._terminal.reset()

    def _open(self, stack: contextlib.ExitStack) -> None:
        self._terminal = stack.enter_context(contextlib.closing(PseudoTerminal()))
        self._master, self.device = self._terminal.master, self._terminal.device
        if self._is_left_over():
            os.unlink(self.path)
        os.symlink(self.device, self.path)
        stack.callback(self._remove_link, os.path.abspath(self.path))

    def _is_left_over(self) -> bool:
        """Whether `path` is the link of a killed run: its terminal is gone, or newer than the link."""
        if not os.path.islink(self.path):
            return False
        target = os.readlink(self.path)
        if target.rstrip("0123456789") != self.device.rstrip("0123456789"):
            return False
        if target == self.device or not os.path.exists(target):
            return True
        return os.stat(target).st_ctime_ns > os.lstat(self.path).st_ctime_ns

    def _remove_link(self, link: str) -> None:
        with contextlib.suppress(OSError):
            if os.readlink(link) == self.device:
                os.unlink(link)

    async def _until(self, add: Callable[..., Any], remove: Callable[[int], Any]) -> None:
        ready = asyncio.Event()
        add(self._master, ready.set)
        try:
            await ready.wait()
        finally:
            remove(self._master)
