"""The paper's network: nodes on a square, path loss, reciprocal Rayleigh fading, and its closed forms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.errors import InputError, real_number, whole_number

MAX_NODES = 20_000
PLACEMENTS = ("fixed", "poisson")
EDGES = ("open", "wrapped")


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


@dataclass(frozen=True)
class PaperNetwork:
    """`nodes` nodes on a square of `side` metres; the defaults are the paper's.

    A link's power gain is an exponential draw times distance ** -`exponent` (alpha). Two nodes are neighbours
    when it reaches `threshold` (theta). `snr` (gamma) is in dB at one metre. With `placement` "poisson",
    `nodes` is the mean count. "wrapped" `edges` join opposite sides, so that every node is a central one.
    """

    nodes: int = 1000
    side: float = 500.0
    exponent: float = 4.0
    threshold: float = 1e-6
    snr: float = 60.0
    placement: str = "fixed"
    edges: str = "open"

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", whole_number("nodes", self.nodes, 2, MAX_NODES))
        limits = {"side": (1e-3, 1e7), "exponent": (2.01, 10), "threshold": (1e-30, 1e6), "snr": (-100, 300)}
        for name, (lowest, highest) in limits.items():
            object.__setattr__(self, name, real_number(name, getattr(self, name), lowest, highest))
        one_of("placement", self.placement, PLACEMENTS)
        one_of("edges", self.edges, EDGES)

    @property
    def density(self) -> float:
        """Nodes a square metre (lambda)."""
        return self.nodes / self.side**2

    @property
    def power(self) -> float:
        """`snr` as a ratio."""
        return 10 ** (self.snr / 10)

    @property
    def weakest_gain(self) -> float:
        """The amplitude, over the noise's, at which a node becomes a neighbour."""
        return math.sqrt(self.power * self.threshold)

    @property
    def mean_neighbors(self) -> float:
        """On the infinite plane (c)."""
        order = 2 / self.exponent
        return math.pi * self.density * self.threshold**-order * math.gamma(1 + order)

    @property
    def duty(self) -> float:
        """The paper's share of on-slots (q), and ALOHA's chance of sending (p)."""
        return 1 / (self.mean_neighbors + 1)

    def gain_survival(self, amplitude: ArrayLike) -> NDArray[np.float64]:
        """The chance that a neighbour's amplitude, over the noise's, is at least this."""
        return (self.weakest_gain / np.maximum(amplitude, self.weakest_gain)) ** (4 / self.exponent)

    def noise_variance(self, duty: float) -> float:
        """Of the noise and all non-neighbours together, in one slot (sigma squared)."""
        return 1 + 2 / (self.exponent - 2) * self.mean_neighbors * duty * self.weakest_gain**2

    def load(self, bits: int, slots: int, duty: float) -> float:
        """Candidate codewords for each slot that a receiver hears (beta)."""
        return 2**bits * self.mean_neighbors / (slots * (1 - duty))

    def draw_powers(self, rng: np.random.Generator, receivers: int | None = None) -> NDArray[np.float64]:
        """One network's link powers over the noise, [receiver, node], at its first `receivers` nodes.

        Positions are independent, so the first nodes are a fair sample of all.
        """
        count = self.nodes if self.placement == "fixed" else int(rng.poisson(self.nodes))
        rows = count if receivers is None else min(receivers, count)
        squared = np.zeros((rows, count))
        for coordinate in rng.uniform(0, self.side, (2, count)):
            apart = np.abs(coordinate[:rows, None] - coordinate)
            squared += (np.minimum(apart, self.side - apart) if self.edges == "wrapped" else apart) ** 2
        np.fill_diagonal(squared, np.inf)
        fading = _reciprocal(rng.standard_exponential((rows, count)))
        return self.power * fading / squared ** (self.exponent / 2)

    def draw_gains(self, rng: np.random.Generator, receivers: int | None = None) -> NDArray[np.complex128]:
        """As `draw_powers`, but complex amplitudes."""
        powers = self.draw_powers(rng, receivers)
        return np.sqrt(powers) * np.exp(2j * np.pi * _reciprocal(rng.random(powers.shape)))

    def are_neighbors(self, powers: NDArray[np.float64]) -> NDArray[np.bool_]:
        return powers >= self.weakest_gain**2


def _reciprocal(draws: NDArray[np.float64]) -> NDArray[np.float64]:
    """Give the two directions of each link between receivers the same draw."""
    upper = np.triu(draws[:, : len(draws)], 1)
    draws[:, : len(draws)] = upper + upper.T
    return draws
