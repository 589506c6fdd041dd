"""What a radio knows of each neighbour, from its control messages and headers. Time is in superframes."""

from __future__ import annotations

from dataclasses import dataclass, field

from rodd.modems.wide.control import Control, Header
from rodd.modems.wide.fading import FadeStatistics
from rodd.modems.wide.scattered import ScatteredHeader, Tolerance

SILENT_AFTER = 32  # Outlasts a fade or a radio's underrun; after it, a radio's lanes are free.


@dataclass
class Peer:
    address: int
    since: int
    heard_at: int
    control: Control | None = None
    header: Header | None = None  # its newest, while that is recent
    header_at: int = 0
    wanted_rate: int | None = None  # what it last asked of this radio
    asked_at: int = 0
    fading: FadeStatistics = field(default_factory=FadeStatistics)

    @property
    def home(self) -> int | None:
        return self.control.home if self.control else None

    @property
    def scatters(self) -> bool:
        return self.control is not None and self.control.home is None

    @property
    def busy(self) -> bool:
        if self.scatters and isinstance(self.header, ScatteredHeader):
            return self.header.busy
        # One that scatters is in a crowd, and is taken to be part of it until its header says otherwise.
        return self.scatters or (self.control is not None and self.control.busy)

    @property
    def crowded(self) -> bool:
        return self.scatters and isinstance(self.header, ScatteredHeader) and self.header.crowded

    @property
    def tolerance(self) -> Tolerance | None:
        return self.header.tolerance if isinstance(self.header, ScatteredHeader) else None

    @property
    def claims(self) -> int:
        return 0 if self.home is None else 1 << self.home | (self.header.lanes if self.header else 0)

    def start_afresh(self) -> None:
        """A link on lanes and the same link under overlap say little of each other."""
        self.fading, self.wanted_rate = FadeStatistics(), None

    def note(self, control: Control | None, header: Header | None, own_address: int | None, now: int) -> None:
        """One superframe has gone by, in which these were decoded."""
        if control and self.control and self.scatters != (control.home is None):
            self.start_afresh()
        if control or header:
            self.control, self.heard_at = control or self.control, now
        if header:
            self.header, self.header_at = header, now
            if header.about == own_address:
                self.wanted_rate, self.asked_at = header.wanted_rate, now
        elif now > self.header_at + SILENT_AFTER:
            self.header = None
