"""The FPGA's tone generator, which has the transmitter whenever no buffer does."""

import numpy as np
from numpy.typing import NDArray

from rodd.sim.emulator.settings import Number, Switch, plain
from rodd.sim.emulator.tree import Attribute, IioChannel

_NAMES = ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2")


class Tones:
    """Two sine waves on I and two on Q, under one switch."""

    def __init__(self) -> None:
        self._on = Switch(True)
        self._scales = [Number(0, (0, 1), 2**-14, "{:.6f}") for _ in _NAMES]
        self._frequencies = [Number(0, (0, 30.72e6)) for _ in _NAMES]
        self._millidegrees = [Number(90_000 if "_I_" in name else 0, (0, 360_000)) for name in _NAMES]
        self._seconds = 0.0

    @property
    def sounding(self) -> bool:
        return self._on.value and any(scale.value for scale in self._scales)

    def channels(self, rate: Attribute) -> list[IioChannel]:
        channels = []
        for index, name in enumerate(_NAMES):
            attributes = {
                "sampling_frequency": rate,
                "raw": plain(self._on),
                "scale": plain(self._scales[index]),
                "frequency": plain(self._frequencies[index]),
                "phase": plain(self._millidegrees[index]),
            }
            channels.append(IioChannel(f"altvoltage{index}", True, attributes, name))
        return channels

    def generate(self, count: int, sample_rate: float) -> NDArray[np.complex64]:
        samples = np.zeros(count, np.complex64)
        for index, name in enumerate(_NAMES):
            if self._on.value and self._scales[index].value:
                times = self._seconds + np.arange(count) / sample_rate
                cycles = self._frequencies[index].value * times + self._millidegrees[index].value / 360_000
                part = samples.real if "_I_" in name else samples.imag
                part += self._scales[index].value * np.sin(2 * np.pi * cycles)
        self._seconds += count / sample_rate
        return samples
