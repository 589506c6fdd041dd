"""Slotted ALOHA with multi-packet reception, and Matern CSMA, simulated packet by packet.

Fading holds for the whole period, as it does for a RODD frame. A packet gets through when the
receiver is silent and its SINR, against every other sender in the network, reaches the threshold.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]


def aloha_senders(nodes: int, duty: float, packets: int, rng: np.random.Generator) -> Iterator[Flags]:
    """Who sends in each packet time."""
    for _ in range(packets):
        yield rng.random(nodes) < duty


def csma_senders(neighbors: Flags, packets: int, rng: np.random.Generator) -> Iterator[Flags]:
    """Who sends in each packet time: the nodes whose timer runs out before all their neighbours'."""
    nodes, others = np.nonzero(neighbors)
    for _ in range(packets):
        timers = rng.random(len(neighbors))
        sending = np.ones(len(neighbors), np.bool_)
        sending[nodes[timers[others] < timers[nodes]]] = False
        yield sending


def count_misses(
    powers: NDArray[np.float64], neighbors: Flags, schedule: Iterator[Flags], sinr_threshold: float
) -> int:
    """How many links of `neighbors[receiver, node]` never get a packet through."""
    receivers, senders = np.nonzero(neighbors)
    signal = powers[receivers, senders]
    missed = np.ones(len(signal), np.bool_)
    for sending in schedule:
        interference = powers[:, sending].sum(axis=1)[receivers] - signal
        missed &= ~(sending[senders] & ~sending[receivers] & (signal >= sinr_threshold * (1 + interference)))
    return int(missed.sum())
