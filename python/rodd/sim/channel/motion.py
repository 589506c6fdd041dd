"""Where the radios are at any time, and how strongly they hear each other from there."""

import math

import numpy as np
from numpy.typing import NDArray

from rodd.sim.scenario import Scenario

LIGHT_SPEED = 299_792_458.0


class Motion:
    """Each radio keeps its speed, along a straight line or to and fro on one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._starts = np.array([_in_space(radio.position) for radio in scenario.radios])
        self._velocities = np.array([_in_space(radio.velocity) for radio in scenario.radios])
        self._legs = np.array([radio.turn_after or math.inf for radio in scenario.radios])
        self.wavelength = LIGHT_SPEED / scenario.carrier
        # Hz by which each radio's own speed shifts a wave that it meets head on.
        self.dopplers: list[float] = (np.linalg.norm(self._velocities, axis=1) / self.wavelength).tolist()

    def distances(self, time: float) -> NDArray[np.float64]:
        """Metres between every two radios."""
        into = time % (2 * self._legs)
        positions = self._starts + self._velocities * np.minimum(into, 2 * self._legs - into)[:, None]
        return np.linalg.norm(positions[:, None] - positions, axis=2)

    def snr_db(self, distances: NDArray[np.float64]) -> NDArray[np.float64]:
        # The law does not hold nearer than its reference.
        loss = 10 * self._scenario.path_loss_exponent * np.log10(np.maximum(distances, 1.0))
        return self._scenario.reference_snr_db - loss


def _in_space(vector: tuple[float, ...] | None) -> tuple[float, ...]:
    return (*(vector or ()), 0.0, 0.0, 0.0)[:3]
