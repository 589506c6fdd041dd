"""How far from the clock a neighbour may be, in time and in frequency, and still belong to the network."""

from rodd.air.layout import SLOT_SAMPLES

# A newcomer's clock is late by its path, so its signal comes back late by the round trip.
MAX_DELAY = 15 * SLOT_SAMPLES  # samples, either way
MAX_CFO = 0.1  # radians a slot, either way: 1 kHz at 1 MS/s
