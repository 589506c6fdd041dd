"""Where the radios are at any time, and how strongly they hear each other from there."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from rodd.sim.scenario import Scenario

LIGHT_SPEED = 299_792_458.0

_THERMAL_NOISE_DBM = -174  # in 1 Hz
_NOISE_FIGURE_DB = 10
_OVERRUN = 1.0  # Seconds by which a run may outlast the trajectories unremarked, as its last packets arrive.


class Motion:
    """Each radio follows its trajectory, or keeps its speed along a straight line or to and fro on one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, radios = scenario, scenario.radios
        self._starts = np.array([_in_space(radio.position) for radio in radios])
        self._velocities = np.array([_in_space(radio.velocity) for radio in radios])
        self._legs = np.array([radio.turn_after or math.inf for radio in radios])
        self.wavelength = LIGHT_SPEED / scenario.carrier
        # Hz by which each radio's own speed, at its highest, shifts a wave that it meets head on.
        self.top_dopplers = np.array([radio.top_speed for radio in radios]) / self.wavelength
        self._reference_snr_db = self._snr_db_at_one_metre()

        # The trajectories are laid end to end in time, so that one interpolation serves them all.
        self._led = np.flatnonzero([radio.trajectory is not None for radio in radios])
        trajectories = [radio.trajectory for radio in radios if radio.trajectory]
        self._firsts, self._lasts = (np.array([each.times[end] for each in trajectories]) for end in (0, -1))
        self._offsets = np.cumsum(self._lasts - self._firsts + 1) - self._lasts
        shifted = [each.times + offset for each, offset in zip(trajectories, self._offsets, strict=True)]
        self._times = np.concatenate([[], *shifted])
        self._axes = np.concatenate([np.zeros((0, 3)), *(each.positions for each in trajectories)]).T.copy()
        self._warn_after = self._lasts.max() + _OVERRUN if trajectories else math.inf

    def positions(self, time: float) -> NDArray[np.float64]:
        """[radio, axis], in metres."""
        into = time % (2 * self._legs)
        positions = self._starts + self._velocities * np.minimum(into, 2 * self._legs - into)[:, None]
        if len(self._led):
            moments = np.clip(time, self._firsts, self._lasts) + self._offsets
            positions[self._led] = np.transpose(
                [np.interp(moments, self._times, axis) for axis in self._axes]
            )
        return positions

    def distances(self, time: float) -> NDArray[np.float64]:
        """Metres between every two radios."""
        positions = self.positions(time)
        return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in positions.T))

    def dopplers(self, time: float, duration: float) -> NDArray[np.float64]:
        """As `top_dopplers`, but at the radios' speeds during this step."""
        if not len(self._led):
            return self.top_dopplers
        if time > self._warn_after:
            self._warn_after = math.inf
            logging.getLogger("rodd").warning("the trajectories have ended, so the radios now stand still")
        moved = np.linalg.norm(self.positions(time + duration) - self.positions(time), axis=1)
        dopplers = self.top_dopplers.copy()
        dopplers[self._led] = np.minimum(moved / duration / self.wavelength, dopplers)[self._led]
        return dopplers

    def snr_db(self, distances: NDArray[np.float64]) -> NDArray[np.float64]:
        """[receiver, sender]"""
        # The law does not hold nearer than its reference.
        loss = 10 * self._scenario.path_loss_exponent * np.log10(np.maximum(distances, 1.0))
        return self._reference_snr_db - loss

    def _snr_db_at_one_metre(self) -> float | NDArray[np.float64]:
        scenario = self._scenario
        if not scenario.has_link_budget:
            return scenario.reference_snr_db
        powers = np.array([_first(radio.power_dbm, scenario.power_dbm, 0) for radio in scenario.radios])
        antennas = np.array([_first(radio.antenna_dbi, scenario.antenna_dbi, 0) for radio in scenario.radios])
        usual_noise = _THERMAL_NOISE_DBM + _NOISE_FIGURE_DB + 10 * math.log10(scenario.sample_rate)
        free_space_loss = 20 * math.log10(4 * math.pi / self.wavelength)
        return (
            powers + antennas + antennas[:, None] - free_space_loss - _first(scenario.noise_dbm, usual_noise)
        )


def _first(*values: float | None) -> float:
    return next(value for value in values if value is not None)


def _in_space(vector: tuple[float, ...] | None) -> tuple[float, ...]:
    return (*(vector or ()), 0.0, 0.0, 0.0)[:3]
