"""The paper's lower bounds on the miss rate of slotted ALOHA and CSMA (Propositions 1 and 2)."""

from __future__ import annotations

import math

from scipy.integrate import quad

from rodd.study.paper.network import PaperNetwork


def sender_bits(network: PaperNetwork) -> int:
    """What a packet spends on saying which neighbour sent it."""
    return max(math.ceil(math.log2(network.mean_neighbors)), 0)


def packet_times(slots: float, packet_bits: int, sinr_threshold: float) -> float:
    """How many packets fit, one after another, in `slots` symbols at the threshold's capacity (n_r)."""
    return slots * math.log2(1 + sinr_threshold) / packet_bits


def aloha_success(network: PaperNetwork, duty: float, sinr_threshold: float) -> float:
    """At most this share of links get a packet through in one packet time.

    The paper's oscillating Fourier integral is a moment of the interference plus noise. It is taken here
    from the Laplace transform instead, whose integrand is real and falls steadily.
    """
    order = 2 / network.exponent
    crowding = network.density * duty * order * math.pi**2 / math.sin(order * math.pi)
    noise = network.power**-order
    scale = crowding + noise
    integral, _ = quad(lambda x: math.exp(-x * crowding / scale - (x * noise / scale) ** (1 / order)), 0, 50)
    moment = integral / (scale * math.gamma(1 + order))
    return duty * (1 - duty) * (network.threshold / sinr_threshold) ** order * moment


def csma_success(network: PaperNetwork, sinr_threshold: float) -> float:
    """As `aloha_success`, for nodes that send when their timer is the first in their neighbourhood."""
    neighbors = network.mean_neighbors
    strong_enough = (network.weakest_gain**2 / sinr_threshold) ** (2 / network.exponent)
    return strong_enough * (math.expm1(-neighbors) + neighbors) / neighbors**2


def miss_bound(success: float, packets: float) -> float:
    """The least miss rate after this many packet times."""
    return max(1 - success, 0.0) ** packets
