"""ALOHA and TDMA as a modem. Its data frames hold bursts, and all the rest is the sparse modem's."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rodd.errors import InputError
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.decoder import BurstDecoder
from rodd.modems.bursts.text import parse_access
from rodd.modems.modem import Settings
from rodd.modems.outflow import Outflow
from rodd.modems.sparse.modem import SparseModem


class BurstModem(SparseModem):
    def __init__(self, settings: Settings, outflow: Outflow | None) -> None:
        schedule = parse_access(settings.access, settings.profile)
        assert schedule
        self._bursts = bursts = Bursts(schedule, settings.profile)
        super().__init__(replace(settings, profile=bursts.profile), outflow, self._spell)
        self._places = functools.lru_cache(1)(functools.partial(bursts.places, self.content.address))
        if settings.address is not None and not self._places(0)[0].size:
            raise InputError(f"radio {settings.address} has no turn in {schedule}; add it on every radio")

    def _make_decoder(self, settings: Settings) -> BurstDecoder:
        if settings.algorithm != "bp" or settings.codebook is not None:
            raise InputError(
                f"{self._bursts.schedule} has its own code and decoder; choose those only with access rodd"
            )
        return BurstDecoder(self._bursts)

    def _spell(self, message: int, frame: int) -> NDArray[np.complex64]:
        row = frame % self._bursts.frames
        places, scrambling = (part[row] for part in self._places(frame - row))
        symbols = np.zeros(self._bursts.profile.slots, np.complex64)
        symbols[places] = np.resize(self._bursts.word(message), len(places)) * scrambling
        return symbols
