"""What the link knows of each radio that it hears."""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import dataclass, field

from rodd.link.delivery import DeliveryRate
from rodd.link.repeats import RecentPackets

_GONE_SECONDS = 1.0  # after its modem has ceased to list it
_SMOOTHING = 0.007  # A superframe. More follows a moving radio sooner, and makes news of every slow fade.
_RAYLEIGH, _DEEPEST_FADE = 5.0, 15.0  # dB: the spread of its SNR, when fades count only to that depth
_MOST_DIVERSITY = 3.0
_PRIOR = 10  # superframes of Rayleigh fading that a link is taken to have shown
_REMEMBERED = 256
_NAMED = 3
_HEARING_SECONDS = 70.0  # for which word of whether it hears this radio holds; that is two reports


@dataclass
class NeighborRecord:
    snr_db: float
    listed_at: float
    delivery: DeliveryRate
    fading: float = _RAYLEIGH**2  # the variance of its SNR, in dB squared
    measured: int = 0
    complaint: str | None = None  # about its latest packet
    encrypts: bool | None = None  # known only under the same key
    has_refused: bool = False  # It was named as a relay, and said that it is none.
    hearing: tuple[bool | None, float] = None, 0.0  # whether it hears this radio, and when that was learnt

    def note_hearing(self, hears_us: bool, now: float) -> None:
        self.hearing = hears_us, now

    def hears_us(self, now: float) -> bool | None:
        return self.hearing[0] if now < self.hearing[1] + _HEARING_SECONDS else None

    def level(self, sensitivity_db: float) -> float:
        """How seldom it loses a packet, in dB.

        That is the SNR's margin in Rayleigh fading, and more on a steadier link, unless losses say otherwise.
        """
        diversity = min(max(_RAYLEIGH / math.sqrt(self.fading + 1e-9), 1), _MOST_DIVERSITY)
        return min(
            diversity * max(self.snr_db - sensitivity_db, 0),
            -10 * math.log10(self.delivery.least_loss + 1e-9),
        )


@dataclass
class Neighbors:
    present: dict[int, NeighborRecord] = field(default_factory=dict)
    # These outlast a neighbour, which may come back from a long absence and repeat packets.
    _recent: OrderedDict[int, RecentPackets] = field(default_factory=OrderedDict)

    def note(self, address: int, snr_db: float, sequences: int, now: float) -> NeighborRecord:
        if not (neighbor := self.present.get(address)):
            neighbor = self.present[address] = NeighborRecord(snr_db, now, DeliveryRate(sequences))
        neighbor.listed_at = now
        return neighbor

    def measure(self, address: int, snr_db: float, sequences: int, now: float) -> None:
        """Its SNR in one superframe."""
        neighbor = self.note(address, snr_db, sequences, now)
        error, share = (
            max(snr_db - neighbor.snr_db, -_DEEPEST_FADE),
            max(1 / (neighbor.measured + 1), _SMOOTHING),
        )
        neighbor.snr_db += share * error
        neighbor.fading += max(1 / (neighbor.measured + _PRIOR), _SMOOTHING) * (
            min(error, _DEEPEST_FADE) ** 2 - neighbor.fading
        )
        neighbor.measured += 1

    def forget(self, now: float) -> None:
        self.present = {a: one for a, one in self.present.items() if now < one.listed_at + _GONE_SECONDS}

    def recent(self, address: int) -> RecentPackets:
        recent = self._recent[address] = self._recent.get(address) or RecentPackets()
        self._recent.move_to_end(address)
        if len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
        return recent

    def complaints(self, more: dict[int, str]) -> list[str]:
        """A sentence for each kind. `more` has those of others, by address."""
        kinds: dict[str, list[int]] = {}
        for address, neighbor in sorted(self.present.items()):
            if complaint := neighbor.complaint or more.get(address):
                kinds.setdefault(complaint, []).append(address)
        return [
            text.format(f"radio {address}" if len(addresses) <= _NAMED else "each of several radios")
            for text, addresses in kinds.items()
            for address in (addresses if len(addresses) <= _NAMED else addresses[:1])
        ]
