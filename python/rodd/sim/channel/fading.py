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
_DOPPLER_STEP = 0.05  # Hz. A smaller change in a radio's speed is not worth turning all its waves anew.


class Path(NamedTuple):
    delay: float  # seconds, on top of the link's
    waves: NDArray[np.complex128]  # at time zero; the first is the steady one
    speeds: NDArray[np.float64]  # radians a second, with both radios at rest
    # [end of the link, wave]: the share of that radio's own Doppler shift that the wave gets
    cosines: NDArray[np.float64] | None = None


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
        doppler: float,
        moving: bool,
        rice_factor: float,
        paths: Paths,
        rng: np.random.Generator,
    ) -> None:
        """Give one pair these paths in place of the default. If `moving`, the radios' speeds add to it."""
        if self._ideal or (doppler, moving, rice_factor, paths) == (DOPPLER, False, RICE_FACTOR, ONE_PATH):
            return
        powers = 10 ** (np.array([db for _, db in paths]) / 10)
        drawn: list[Path] = []
        for (delay, _), power in zip(paths, powers / powers.sum(), strict=True):
            phases = rng.uniform(0, 2 * np.pi, 1 + _SCATTERERS)
            phases[0] = self._steady_phases[min(one, other), max(one, other)]
            scattered = 1.0 if drawn else 1 / (1 + rice_factor)
            path = _path(delay, power, scattered, phases, doppler * _jakes_cosines(rng))
            if moving:
                ends = [np.append(0.0, rng.permutation(_jakes_cosines(rng))) for _ in range(2)]
                path = path._replace(cosines=np.array(ends if one < other else ends[::-1]))
            drawn.append(path)
        self.paths[one][other] = self.paths[other][one] = drawn


class Gains:
    """The gains of many paths, step after step, each at every `spacing` seconds.

    `ends[path]` are its two radios, the lower first. `top_dopplers` are the most Hz that each will move with.
    """

    def __init__(
        self, paths: list[Path], ends: NDArray[np.int64], duration: float, top_dopplers: NDArray[np.float64]
    ) -> None:
        self._waves = np.zeros((len(paths), max(len(path.waves) for path in paths)), complex)
        self._speeds_at_rest = np.zeros(self._waves.shape)
        self._cosines = np.zeros((len(paths), 2, self._waves.shape[1]))
        for row, path in enumerate(paths):
            used = slice(len(path.waves))
            self._waves[row, used], self._speeds_at_rest[row, used] = path.waves, path.speeds
            self._cosines[row, :, used] = 0 if path.cosines is None else path.cosines
        self._ends, self._dopplers = ends, top_dopplers
        self._speeds = self._speeds_of(np.arange(len(paths)))
        fastest = max(np.abs(self._speeds).max(), 4 * math.pi * top_dopplers.max())
        self._intervals = max(math.ceil(fastest * duration / _BEND), 1)
        self.spacing = duration / self._intervals
        self._turns = np.exp(1j * self.spacing * self._speeds)

    def take_phases(self, other: "Gains") -> None:
        """Go on from where the same paths' waves now are in `other`, so that no gain jumps."""
        shared = np.s_[:, : min(self._waves.shape[1], other._waves.shape[1])]
        # A wave that had no power has no phase, and keeps the one that it was drawn with.
        old, new = other._waves[shared], self._waves[shared]
        self._waves[shared] = np.where(old == 0, new, np.abs(new) * np.exp(1j * np.angle(old)))

    def spread(self, dopplers: NDArray[np.float64]) -> None:
        """From now on, each radio's own speed is so many Hz."""
        if (changed := np.abs(dopplers - self._dopplers) > _DOPPLER_STEP).any():
            self._dopplers = np.where(changed, dopplers, self._dopplers)
            rows = np.flatnonzero(changed[self._ends].any(axis=1))
            self._speeds[rows] = self._speeds_of(rows)
            self._turns[rows] = np.exp(1j * self.spacing * self._speeds[rows])

    def steer(
        self, rows: NDArray[np.int64], cycles: NDArray[np.float64], shifts: NDArray[np.float64]
    ) -> None:
        """Give these paths' steady waves this phase now, and this Doppler shift from now on."""
        self._waves[rows, 0] = np.abs(self._waves[rows, 0]) * np.exp(2j * np.pi * cycles)
        self._turns[rows, 0] = np.exp(2j * np.pi * self.spacing * shifts)

    def step(self) -> NDArray[np.complex128]:
        """[path, moment], from the start of the next step to its end."""
        return _advance(self._waves, self._turns, self._intervals)

    def _speeds_of(self, rows: NDArray[np.int64]) -> NDArray[np.float64]:
        shifts = np.einsum("pe,pew->pw", self._dopplers[self._ends[rows]], self._cosines[rows])
        return self._speeds_at_rest[rows] + 2 * np.pi * shifts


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


def _jakes_cosines(rng: np.random.Generator) -> NDArray[np.float64]:
    # One wave from each sector gives every run the Jakes spectrum, and not only their average.
    return np.cos(np.pi * (np.arange(_SCATTERERS) + rng.random(_SCATTERERS)) / _SCATTERERS)


def _path(delay: float, power: float, scattered: float, phases: NDArray, shifts: NDArray) -> Path:
    shares = np.array([1 - scattered] + [scattered / len(shifts)] * len(shifts))
    return Path(delay, np.sqrt(power * shares) * np.exp(1j * phases), 2 * np.pi * np.append(0.0, shifts))
