"""The FPGA's streaming device for one direction: its buffer, registers, balance and timestamps."""

import errno
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from rodd.radio.pluto import facts
from rodd.sim.emulator.buffers import ReceiveBuffer, TransmitBuffer, Words
from rodd.sim.emulator.settings import Number
from rodd.sim.emulator.tree import Attribute, refusal

_MAX_BUFFERED_SAMPLES = 1 << 25
_STAMP_SAMPLES = 2  # A timestamp has 64 bits.
_Buffer = TypeVar("_Buffer", ReceiveBuffer, TransmitBuffer)


class Core(Generic[_Buffer]):
    """It has a buffer when a client has opened one."""

    def __init__(self, kind: type[_Buffer], flag: int) -> None:
        self.buffer: _Buffer | None = None
        self.buffer_count = facts.KERNEL_BUFFERS
        self.losses = 0  # Runs of lost samples, which a real radio does not count.
        self._kind: type[_Buffer] = kind
        self._flag = flag
        self._status = 0
        self._losing = False
        self._register = self._control = self._streamed = 0
        self.scales = [Number(1, (-2, 2), 2**-14, "{:.6f}") for _ in "IQ"]

    def open(self, size: int, cyclic: bool) -> _Buffer:
        if self.buffer is not None:
            raise refusal(errno.EBUSY)
        if size * self.buffer_count > _MAX_BUFFERED_SAMPLES:
            raise refusal(errno.ENOMEM)
        self.buffer, self._streamed = self._kind(size, self.buffer_count, cyclic), 0
        return self.buffer

    def close(self) -> None:
        if self.buffer is not None:
            self.buffer.close()
        self.buffer = None

    def note(self, lost: bool) -> None:
        self._status |= self._flag * lost
        self.losses += lost and not self._losing
        self._losing = lost

    def balanced(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        along, across = (scale.value for scale in self.scales)
        return (
            samples
            if along == across == 1
            else (along * samples.real + 1j * across * samples.imag).astype(np.complex64)
        )

    def framing(self, count: int) -> NDArray[np.bool_] | None:
        """Which of the stream's next words are samples, up to the `count`th of those.

        None without timestamps.
        """
        if not (period := self._control >> 1):
            return None
        starts = (self._streamed + np.arange(count)) % period == 0
        self._streamed += count
        places = np.arange(count) + _STAMP_SAMPLES * starts.cumsum()
        return np.isin(np.arange(count + _STAMP_SAMPLES * starts.sum()), places)

    def stamped(self, words: Words) -> Words:
        if (is_sample := self.framing(len(words))) is None:
            return words
        framed = np.zeros((len(is_sample), 2), np.int16)
        framed[is_sample] = words
        stamps = self._streamed - len(words) + is_sample.cumsum()[~is_sample][::_STAMP_SAMPLES]
        framed[~is_sample] = stamps.astype("<u8").view("<i2").reshape(-1, 2)
        return framed

    def registers(self) -> dict[str, Attribute]:
        return {"direct_reg_access": Attribute(self._read_register, self._write_register)}

    def _read_register(self) -> str:
        values = {facts.STATUS_REGISTER: self._status, facts.CONTROL_REGISTER: self._control}
        return f"0x{values.get(self._register, 0):X}"

    def _write_register(self, text: str) -> None:
        self._register, *value = (int(word, 0) for word in text.split())
        if value and self._register == facts.STATUS_REGISTER:
            self._status &= ~value[0]
        elif value and self._register == facts.CONTROL_REGISTER:
            self._control = value[0] & 0xFFFFFFFF
