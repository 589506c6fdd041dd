"""A radio's filters: from its samples up to the antenna's rate, and from the air's rate down to samples.

Both rates are multiples of the sample rate, and an array at either is [real or imaginary, phase, sample].
The fixed filters are the AD9363's, as Analog Devices' filter designer states them.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import loop_kernel
from rodd._kernels.simd import RUN, add_to_run, store_run, zero_run
from rodd.radio.pluto.fir import UNITY, Fir, own_fir

Floats = NDArray[np.float32]

ANTENNA_PHASES, AIR_PHASES = 4, 2
BEHIND, AHEAD = 23, 16  # Samples that a filter reaches either way. The analog ones have a tail.
SPAN = BEHIND + 1 + AHEAD
PADDING = 128  # Columns past the end of an array, into which a vector may reach.
PASSBAND = 0.46  # Of the sample rate: how far an interferer's own waveform reaches on each side.

_TRANSMIT_HALF_BAND = np.array([-53, 0, 313, 0, -1155, 0, 4989, 8192, 4989, 0, -1155, 0, 313, 0, -53])
_RECEIVE_HALF_BAND = np.array([-8, 0, 42, 0, -147, 0, 619, 1013, 619, 0, -147, 0, 42, 0, -8])
_SECOND_HALF_BAND = np.array([-9, 0, 73, 128, 73, 0, -9])
# The corner of each third-order Butterworth filter, over half the RF bandwidth.
_TRANSMIT_CORNER, _RECEIVE_CORNER = 1.6, 1.4
_BYPASS = Fir((UNITY,), 1)


@dataclass(frozen=True, eq=False)
class Filters:
    """Taps as [phase, tap], oldest sample first."""

    transmit: Floats
    receive: Floats


@functools.lru_cache(maxsize=32)
def chip_filters(
    transmit: Fir | None, receive: Fir | None, transmit_bandwidth: float = 1.0, receive_bandwidth: float = 1.0
) -> Filters:
    """With these taps, or None for a filter that is off. The RF bandwidths are over the sample rate."""
    up = _response(transmit or _BYPASS, _TRANSMIT_HALF_BAND, _TRANSMIT_CORNER * transmit_bandwidth / 2)
    down = _response(receive or _BYPASS, _RECEIVE_HALF_BAND, _RECEIVE_CORNER * receive_bandwidth / 2)
    return Filters(_rising(up), _falling(down))


@functools.cache
def usual_filters(ideal: bool) -> Filters:
    """Those of a Pluto that gr-rodd has set up. The ideal ones hand on each sample as it was sent."""
    if not ideal:
        return chip_filters(own_fir(), own_fir())
    newest = np.zeros((AIR_PHASES, SPAN), np.float32)
    newest[0, -1] = 1
    return Filters(interpolator(ideal), newest)


@functools.cache
def interpolator(ideal: bool) -> Floats:
    """Brings a waveform that no radio's filter has shaped up to the antenna's rate."""
    cutoff = 0.5 if ideal else PASSBAND
    times = np.arange(SPAN * ANTENNA_PHASES) / ANTENNA_PHASES - AHEAD
    window = np.i0(6 * np.sqrt(np.maximum(1 - (times / 12) ** 2, 0))) / np.i0(6) * (np.abs(times) <= 12)
    return _rising(2 * cutoff * np.sinc(2 * cutoff * times) * window / ANTENNA_PHASES)


@functools.cache
def interferer_response(ideal: bool) -> NDArray[np.float64]:
    """The taps between an interferer's waveform and a receiver's samples."""
    up, down = interpolator(ideal)[:: ANTENNA_PHASES // AIR_PHASES], usual_filters(ideal).receive
    return np.sum([np.convolve(*pair) for pair in zip(up.astype(float), down, strict=True)], axis=0)


def to_antenna(samples: Floats, taps: Floats, antenna: Floats | None = None) -> Floats:
    """`samples[real or imaginary, n]` at the antenna's rate, in `antenna` if that is long enough.

    Column 0 is the time of sample BEHIND.
    """
    count = samples.shape[1] - SPAN + 1
    padded = np.zeros((2, samples.shape[1] + RUN), np.float32)
    padded[:, : samples.shape[1]] = samples
    if antenna is None or antenna.shape[2] < count + PADDING:
        antenna = np.zeros((2, ANTENNA_PHASES, count + 2 * PADDING), np.float32)
    _interpolate(padded, taps, antenna, count)
    return antenna


def to_samples(air: Floats, taps: Floats, count: int) -> Floats:
    """[real or imaginary, n] from the first `count` + SPAN - 1 columns of the air."""
    samples = np.empty((2, count + PADDING), np.float32)
    _decimate(air, taps, samples, count)
    return samples[:, :count]


def _response(fir: Fir, half_band: NDArray, corner: float) -> NDArray[np.float64]:
    """Of all the filters in one direction, at the antenna's rate, with the digital ones' centre at AHEAD."""
    taps, factor = np.array(fir.taps) / UNITY, fir.factor
    for stage in (half_band, _SECOND_HALF_BAND):
        if factor < ANTENNA_PHASES:
            taps, factor = np.convolve(np.kron(taps, [1, 0])[:-1], stage / stage.sum()), 2 * factor
    # Taps that reach further ahead than this are delayed instead, and may lose the end of their tail.
    start = max(AHEAD * ANTENNA_PHASES - len(taps) // 2, 0)
    size = 16 * SPAN * ANTENNA_PHASES
    s = 1j * np.fft.rfftfreq(size, 1 / ANTENNA_PHASES) / corner
    spectrum = np.fft.rfft(np.pad(taps, (start, 0)), size) / ((s + 1) * (s**2 + s + 1))
    return np.fft.irfft(spectrum)[: SPAN * ANTENNA_PHASES]


def _rising(response: NDArray[np.float64]) -> Floats:
    return np.ascontiguousarray(ANTENNA_PHASES * response.reshape(SPAN, -1)[::-1].T, np.float32)


def _falling(response: NDArray[np.float64]) -> Floats:
    step = ANTENNA_PHASES // AIR_PHASES
    return np.ascontiguousarray(step * response[::step][::-1].reshape(SPAN, -1).T, np.float32)


@loop_kernel
def _interpolate(samples: Floats, taps: Floats, antenna: Floats, count: int) -> None:
    for at in range(0, count, RUN):
        # A radio is silent most of the time.
        sounding = False
        for index in range(np.uint64(at), np.uint64(at + RUN + SPAN - 1)):
            sounding |= (samples[0, index] != 0) | (samples[1, index] != 0)
        for phase in range(ANTENNA_PHASES):
            rows = taps[phase : phase + sounding]
            _filter_run(samples, at, 0, samples.shape[1], rows, antenna, phase * antenna.shape[2] + at)


@loop_kernel
def _decimate(air: Floats, taps: Floats, samples: Floats, count: int) -> None:
    for at in range(0, count, RUN):
        _filter_run(air, at, air.shape[2], air.size // 2, taps, samples, at)


@loop_kernel
def _filter_run(
    source: Floats, at: int, stride: int, imag: int, taps: Floats, target: Floats, to: int
) -> None:
    """One run of both parts. Each row of taps reads `stride` further on, and `imag` leads to that part."""
    real = across = zero_run()
    for row in range(len(taps)):
        for tap in range(SPAN):
            weight, place = taps[row, tap], at + row * stride + tap
            real, across = (
                add_to_run(real, weight, source, place),
                add_to_run(across, weight, source, place + imag),
            )
    store_run(target, to, real)
    store_run(target, to + target.size // 2, across)
