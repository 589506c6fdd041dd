"""A superframe of bursts, decoded backwards from the beacons, with RODD's own tracking of the gains."""

import numpy as np
from numpy.typing import NDArray

from rodd.air.pulse import SLOT_GAIN_DB
from rodd.codebook import Codebook
from rodd.decode.activity import weigh_activity
from rodd.decode.records import Complexes, Reals, Records
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.cancellation import decode_frame
from rodd.receive.superframe import Decoded, Superframe
from rodd.receive.tracking import SuperframeDecoder

_PERSISTENCE = 3.0  # The most that the last frame says, as log odds, of whether a radio sends in this one.
_LEAST_CFO_VARIANCE = (2e-4) ** 2


def _as_turning(priors: Records, cfos: Reals) -> tuple[Complexes, Reals, Reals, Reals]:
    """Gains, frequency offsets and the variances of each. A burst is short, so its amplitude holds still."""
    gains, variances = priors["gain"].copy(), priors["gain_variance"].copy()
    scale = 1 / (np.abs(gains) ** 2 + 2 * variances + 1e-300)
    turns = scale * (priors["slope"] * gains.conj()).imag
    return gains, variances, cfos + turns, scale * priors["slope_variance"] / 2 + _LEAST_CFO_VARIANCE


class BurstDecoder(SuperframeDecoder):
    def __init__(self, bursts: Bursts) -> None:
        super().__init__(bursts.profile)
        self._bursts = bursts

    def _track(self, superframe: Superframe, books: list[Codebook], decoded: Decoded) -> None:
        bursts, addresses = self._bursts, superframe.addresses.tolist()
        pulses = [bursts.places(address, superframe.first_frame) for address in addresses]
        # Noise can make up an address, and TDMA has no turn for that.
        (rows,) = np.nonzero([places.size for places, _ in pulses])
        if not len(rows):
            return
        places, scrambling = (np.stack([pulses[row][part] for row in rows], axis=1) for part in (0, 1))
        noise = float(np.median(superframe.powers / 10 ** ((superframe.snr_db + SLOT_GAIN_DB) / 10)))
        listed = superframe.of(rows)
        tracker = self._tracker(listed)

        log_odds = np.zeros(decoded.confidence.shape)
        sending: NDArray[np.float64] = np.zeros(len(rows))
        step = self._beacon_gap
        for frame in reversed(range(bursts.frames)):
            messages, confidence, gains, variances, odds = decode_frame(
                superframe.values[frame], superframe.erased[frame], noise, bursts.table, bursts.length,
                places[frame], scrambling[frame], sending, *_as_turning(tracker.predict(-step), listed.cfos),
            )  # fmt: skip
            confidence = tracker.correct(gains, variances, confidence)
            decoded.messages[rows, frame], decoded.gains[rows, frame] = messages, gains
            decoded.confidence[rows, frame], log_odds[rows, frame] = confidence, odds
            sending, step = (sending + odds).clip(-_PERSISTENCE, _PERSISTENCE), bursts.profile.slots
        weigh_activity(decoded.confidence, log_odds)
