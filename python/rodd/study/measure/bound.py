"""What a perfect schedule would deliver, with a code at Shannon's limit."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr

from rodd.air.layout import layout_of
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.modems.wide import ofdm
from rodd.sim.scenario import Scenario


def scheduled_delivery(
    scenario: Scenario, snr_db: NDArray[np.float64], in_range: NDArray[np.bool_], bit_rate: float
) -> NDArray[np.float64]:
    """[receiver, sender]: the share of packets that would arrive, if each radio sends this many bit/s.

    A receiver and those in its range share the profile's data slots equally, at no cost, and each sends at
    full scale. A packet is short beside a fade, and is lost if its slots then cannot hold it.
    """
    layout = layout_of(scenario.profile)
    symbols, gain_db = layout.profile.slots, SLOT_GAIN_DB
    if layout.profile.is_wide:
        symbols, gain_db = (
            ofdm.SLOTS * len(ofdm.SUBCARRIERS),
            10 * np.log10(ofdm.POINTS / len(ofdm.SUBCARRIERS)),
        )
    turns = 1 + in_range.sum(axis=1, keepdims=True)
    needed = 2 ** np.minimum(bit_rate * turns / (symbols * layout.frame_rate(scenario.sample_rate)), 100) - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        least_power = np.minimum(needed / 10 ** ((snr_db + gain_db) / 10), 1e3)
    steady = np.full(snr_db.shape, float(scenario.rice_factor))
    for link in scenario.links:
        if link.rice_factor is not None:
            one, other = map(scenario.addresses.index, link.between)
            steady[one, other] = steady[other, one] = link.rice_factor
    steady = np.full(snr_db.shape, 1e4) if scenario.ideal else np.minimum(steady, 1e4)
    return 1 - chndtr(2 * (1 + steady) * least_power, 2, 2 * steady)
