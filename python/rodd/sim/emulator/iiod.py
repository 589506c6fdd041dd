"""One connection in the text protocol of libiio 0.x's daemon."""

import asyncio
import errno
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rodd.radio.pluto.facts import MOST_KERNEL_BUFFERS
from rodd.sim.emulator.buffers import Buffer, ReceiveBuffer, TransmitBuffer
from rodd.sim.emulator.core import Core
from rodd.sim.emulator.pluto import EmulatedPluto
from rodd.sim.emulator.tree import VERSION, refusal

_MAX_ATTRIBUTE_BYTES = 65_536
_KEEP_ALIVE = 0.2  # seconds
_HAND_OVER = 1.0  # seconds for a client that has just gone to be noticed, and its buffer freed
_COLUMNS = {1: slice(0, 1), 2: slice(1, 2), 3: slice(0, 2)}  # by channel mask: I, Q or both


class IiodSession:
    """Each transfer of samples takes `transfer_seconds` of the wall clock."""

    def __init__(
        self,
        pluto: EmulatedPluto,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        transfer_seconds: float = 0.0,
    ) -> None:
        self._transfer_seconds = transfer_seconds
        self._pluto = pluto
        self._reader = reader
        self._writer = writer
        self._masks: dict[Core[Any], int] = {}  # of the buffers that this connection has open

    async def serve(self) -> None:
        try:
            while True:
                words = (await self._reader.readuntil()).decode("ascii", "replace").split()
                self._check_connected()
                if words:
                    await self._answer(words[0].upper(), words[1:])
                    await self._writer.drain()
        except (ConnectionError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            pass
        finally:
            for core in self._masks:
                core.close()
            self._writer.close()

    async def _answer(self, verb: str, arguments: list[str]) -> None:
        try:
            await self._execute(verb, arguments)
        except ConnectionError:
            raise
        except OSError as error:
            self._reply(-(error.errno or errno.EIO))
        except ValueError:
            self._reply(-errno.EINVAL)

    async def _execute(self, verb: str, arguments: list[str]) -> None:
        match verb, *arguments:
            case ("EXIT",):
                raise ConnectionAbortedError
            case ("VERSION",):
                self._reply(".".join(map(str, VERSION)))
            case ("PRINT",):
                self._reply_with(self._pluto.xml)
            case ("TIMEOUT", _):
                self._reply(0)
            case ("GETTRIG", _):
                raise refusal(errno.ENOENT)
            case ("SET", device, "BUFFERS_COUNT", count):
                self._pluto.core(device).buffer_count = _within(count, 1, MOST_KERNEL_BUFFERS)
                self._reply(0)
            case ("READ", device, *path):
                # The daemon sends the string's terminator too.
                self._reply_with(f"{self._pluto.device(device).find(path).read()}\0".encode())
            case ("WRITE", device, *path, length):
                await self._write_attribute(device, path, int(length))
            case ("OPEN", device, size, mask, *mode) if mode in ([], ["CYCLIC"]):
                await self._open(self._pluto.core(device), _within(size, 1, 2**32), int(mask, 16), bool(mode))
            case ("CLOSE", device):
                core = self._opened(device)
                del self._masks[core]
                core.close()
                self._reply(0)
            case ("READBUF", device, length):
                await self._read_samples(self._opened(device), _within(length, 1, 2**32))
            case ("WRITEBUF", device, length):
                await self._write_samples(self._opened(device), _within(length, 1, 2**32))
            case _:
                raise refusal()

    async def _write_attribute(self, device: str, path: list[str], length: int) -> None:
        if length > _MAX_ATTRIBUTE_BYTES:
            self._reply(-errno.EFBIG)
            raise ConnectionAbortedError  # What follows is data, not commands.
        text = (await self._reader.readexactly(length)).decode("ascii")
        self._pluto.write(device, path, text.strip("\0\r\n "))
        self._reply(length)

    async def _open(self, core: Core[Any], size: int, mask: int, cyclic: bool) -> None:
        if mask not in _COLUMNS:
            raise refusal()
        deadline = time.monotonic() + _HAND_OVER
        while core.buffer is not None and core not in self._masks and time.monotonic() < deadline:
            await asyncio.sleep(_KEEP_ALIVE)
        core.open(size, cyclic)
        self._masks[core] = mask
        self._reply(0)

    def _opened(self, device: str) -> Core[Any]:
        core = self._pluto.core(device)
        if core not in self._masks:
            raise refusal(errno.EBADF)
        return core

    async def _read_samples(self, core: Core[Any], length: int) -> None:
        buffer, mask = core.buffer, self._masks[core]
        if not isinstance(buffer, ReceiveBuffer):
            raise refusal(errno.EBADF)
        mask_line = b"%08x\n" % mask
        while length:
            await self._wait(buffer, buffer.has_block)
            data = buffer.pop()[:, _COLUMNS[mask]].astype("<i2", copy=False).tobytes()[:length]
            await self._transfer()
            self._writer.write(b"%d\n%b%b" % (len(data), mask_line, data))
            await self._writer.drain()
            length -= len(data)
            mask_line = b""

    async def _write_samples(self, core: Core[Any], length: int) -> None:
        buffer, mask = core.buffer, self._masks[core]
        if not isinstance(buffer, TransmitBuffer):
            raise refusal(errno.EBADF)
        if buffer.cyclic and buffer.has_block():
            raise refusal(errno.EBUSY)
        count, remainder = divmod(length, 2 * mask.bit_count())
        if remainder or count > buffer.size:
            raise refusal()
        self._reply(0)
        data = await self._reader.readexactly(length)
        block = np.zeros((count, 2), np.int16)
        block[:, _COLUMNS[mask]] = np.frombuffer(data, "<i2").reshape(count, -1)
        await self._transfer()
        buffer.push(block)
        await self._wait(buffer, lambda: buffer.cyclic or buffer.has_room())
        self._reply(length)

    async def _transfer(self) -> None:
        if self._transfer_seconds:
            await asyncio.sleep(self._transfer_seconds)

    async def _wait(self, buffer: Buffer, ready: Callable[[], bool]) -> None:
        while not await buffer.client_wait(ready, _KEEP_ALIVE):
            self._check_connected()
            if self._reader.at_eof():
                raise ConnectionResetError
            # Clients skip blank lines, so this holds off their time-out while the clock waits for another.
            self._writer.write(b"\n")

    def _check_connected(self) -> None:
        if self._writer.is_closing() or not self._pluto.hardware.on:
            raise ConnectionAbortedError

    def _reply(self, value: object) -> None:
        self._writer.write(f"{value}\n".encode())

    def _reply_with(self, data: bytes) -> None:
        self._writer.write(b"%d\n%b\n" % (len(data), data))


def _within(text: str, lowest: int, highest: int) -> int:
    if not lowest <= int(text) <= highest:
        raise refusal()
    return int(text)
