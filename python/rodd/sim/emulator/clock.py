"""Moves samples between the emulated radios and the channel model, at the pace of the air."""

import asyncio
import time

from rodd.sim.channel import Channel
from rodd.sim.emulator.pluto import EmulatedPluto

_NAP = 0.008  # seconds; at a high rate, waking for every step would cost more than the step
_IDLE_NAP = 0.02
# The air's top speed after a stall of the emulator's own. In one rush it would drain every client's buffers.
_CATCH_UP = 1.25
# Of the event loop, for one answer to a client. With a step between each, a buffer would drain meanwhile.
_TURNS = 5


class EmulatorClock:
    """Never runs ahead of the wall clock. It waits up to `patience` seconds for a client that is behind."""

    def __init__(self, channel: Channel, plutos: list[EmulatedPluto], patience: float) -> None:
        self.worst_lag = 0.0  # seconds behind the wall clock; only a clock without patience makes them up
        self._channel = channel
        self._plutos = plutos
        self._patience = patience

    async def run(self) -> None:
        due = paced = time.monotonic()
        while True:
            if self._idle():
                for pluto in self._plutos:
                    pluto.note_idle()
                await asyncio.sleep(_IDLE_NAP)
                due = time.monotonic()
                continue
            await self.step()
            due += self._channel.step_duration
            now = time.monotonic()
            lag, paced = now - due, max(paced + self._channel.step_duration / _CATCH_UP, now - _NAP)
            if self._patience:
                due += max(lag - 4 * _NAP, 0)
            else:
                self.worst_lag = max(self.worst_lag, lag)
            early = max(due, paced) - now
            await asyncio.sleep(max(early, _NAP if lag < 0 else 0))
            for _ in range(_TURNS if early <= 0 else 0):
                await asyncio.sleep(0)

    async def step(self) -> None:
        for pluto in self._plutos:
            pluto.apply_settings()
        for index, pluto in enumerate(self._plutos):
            if count := self._channel.wanted(index):
                self._channel.push(index, await pluto.transmit(count, self._patience))
        for pluto, samples in zip(self._plutos, self._channel.step(), strict=True):
            await pluto.receive(samples, self._patience)

    def _idle(self) -> bool:
        if any(pluto.streaming for pluto in self._plutos):
            return False
        # Once a scenario has begun, time must pass for a radio that has left to come back.
        present = [pluto.hardware.on for pluto in self._plutos]
        return all(present) or (any(present) and self._channel.time == 0)
