"""Scenarios of any size, for experiments. `air` is further fields of the `Scenario`."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from rodd.codebook import MAX_ADDRESS
from rodd.sim.scenario import Link, Radio, Scenario, Spread, full_mesh, graded_mesh

_FAINTEST_INDOORS_DB = 5  # Fainter links are left out, or `bench` would cross the building in three hops.


def random_addresses(count: int, rng: np.random.Generator) -> list[int]:
    """Radios switched on by different people have no addresses in a row, which would be the easy case."""
    return (1 + rng.choice(MAX_ADDRESS, count, replace=False)).tolist()


def room(count: int, snr_db: Spread = (10.0, 35.0), start: Spread = (0.0, 0.5), **air: Any) -> Scenario:
    """All in range of each other. Each link draws its own SNR."""
    addresses = list(range(1, count + 1))
    return Scenario(tuple(Radio(one, start) for one in addresses), full_mesh(addresses, snr_db), **air)


def graded_room(count: int, weakest_db: float, strongest_db: float, **air: Any) -> Scenario:
    """The links' mean SNRs cover exactly this range."""
    addresses = list(range(1, count + 1))
    return Scenario(tuple(map(Radio, addresses)), graded_mesh(addresses, weakest_db, strongest_db), **air)


def chain(count: int, snr_db: Spread = (10.0, 35.0), start: Spread = (0.0, 0.5), **air: Any) -> Scenario:
    """Each hears only the next."""
    addresses = range(1, count + 1)
    links = tuple(Link(pair, snr_db) for pair in itertools.pairwise(addresses))
    return Scenario(tuple(Radio(one, start) for one in addresses), links, **air)


def building(seed: int, **air: Any) -> Scenario:
    """Thirty radios, six hops across, with a path loss exponent of 4.5 and 6 dB of shadowing."""
    rng, count, hops = np.random.default_rng(seed), 30, 6
    while True:
        places = rng.uniform(size=(count, 2)) * [125, 25]
        distances = np.maximum(np.linalg.norm(places[:, None] - places, axis=2), 1)
        shadows = np.triu(rng.normal(0, 6, distances.shape), 1)
        levels = np.minimum(68 - 45 * np.log10(distances) + shadows + shadows.T, 40)
        if shortest_path(heard := levels >= _FAINTEST_INDOORS_DB, unweighted=True).max() == hops:
            pairs = np.argwhere(np.triu(heard, 1)).tolist()
            links = tuple(Link((one + 1, other + 1), float(levels[one, other])) for one, other in pairs)
            return Scenario(tuple(map(Radio, range(1, count + 1))), links, **air)
