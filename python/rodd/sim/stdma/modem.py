"""The rival's modem, which is no more than a bit rate and a threshold, and the text that sets them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from rodd.errors import InputError, real_number
from rodd.units import parse_number

NAME = "stdma"

# Of the sample rate. With a roll-off of 0.25 these symbols fill the band that RODD's pulse does.
_SYMBOL_RATE = 0.152
_BITS_A_SYMBOL = 1.5  # QPSK with a code of rate 3/4
_SHANNON_GAP_DB = 3.0  # what a short code and a practical receiver cost
_LIMITS = {"rate": (1e3, 1e8), "threshold": (-30, 60), "backoff": (0, 20), "overhead": (0, 10_000)}
_LONGEST_INTERVAL = 1.0


@dataclass(frozen=True)
class BurstModel:
    rate: float  # bit/s during a burst, after decoding
    threshold: float  # the least SINR of a symbol at which a burst is decoded, in dB
    backoff: float = 3.5  # dB from the peak power, which is RODD's, down to the mean
    overhead: float = 138  # bits' worth of preamble, header, check and guard in each burst

    @classmethod
    def parse(cls, text: str, sample_rate: float) -> BurstModel:
        """Read `stdma` or `stdma:rate=456k,backoff=6`. The threshold follows the rate unless it is given."""
        name, _, details = text.partition(":")
        given: dict[str, float] = {}
        for item in filter(None, re.split(r"[,\s]+", re.sub(r"\s*=\s*", "=", details))):
            key, _, value = item.partition("=")
            if key not in _LIMITS or key in given:
                raise InputError(f"stdma takes {', '.join(_LIMITS)}, once each, and not {item!r}")
            # The text of an access is in lower case, and no modem sends millibits.
            given[key] = real_number(f"stdma's {key}", parse_number(value.upper()), *_LIMITS[key])
        if name.strip() != NAME:
            raise InputError(f"cannot read access {text!r}; write stdma or stdma:rate=228k,threshold=5.6")
        symbol_rate = _SYMBOL_RATE * sample_rate
        bits = given.setdefault("rate", round(_BITS_A_SYMBOL * symbol_rate)) / symbol_rate
        real_number("stdma's rate, in bits a symbol,", bits, 0, 16)
        given.setdefault("threshold", round(10 * math.log10(2**bits - 1) + _SHANNON_GAP_DB, 1))
        return cls(**given)

    def __str__(self) -> str:
        return f"{NAME}:" + ",".join(f"{key}={value:.9g}" for key, value in vars(self).items())

    @property
    def gain(self) -> float:
        """A symbol's SNR over that of one full-scale sample, which is what a scenario states."""
        return 10 ** (-self.backoff / 10) / _SYMBOL_RATE

    def frame(self, size: int, interval: float) -> StdmaFrame:
        """The frame in which each radio reports so many bytes every `interval` seconds."""
        burst = (8 * size + self.overhead) / self.rate
        real_number("the interval of stdma, whose radios reserve a slot for each packet,", interval, burst,
                    _LONGEST_INTERVAL)  # fmt: skip
        reports = round(1 / interval)
        return StdmaFrame(reports, math.floor(reports * interval / burst + 1e-9), reports * interval)


@dataclass(frozen=True)
class StdmaFrame:
    """It lasts the whole number of reports that is nearest to a second."""

    reports: int
    slots: int
    seconds: float

    @property
    def slot_seconds(self) -> float:
        return self.seconds / self.slots
