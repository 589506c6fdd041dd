"""The short cut for a silent sender changes nothing."""

import numpy as np
import pytest

from rodd.sim.channel.filters import AIR_PHASES, ANTENNA_PHASES
from rodd.sim.channel.path import PATH, add_paths


@pytest.mark.parametrize("ratio", [1.00003, 0.4, 2.5])
def test_silence_gives_what_the_faintest_signal_would(ratio):
    rng = np.random.default_rng(0)
    antenna = np.zeros((2, ANTENNA_PHASES, 11_000), np.float32)
    antenna[
        rng.integers(2, size=60), rng.integers(ANTENNA_PHASES, size=60), rng.integers(11_000, size=60)
    ] = 1
    paths = np.zeros(50, PATH)
    paths["receiver"], paths["position"] = range(50), rng.uniform(2, 70, 50)
    paths["count"], paths["ratio"], paths["rate"], paths["shift"] = 4096, ratio, 1e6, 2e4

    def air_from(antenna):
        air, fading = np.zeros((50, 2, AIR_PHASES, 4400), np.float32), np.array([[1, 0.5j]])
        add_paths(air, np.zeros(50), antenna, 0.01j, 0.0, paths, fading, 0.004096)
        return air

    air = air_from(antenna)
    assert np.abs(air).max() > 0.3 and np.abs(air - air_from(antenna + np.float32(1e-12))).max() < 1e-6
