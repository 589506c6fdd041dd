"""What a decoder returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MIN_CONFIDENCE = 0.99  # A message below this is not reported on its own.


@dataclass(slots=True)
class DecodeResult:
    """One decoded frame. Each array has an entry a neighbour, in the order of the decoder's codebooks.

    Attributes:
        messages: The best guess, whether or not the neighbour seems to have sent anything.
        confidence: The probability, from 0 to 1, that the neighbour sent that message. A node reports a
            message from 0.99, and uses it in a packet from 0.6.
        gains: Complex, at the centre of the frame, in the units of the input.
        present: Whether the neighbour sent anything. A node drops the message if not.
        noise_variance: In one slot, of everything that no neighbour explains.
        slopes: Complex: each gain's change in one slot. None from a decoder that does not fit them.
        posteriors: [neighbour, message] The probability of each message, given that the neighbour sent one.
            Each row adds up to 1. None unless `decode` was asked for them.
    """

    messages: NDArray[np.int64]
    confidence: NDArray[np.float64]
    gains: NDArray[np.complex128]
    present: NDArray[np.bool_]
    noise_variance: float
    slopes: NDArray[np.complex128] | None = None
    posteriors: NDArray[np.float64] | None = None
