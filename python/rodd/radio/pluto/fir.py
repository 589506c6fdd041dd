"""The AD9363's programmable filter, and the taps that gr-rodd loads into it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

UNITY = 65_536  # The sum of taps that pass a received signal at its own level.
SLOWEST_WITHOUT_FIR = 25_000_000 // 12  # S/s; only the filter's decimation gets the rate below this

# Chosen together, for the least spill of a rounded filter that loses 0.5 dB at the edge of `wide` between the
# worst two crystals, and holds that signal's image 75 dB down. Longer filters ring for longer.
_TAPS, _FACTOR = 96, 4
_CUTOFF = 0.49  # of the sample rate
_BETA = 10.0  # of Kaiser's window


@dataclass(frozen=True)
class Fir:
    """One direction's taps, which run at `factor` times the sample rate."""

    taps: tuple[int, ...]
    factor: int

    @property
    def interpolation_gain(self) -> float:
        """Of the transmitter, for taps that sum to UNITY.

        A tap of UNITY / 2 passes a sample unchanged, and each output meets only one tap in `factor`. So our
        filter, like pyadi-iio's, halves the amplitude. With its taps doubled, the peaks would clip.
        """
        return 2 / self.factor


def own_fir() -> Fir:
    """A low-pass whose taps die away smoothly.

    The equiripple one that pyadi-iio and gr-iio load ends abruptly, 16 samples from its centre. That leaves
    a copy of each own pulse in both neighbouring slots, only 58 dB down.
    """
    times = (np.arange(_TAPS) - (_TAPS - 1) / 2) / _FACTOR
    shape = np.sinc(2 * _CUTOFF * times) * np.kaiser(_TAPS, _BETA)
    return Fir(tuple(np.rint(shape * UNITY / shape.sum()).astype(int).tolist()), _FACTOR)


def config_of(fir: Fir) -> str:
    """The text for `filter_fir_config` that loads it in both directions."""
    rows = [f"RX 3 GAIN -6 DEC {fir.factor}", f"TX 3 GAIN 0 INT {fir.factor}"]
    return "\n".join([*rows, *(f"{tap},{tap}" for tap in fir.taps), "", ""])
