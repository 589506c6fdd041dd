"""What the kernels take and give for each neighbour in each frame.

A gain at t slots from the frame's centre is (gain + slope t) exp(j cfo t): equation D1 of docs/decoder.md.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rodd._kernels.jit import kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Record = Any  # One element of a structured array. A kernel reads its fields as attributes.
Records = NDArray[Any]

UNKNOWN = -1.0  # As a gain's prior variance. The slope's variance is then a share of the gain's power.

# A Gaussian belief in a gain and its slope, before the frame is heard.
PRIOR = np.dtype(
    [
        ("gain", complex),
        ("slope", complex),
        ("gain_variance", float),
        ("covariance", float),
        ("slope_variance", float),
    ],
    align=True,
)

# What one frame says of a neighbour.
ESTIMATE = np.dtype(
    [
        ("message", np.int64),
        ("confidence", float),
        ("sent_log_odds", float),  # that it sent anything
        ("present", bool),
        ("gain", complex),  # at the frame's centre
        ("slope", complex),  # drawn towards its prior
        # The least-squares fit, without the prior. At `measured_at` its two errors are independent.
        ("measured_at", float),
        ("measured_gain", complex),
        ("gain_variance", float),
        ("measured_slope", complex),
        ("slope_variance", float),
        ("phase_agreement", float),  # from 0 to 1, of its pulses with that fit, whatever their sizes
        ("heard_pulses", np.int64),
    ],
    align=True,
)


class Code(NamedTuple):
    """The neighbours' codewords as they arrive."""

    entries: NDArray[np.uint16]  # [neighbour, pulse, pattern], as in a CodeTable
    rows: int
    rotations: NDArray[np.complex64]  # [neighbour, slot]; a single row serves all


@kernel
def rotations_of(cfos: Reals, slots: int) -> NDArray[np.complex64]:
    """exp(j cfo t) for each neighbour and slot, and for the slot past the end that pads a codeword."""
    rotations = np.empty((len(cfos), slots + 1), np.complex64)
    for k in range(len(cfos)):
        phasor, step = np.exp(-0.5j * cfos[k] * (slots - 1)), np.exp(1j * cfos[k])
        for slot in range(slots + 1):
            rotations[k, slot] = phasor
            phasor *= step
    return rotations
