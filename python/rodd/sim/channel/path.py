"""What lies between one antenna and the receivers' inputs: delay, rotation and fading."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel
from rodd._kernels.simd import LANES, Vector, load, store
from rodd.sim.channel.filters import AIR_PHASES, ANTENNA_PHASES, SPAN, Floats

# One path during one step. Sample n of its receiver is taken `wait + n / rate` seconds into the step.
PATH = np.dtype(
    [
        ("receiver", np.int64),
        ("count", np.int64),  # of the receiver's samples, or 0 if it does not hear this path
        ("fading", np.int64),  # its row of the gains
        ("position", float),  # the antenna's column that reaches sample 0
        ("ratio", float),  # columns a sample
        ("level_db", float),  # before fading
        ("growth_db", float),  # during the step
        ("cycles", float),  # the carrier's phase at sample 0
        ("shift", float),  # the carrier's mean offset, in Hz
        ("chirp", float),  # Hz a second
        ("wait", float),
        ("rate", float),
    ]
)

_TAPS = 4  # At the antenna's rate these interpolate to -65 dB.
_FRACTIONS = 128
_RUN = 64  # Samples that share one fractional delay; between crystals it moves 0.003 samples in that time.
_BEND = 0.1  # Radians that a chirp may turn in a run; a straight line then follows it to -58 dB.


def _interpolators() -> Floats:
    """[fraction, tap], best in the least-squares sense over the band."""
    band, places = 2 * 0.5 / ANTENNA_PHASES, np.arange(_TAPS) - (_TAPS // 2 - 1)
    wanted = np.sinc(band * (places[:, None] - np.arange(_FRACTIONS + 1) / _FRACTIONS))
    taps = np.linalg.solve(np.sinc(band * (places[:, None] - places)), wanted).T
    return np.ascontiguousarray(taps, np.float32)


_INTERPOLATORS = _interpolators()


@kernel
def add_paths(
    air: Floats,
    noise: NDArray[np.float64],
    antenna: Floats,
    leakage: complex,
    noise_density: float,
    paths: NDArray,
    gains: NDArray[np.complex128],
    spacing: float,
) -> None:
    """Add one sender to `air[receiver]`, from column SPAN - 1 on, and its noise's power to `noise[receiver]`.

    `gains[row]` is a path's fading at every `spacing` seconds of the step.
    """
    turns = np.zeros((3, _RUN + LANES), np.float32)
    silence = np.zeros(antenna.shape[2] + 1, np.int32)
    _measure_silence(antenna, silence)
    for path in paths:
        if path.count:
            fading = gains[path.fading]
            power = _add_path(air[path.receiver], antenna, silence, leakage, path, fading, spacing, turns)
            # White noise stays white on any path, so only its power needs carrying.
            noise[path.receiver] += power * noise_density * path.rate


@loop_kernel
def _measure_silence(antenna: Floats, silence: NDArray[np.int32]) -> None:
    """For how many columns, from each on, the antenna holds only zeros."""
    for part in range(2):
        for phase in range(ANTENNA_PHASES):
            for column in range(antenna.shape[2]):
                silence[column] |= antenna[part, phase, column] != 0
    length = 0
    for column in range(antenna.shape[2] - 1, -1, -1):
        length = 0 if silence[column] else length + 1
        silence[column] = length


@loop_kernel
def _add_path(
    air: Floats,
    antenna: Floats,
    silence: NDArray[np.int32],
    leakage: complex,
    path: np.record,
    gains: NDArray[np.complex128],
    spacing: float,
    turns: Floats,
) -> float:
    """Returns the mean power of the path's gain."""
    count, rate, ratio = path.count, path.rate, path.ratio
    run = _RUN if abs(ratio - 1) < 3e-4 else 1
    while run > 1 and (run > spacing * rate or np.pi * abs(path.chirp) * count * run > _BEND * rate**2):
        run //= 2
    half_step = cmath.rect(1.0, 2 * np.pi * path.shift / rate / AIR_PHASES)
    sample_step, run_step = half_step * half_step, 1 + 0j
    # The carrier through a run, and the samples gone. Lanes past its end get nothing.
    for index in range(max(run, LANES)):
        phasor = run_step * (index < run)
        turns[0, index], turns[1, index], turns[2, index] = phasor.real, phasor.imag, index
        run_step = run_step * sample_step if index < run else run_step

    bend = np.pi * path.chirp * run / rate**2
    step = cmath.rect(10 ** (path.growth_db / 20 * run / count), bend * (run - count))
    curve, carrier = cmath.rect(1.0, 2 * bend * run), cmath.rect(1.0, 2 * np.pi * path.cycles)
    envelope, power = complex(10 ** (path.level_db / 20)), 0.0
    gain = envelope * _between(gains, path.wait / spacing)
    for first in range(0, count, run):
        envelope, step = envelope * step, step * curve
        later = envelope * _between(gains, (path.wait + (first + run) / rate) / spacing)
        now, slope = gain * carrier, (later - gain) * carrier * (1 / run)
        start = path.position + first * ratio + (ratio - 1) * (run - 1) / 2
        # Most of a crowd's work is for senders that are silent, and those only leak their carrier.
        is_silent = silence[int(start) - 1] > run + ratio + 2
        for phase in range(AIR_PHASES):
            at = phase * air.shape[2] + SPAN - 1 + first
            if is_silent:
                _add_carrier(air, at, run, now * leakage, slope * leakage, turns)
            else:
                column = ANTENNA_PHASES * (start + phase * ratio / AIR_PHASES)
                _add_run(air, at, run, antenna, column, leakage, now, slope, turns)
            now, slope = (now + slope / AIR_PHASES) * half_step, slope * half_step
        power += (gain.real**2 + gain.imag**2) * min(run, count - first)
        gain, carrier = later, carrier * run_step
    return power / count


@inline_kernel
def _between(values: NDArray[np.complex128], place: float) -> complex:
    below = min(int(place), len(values) - 2)
    return values[below] + (values[below + 1] - values[below]) * (place - below)


@inline_kernel
def _offset(antenna: Floats, place: int) -> int:
    return (place & (ANTENNA_PHASES - 1)) * antenna.shape[2] + (place >> 2)


@inline_kernel
def _add_run(
    air: Floats,
    at: int,
    run: int,
    antenna: Floats,
    place: float,
    leakage: complex,
    gain: complex,
    slope: complex,
    turns: Floats,
) -> None:
    """`place` counts the antenna's phases too."""
    whole = math.floor(place)
    fraction = int((place - whole) * _FRACTIONS + 0.5)
    a, b = _INTERPOLATORS[fraction, 0], _INTERPOLATORS[fraction, 1]
    c, d = _INTERPOLATORS[fraction, 2], _INTERPOLATORS[fraction, 3]
    at_a, at_b = _offset(antenna, whole - 1), _offset(antenna, whole)
    at_c, at_d = _offset(antenna, whole + 1), _offset(antenna, whole + 2)
    other, imag_at = ANTENNA_PHASES * antenna.shape[2], at + AIR_PHASES * air.shape[2]
    for n in range(0, run, LANES):
        m = n + other
        real = a * load(antenna, at_a + n) + b * load(antenna, at_b + n) + leakage.real
        real = real + c * load(antenna, at_c + n) + d * load(antenna, at_d + n)
        imag = a * load(antenna, at_a + m) + b * load(antenna, at_b + m) + leakage.imag
        imag = imag + c * load(antenna, at_c + m) + d * load(antenna, at_d + m)
        along, across = _gain_at(n, gain, slope, turns)
        store(air, at + n, load(air, at + n) + along * real - across * imag)
        store(air, imag_at + n, load(air, imag_at + n) + along * imag + across * real)


@inline_kernel
def _add_carrier(air: Floats, at: int, run: int, gain: complex, slope: complex, turns: Floats) -> None:
    imag_at = at + AIR_PHASES * air.shape[2]
    for n in range(0, run, LANES):
        along, across = _gain_at(n, gain, slope, turns)
        store(air, at + n, load(air, at + n) + along)
        store(air, imag_at + n, load(air, imag_at + n) + across)


@inline_kernel
def _gain_at(n: int, gain: complex, slope: complex, turns: Floats) -> tuple[Vector, Vector]:
    """With the carrier, from sample `n` of a run on."""
    width = turns.shape[1]
    x, y, gone = load(turns, n), load(turns, width + n), load(turns, 2 * width + n)
    u, v = gain.real + slope.real * gone, gain.imag + slope.imag * gone
    return u * x - v * y, u * y + v * x
