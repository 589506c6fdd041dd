"""What each decoded frame would have had to bear, had the sum been taken apart in the best order.

A slow frame decodes early, with others still over it. Its SNR then says little of how fast it could have gone.
"""

import numpy as np
from numpy.typing import NDArray

from rodd.jit import kernel

_ENOUGH = 8.0  # SNR beyond which a slot does not help a frame to go first


@kernel
def burdens(powers: NDArray[np.float32], noise: NDArray[np.float32]) -> NDArray[np.float32]:
    """From `powers[frame, slot]`, the noise and the frames not yet subtracted, in the same shape.

    The frame whose slots carry most goes first.
    """
    frames, slots = powers.shape
    borne, waiting = np.empty_like(powers), np.ones(frames, np.bool_)
    total = noise.astype(np.float64) + powers.astype(np.float64).sum(axis=0)
    for _ in range(frames):
        best, most = 0, -1.0
        for frame in range(frames):
            if not waiting[frame]:
                continue
            product, count = 1.0, 0
            for slot in range(slots):
                power = powers[frame, slot]
                if power > 0:
                    product *= 1 + min(power / max(total[slot] - power, noise[slot]), _ENOUGH)
                    count += 1
            carried = product ** (1 / max(count, 1))
            if carried > most:
                best, most = frame, carried
        waiting[best] = False
        total -= powers[best]
        borne[best] = np.maximum(total, noise)
    return borne
