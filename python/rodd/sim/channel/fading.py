"""Fading and multipath: each path is a sum of waves that arrive from all sides (Clarke's model)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel
from rodd.sim.scenario import DOPPLER, ONE_PATH, RICE_FACTOR, Paths

_SCATTERERS = 32  # Deep fades are then within 3% as frequent as Rayleigh's.
# The default fading is shallow and needs few. Changing this changes what a stored scenario and seed give.
_DEFAULT_SCATTERERS = 8
_BEND = 0.05  # Radians that a wave may turn between two gains; a straight line then follows it to -70 dB.


class Path(NamedTuple):
    delay: float  # seconds, on top of the link's
    waves: NDArray[np.complex128]  # at time zero; the first is the steady one
    speeds: NDArray[np.float64]  # radians a second


STEADY = Path(0.0, np.ones(1, complex), np.zeros(1))


class Fading:
    """`paths[one][other]` of every two radios: of unit mean power in all, and the same both ways."""

    def __init__(self, radios: int, ideal: bool, rng: np.random.Generator) -> None:
        self._ideal = ideal
        phases, angles = rng.uniform(0, 2 * np.pi, (2, radios, radios, 1 + _DEFAULT_SCATTERERS))
        self._steady_phases = phases[:, :, 0]
        self.paths: list[list[list[Path]]] = [[[] for _ in range(radios)] for _ in range(radios)]
        for one in range(radios):
            for other in range(one, radios):
                scattered = 0.0 if ideal else 1 / (1 + RICE_FACTOR)
                shifts = DOPPLER * np.cos(angles[one, other, 1:])
                path = _path(0.0, 1.0, scattered, phases[one, other], shifts)
                self.paths[one][other] = self.paths[other][one] = [path]

    def draw(
        self,
        one: int,
        other: int,
        dopplers: list[float],
        rice_factor: float,
        paths: Paths,
        rng: np.random.Generator,
    ) -> None:
        """Give one pair these paths in place of the default. Each thing that moves has one of `dopplers`."""
        if self._ideal or (dopplers, rice_factor, paths) == ([DOPPLER], RICE_FACTOR, ONE_PATH):
            return
        powers = 10 ** (np.array([db for _, db in paths]) / 10)
        drawn: list[Path] = []
        for (delay, _), power in zip(paths, powers / powers.sum(), strict=True):
            phases = rng.uniform(0, 2 * np.pi, 1 + _SCATTERERS)
            phases[0] = self._steady_phases[min(one, other), max(one, other)]
            shifts = _jakes_shifts(dopplers[0], rng)
            for doppler in dopplers[1:]:
                shifts += rng.permutation(_jakes_shifts(doppler, rng))
            scattered = 1.0 if drawn else 1 / (1 + rice_factor)
            drawn.append(_path(delay, power, scattered, phases, shifts))
        self.paths[one][other] = self.paths[other][one] = drawn


class Gains:
    """The gains of many paths, step after step, each at every `spacing` seconds.

    `fastest_steady` is the most radians a second that `steer` will be given.
    """

    def __init__(self, paths: list[Path], duration: float, fastest_steady: float) -> None:
        self._waves = np.zeros((len(paths), max(len(path.waves) for path in paths)), complex)
        speeds = np.zeros(self._waves.shape)
        for row, path in enumerate(paths):
            self._waves[row, : len(path.waves)], speeds[row, : len(path.waves)] = path.waves, path.speeds
        self._intervals = max(math.ceil(max(np.abs(speeds).max(), fastest_steady) * duration / _BEND), 1)
        self.spacing = duration / self._intervals
        self._turns = np.exp(1j * self.spacing * speeds)

    def steer(
        self, rows: NDArray[np.int64], cycles: NDArray[np.float64], shifts: NDArray[np.float64]
    ) -> None:
        """Give these paths' steady waves this phase now, and this Doppler shift from now on."""
        self._waves[rows, 0] = np.abs(self._waves[rows, 0]) * np.exp(2j * np.pi * cycles)
        self._turns[rows, 0] = np.exp(2j * np.pi * self.spacing * shifts)

    def step(self) -> NDArray[np.complex128]:
        """[path, moment], from the start of the next step to its end."""
        return _advance(self._waves, self._turns, self._intervals)


@kernel
def _advance(
    waves: NDArray[np.complex128], turns: NDArray[np.complex128], intervals: int
) -> NDArray[np.complex128]:
    gains = np.zeros((len(waves), intervals + 1), np.complex128)
    for row in range(len(waves)):
        for moment in range(intervals + 1):
            total = 0j
            for wave in range(waves.shape[1]):
                if moment:
                    waves[row, wave] *= turns[row, wave]
                total += waves[row, wave]
            gains[row, moment] = total
    return gains


def _jakes_shifts(doppler: float, rng: np.random.Generator) -> NDArray[np.float64]:
    # One wave from each sector gives every run the Jakes spectrum, and not only their average.
    return doppler * np.cos(np.pi * (np.arange(_SCATTERERS) + rng.random(_SCATTERERS)) / _SCATTERERS)


def _path(delay: float, power: float, scattered: float, phases: NDArray, shifts: NDArray) -> Path:
    shares = np.array([1 - scattered] + [scattered / len(shifts)] * len(shifts))
    return Path(delay, np.sqrt(power * shares) * np.exp(1j * phases), 2 * np.pi * np.append(0.0, shifts))
