"""Whether the neighbours hear this radio, as told by the check word of their sync bursts."""

import math

import numpy as np

from rodd.air.burst import WORD_SLOTS, BurstCode
from rodd.air.clock import Clock
from rodd.air.layout import SYNC_SLOTS
from rodd.sync.evidence import Company, Evidence
from rodd.sync.reach import MAX_CFO

_WORD_SCORE = 13.0  # Of 32. Noise scores 1, and each of two equally strong words 16.
_PATIENCE_SECONDS = 2.0
# A neighbour's Doppler shift turns its word, so it is read at several frequencies.
_ROTATIONS = np.exp(1j * np.outer(np.linspace(-MAX_CFO, MAX_CFO, 5), np.arange(WORD_SLOTS)))


class Audience:
    """A burst says whether its sender hears anyone. One that hears nobody does not hear us."""

    def __init__(self, code: BurstCode) -> None:
        self._code = code
        self.present = False
        self._lone_words = 0  # in a row
        self._waiting_since = math.inf

    def forget(self) -> None:
        self.present, self._lone_words, self._waiting_since = False, 0, math.inf

    def listen(self, clock: Clock, evidence: Evidence, company: Company, now: float) -> None:
        if self._hears_word(clock, evidence, alone=False):
            self.present, self._lone_words = True, 0
        elif self._hears_word(clock, evidence, alone=True):
            self._lone_words += 1
            # One deaf radio among several must not hold up the rest.
            self.present &= self._lone_words < len(company.present) ** 2
        waiting = bool(company.present) and not self.present
        self._waiting_since = min(self._waiting_since, now) if waiting else math.inf

    def listening_turn(self, address: int, company: Company) -> int:
        """The own burst hides the others', so radios that wait for each other take turns by address."""
        if self.present or not company.present:
            return 0
        return 1 if address < min(company.present) else 2

    def overdue(self, now: float) -> bool:
        return now > self._waiting_since + _PATIENCE_SECONDS

    def _hears_word(self, clock: Clock, evidence: Evidence, alone: bool) -> bool:
        word = self._code.check_word(clock.counter, alone)
        readings = (
            evidence.cleared.slots(clock.delayed(delay), SYNC_SLOTS - len(word), len(word))[0]
            for delay in evidence.delays
        )
        return any(
            np.max(np.abs(_ROTATIONS @ (values * word)) ** 2) > _WORD_SCORE * np.vdot(values, values).real
            for values in readings
        )
