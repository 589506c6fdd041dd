"""The slots' side of belief propagation: what is left in each, and how far to trust it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import inline_kernel, kernel, loop_kernel
from rodd.decode.records import Complexes, Reals

QUIET_SLOT = 0.1  # Of the noise level; about one Gaussian slot in ten is below it.
NOISE_FLOOR = 1e-14  # Of the strongest slot's power; keeps noiseless input inside float32.

_NOISE_CLIP = 3.0
_STEEPEST_FALL = 0.01  # In nearly noiseless input the level would outrun the gains, and make outliers of all.


class Slots(NamedTuple):
    """One entry a slot, and one more, never heard, for padded codewords."""

    real: Reals  # the residual: received, less what the neighbours say they add
    imag: Reals
    variance: Reals  # how unsure the neighbours are of that, and any distortion
    excess: Reals  # power that neither they nor the noise explain
    heard: Reals  # 0 where erased


@inline_kernel
def empty_slots(count: int) -> Slots:
    columns = np.zeros((5, count + 1))
    return Slots(columns[0], columns[1], columns[2], columns[3], columns[4])


@kernel
def load(
    received: Complexes, erased: NDArray[np.bool_], distortion: float, slots: Slots
) -> tuple[float, float]:
    """Copy the usable slots in. Returns their peak and mean power."""
    peak, total, count = 0.0, 0.0, 1e-300
    for slot in range(len(received) + 1):
        value = received[slot] if slot < len(received) and not erased[slot] else complex(math.nan)
        is_heard = math.isfinite(value.real) and math.isfinite(value.imag)
        value = value if is_heard else 0j
        power = value.real**2 + value.imag**2
        slots.real[slot], slots.imag[slot], slots.heard[slot] = value.real, value.imag, is_heard
        slots.variance[slot], slots.excess[slot] = distortion * power, 0.0
        peak, total, count = max(peak, power), total + power, count + is_heard
    return peak, total / count


@inline_kernel
def power_in(slots: Slots, slot: int | np.uint64) -> float:
    return slots.real[slot] ** 2 + slots.imag[slot] ** 2


@inline_kernel
def precision_of(slots: Slots, slot: int | np.uint64, noise: float) -> float:
    return slots.heard[slot] / (noise + slots.variance[slot] + slots.excess[slot])


@inline_kernel
def reassess(slots: Slots, slot: int | np.uint64, noise: float, outlier: float) -> None:
    """Equation D7."""
    unexplained = power_in(slots, slot) - outlier * (noise + slots.variance[slot])
    slots.excess[slot] = max(unexplained, 0.0) * slots.heard[slot]


@loop_kernel
def reassess_all(slots: Slots, noise: float, outlier: float) -> None:
    for slot in range(len(slots.real)):
        reassess(slots, slot, noise, outlier)


@loop_kernel
def estimate_noise(slots: Slots, noise: float) -> float:
    """One step towards the level at which the residuals, clipped, have their expected power: equation D8."""
    observed, expected = 0.0, 1e-300
    for slot in range(len(slots.real)):
        share = noise * slots.heard[slot] / (noise + slots.variance[slot])
        observed += share * min(power_in(slots, slot) * share, _NOISE_CLIP * noise)
        expected += share
    return max(observed / (expected * (1 - math.exp(-_NOISE_CLIP))), noise * _STEEPEST_FALL)


@loop_kernel
def is_spiky(slots: Slots, noise: float) -> bool:
    """Whether far more slots are quiet than Gaussian noise of this level would leave."""
    heard, quiet = 0.0, 0.0
    for slot in range(len(slots.real)):
        heard += slots.heard[slot]
        quiet += slots.heard[slot] * (power_in(slots, slot) < QUIET_SLOT * noise)
    return quiet > 0.15 * heard + 1.2 * math.sqrt(heard)
