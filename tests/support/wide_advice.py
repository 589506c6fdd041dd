"""What a listener on the wide profile asks of a sender."""

import numpy as np

from rodd.modems.wide.fading import FadeStatistics
from rodd.modems.wide.mcs import headroom
from rodd.modems.wide.peers import Peer


def spare_at(level_db):
    return headroom(np.full(1, 10 ** (level_db / 10), np.float32))


def fading_after(levels_db):
    fading = FadeStatistics()
    for spare in map(spare_at, levels_db):
        fading.note(spare, spare)
    return fading


def rician_db(mean_db, rice_factor, count, seed):
    scattered = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)
    return mean_db + 10 * np.log10(abs(np.sqrt(rice_factor) + scattered) ** 2 / (1 + rice_factor))


def asking(*rates):
    """Each is heard alike, in gentle fading, and asks for its own rate."""
    fading = fading_after(rician_db(18, 10, 256, 0))
    return [Peer(address, 0, 0, wanted_rate=rate, fading=fading) for address, rate in enumerate(rates, 1)]
