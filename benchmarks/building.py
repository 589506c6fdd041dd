"""Layouts of thirty radios in a long building, six hops across, with uneven links."""

import itertools

import numpy as np
from scipy.sparse.csgraph import shortest_path

RADIOS, HOPS = 30, 6
FAINTEST_DB = 5  # Fainter links are left out, or `bench` would cross the building in three hops.


def building(seed):
    """The mean SNR by pair of addresses, from path loss with an exponent of 4.5 and 6 dB of shadowing."""
    rng = np.random.default_rng(seed)
    while True:
        places = rng.uniform(size=(RADIOS, 2)) * [125, 25]
        distances = np.maximum(np.linalg.norm(places[:, None] - places, axis=2), 1)
        shadows = np.triu(rng.normal(0, 6, distances.shape), 1)
        levels = np.minimum(68 - 45 * np.log10(distances) + shadows + shadows.T, 40)
        if shortest_path(levels >= FAINTEST_DB, unweighted=True).max() == HOPS:
            pairs = itertools.combinations(range(RADIOS), 2)
            return {(a + 1, b + 1): float(levels[a, b]) for a, b in pairs if levels[a, b] >= FAINTEST_DB}
