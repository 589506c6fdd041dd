"""The kernel's few blocks of samples between a client and the converters."""

import asyncio
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rodd.radio.pluto.facts import KERNEL_BUFFERS

_GRACE = 0.1  # seconds a block, for a client that is behind but has asked for room to be

Words = NDArray[np.int16]  # [sample, I or Q]


class Buffer:
    """`count` blocks of `size` samples. The client moves whole blocks, and the clock any amount."""

    _awaited = False  # Whether the clock waits for this client.

    def __init__(self, size: int, count: int, cyclic: bool = False) -> None:
        self.size = size
        self.cyclic = cyclic
        self.blocks: deque[Words] = deque()
        self.started = False
        self._count = count
        self._position = 0  # in the block that the converter is at
        self._closed = False
        self._change: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def has_room(self) -> bool:
        return len(self.blocks) < self._count

    def has_block(self) -> bool:
        return bool(self.blocks)

    def close(self) -> None:
        self._closed = True
        self._announce()

    async def client_wait(self, ready: Callable[[], bool], seconds: float) -> bool:
        # The clock waits for a new client, and for one it gave up on once that is ahead of it again.
        self._awaited = self._awaited or not self.started or not ready()
        self.started = True
        return await self._wait(ready, seconds)

    async def _clock_wait(self, ready: Callable[[], bool], patience: float) -> bool:
        if self._awaited and not ready():
            self._awaited = await self._wait(ready, patience)
        return ready()

    async def _wait(self, ready: Callable[[], bool], seconds: float) -> bool:
        now = asyncio.get_running_loop().time
        deadline = now() + seconds
        while not (ready() or self._closed) and now() < deadline:
            await asyncio.wait([self._change], timeout=deadline - now())
        return ready()

    def _announce(self) -> None:
        self._change.set_result(None)
        self._change = asyncio.get_running_loop().create_future()


class ReceiveBuffer(Buffer):
    _awaited = True  # It fills from the moment it is opened.
    _filling: Words

    def pop(self) -> Words:
        self._announce()
        return self.blocks.popleft()

    async def fill(self, words: Words, patience: float) -> bool:
        """Store what the converter made. False if some of it found no room, and is lost."""
        while len(words):
            if self._position == 0:
                if not await self._clock_wait(self.has_room, patience):
                    return self._closed
                # Or a busy computer would fill every buffer, and its client would steer that much later.
                await self._wait(lambda: len(self.blocks) < KERNEL_BUFFERS, min(patience, _GRACE))
                self._filling = np.empty((self.size, 2), np.int16)
            part, words = words[: self.size - self._position], words[self.size - self._position :]
            self._filling[self._position : self._position + len(part)] = part
            self._position = (self._position + len(part)) % self.size
            if self._position == 0:
                self.blocks.append(self._filling)
                self._announce()
        return True


class TransmitBuffer(Buffer):
    def push(self, block: Words) -> None:
        self.blocks.append(block)
        self._announce()

    async def drain(self, words: Words, patience: float) -> bool:
        """Overwrite `words` with the next samples. False if they ran out, which leaves the rest as it was."""
        while len(words):
            if not await self._clock_wait(self.has_block, patience):
                return self._closed or not self.started
            block = self.blocks[0]
            if self.cyclic:
                words[:] = block.take(np.arange(len(words)) + self._position, axis=0, mode="wrap")
                self._position = (self._position + len(words)) % len(block)
                break
            part = block[self._position : self._position + len(words)]
            words[: len(part)] = part
            words = words[len(part) :]
            self._position = (self._position + len(part)) % len(block)
            if self._position == 0:
                self.blocks.popleft()
                self._announce()
        return True
