"""The pulse and its matched filter, both evaluated at fractional times, so nothing is ever resampled."""

import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.air.layout import SLOT_SAMPLES

WIDTH = 15  # Samples between the zeros of the Hann pulse, which leaves room for timing error in a slot.
SHIFT = 0.2  # Cycles a sample: the pulse's spectrum then has a null at DC, and its IQ image is out of band.
ENERGY = 3 * WIDTH / 8
SLOT_GAIN_DB = 10 * math.log10(ENERGY)  # A slot's SNR over that of one full-scale sample.

_CURVATURE = (2 * math.pi / WIDTH) ** 2 / 3  # Of the pulse's normalised autocorrelation, at its peak.
_PHASES = 32


def envelope(time: float) -> float:
    return math.cos(math.pi * time / WIDTH) ** 2 if abs(time) < WIDTH / 2 else 0.0


@kernel
def add_pulses(
    samples: NDArray[np.complex64],
    symbols: NDArray[np.int8],
    start: float,
    spacing: float,
    frequency: float,
    phase: float,
) -> None:
    """Add pulse k, centred at `start + k x spacing`, wherever it falls inside `samples`.

    The carrier is SHIFT + `frequency` cycles a sample, and has turned `phase` cycles at `start`.
    """
    step, bend = np.exp(2j * np.pi * (SHIFT + frequency)), np.exp(1j * np.pi / WIDTH)
    first = max(math.ceil((-WIDTH / 2 - start) / spacing), 0)
    last = min(math.floor((len(samples) + WIDTH / 2 - start) / spacing) + 1, len(symbols))
    for k in range(first, last):
        if symbols[k] == 0:
            continue
        centre = start + k * spacing
        begin = math.ceil(centre - WIDTH / 2)
        carrier = symbols[k] * np.exp(2j * np.pi * (phase + (SHIFT + frequency) * (begin - start)))
        root = np.exp(1j * np.pi * (begin - centre) / WIDTH)  # Its real part squared is the envelope.
        for index in range(begin, begin + WIDTH):
            if 0 <= index < len(samples):
                samples[index] += root.real**2 * carrier
            carrier, root = carrier * step, root * bend


@kernel
def matched_filter(
    samples: NDArray[np.complex64],
    start: float,
    spacing: float,
    frequency: float,
    count: int,
    origin: float | None = None,
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The amplitude of the pulse at each `start + k x spacing`, and its slope against time.

    A slot that reaches outside `samples` is zero. The carrier's phase is 0 at `origin`, or else at `start`.
    """
    zero_phase = start if origin is None else origin
    turn = -2 * np.pi * (SHIFT + frequency)
    carrier = np.exp(1j * turn * np.arange(SLOT_SAMPLES)).astype(np.complex64)
    values, slopes = np.zeros(count, np.complex128), np.zeros(count, np.complex128)
    phasor, slot_turn, usual_begin = 0j, np.exp(1j * turn * SLOT_SAMPLES), -1
    for k in range(count):
        centre = start + k * spacing
        whole = math.floor(centre)
        begin = whole - (SLOT_SAMPLES // 2 - 1)
        if begin < 0 or begin + SLOT_SAMPLES > len(samples):
            continue
        fraction = int((centre - whole) * _PHASES + 0.5)
        value = slope = np.complex64(0)
        for tap in range(np.uint64(SLOT_SAMPLES)):
            mixed = samples[np.uint64(begin) + tap] * carrier[tap]
            value += mixed * _TAPS[0, fraction, tap]
            slope += mixed * _TAPS[1, fraction, tap]
        phasor = phasor * slot_turn if begin == usual_begin else np.exp(1j * turn * (begin - zero_phase))
        usual_begin = begin + SLOT_SAMPLES
        values[k], slopes[k] = value * phasor, slope * phasor
    return values, slopes


@kernel
def overlap(offset: float) -> float:
    """The share of a pulse's amplitude that a filter this many samples off still gathers."""
    part = min(abs(offset) / WIDTH, 1.0)
    angle = 2 * math.pi * part
    return ((1 - part) * (2 + math.cos(angle)) + 1.5 * math.sin(angle) / math.pi) / 3


def timing_error(amplitude: NDArray | complex, slope: NDArray | complex) -> NDArray[np.float64]:
    """Samples by which a pulse came after the filter's centre. Nearly exact out to half a slot."""
    return -np.real(slope * np.conj(amplitude)) / (_CURVATURE * np.abs(amplitude) ** 2 + 1e-300)


def timing_variance(amplitude: NDArray | complex, slope_variance: NDArray[np.float64]) -> NDArray[np.float64]:
    return slope_variance / (2 * _CURVATURE**2 * np.abs(amplitude) ** 2 + 1e-100)


def _filter_taps() -> NDArray[np.float32]:
    """[pulse or its derivative, fractional time, tap]."""
    times = np.arange(SLOT_SAMPLES) - (SLOT_SAMPLES // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    angles = np.where(np.abs(times) < WIDTH / 2, 2 * np.pi * times / WIDTH, np.pi)
    return (np.stack([(1 + np.cos(angles)) / 2, -np.pi / WIDTH * np.sin(angles)]) / ENERGY).astype(np.float32)


_TAPS = _filter_taps()
