"""ALOHA and TDMA: frames that hold bursts in place of the paper's codewords."""

import functools

import numpy as np
from numpy.typing import NDArray

from rodd.air.content import Spell
from rodd.errors import InputError
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.decoder import BurstDecoder
from rodd.modems.bursts.schedule import Schedule
from rodd.settings import Settings


class BurstFrameCode:
    """A `FrameCode` for the sparse modem."""

    def __init__(self, settings: Settings, schedule: Schedule) -> None:
        self._bursts = bursts = Bursts(schedule, settings.profile)
        self.profile = bursts.profile
        self.spell: Spell | None = functools.partial(self._spell, settings.address or 1)
        self._places = functools.lru_cache(2)(bursts.places)
        if settings.address is not None and not self._places(settings.address, 0)[0].size:
            raise InputError(f"radio {settings.address} has no turn in {schedule}; add it on every radio")

    def make_decoder(self, settings: Settings) -> BurstDecoder:
        if settings.algorithm != "bp" or settings.codebook is not None:
            raise InputError(
                f"{self._bursts.schedule} has its own code and decoder; choose those only with access rodd"
            )
        return BurstDecoder(self._bursts)

    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[np.complex64]:
        return np.array([self._spell(address, one, frame) for frame, one in enumerate(messages, first_frame)])

    def _spell(self, address: int, message: int, frame: int) -> NDArray[np.complex64]:
        row = frame % self._bursts.frames
        places, scrambling = (part[row] for part in self._places(address, frame - row))
        symbols = np.zeros(self.profile.slots, np.complex64)
        symbols[places] = np.resize(self._bursts.word(message), len(places)) * scrambling
        return symbols
