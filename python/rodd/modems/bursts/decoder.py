"""A superframe of bursts, decoded backwards from the beacons, with RODD's own tracking of the gains."""

import numpy as np
from numpy.typing import NDArray

from rodd.air.pulse import SLOT_GAIN_DB
from rodd.codebook import Codebook
from rodd.modems.bursts.bursts import Bursts
from rodd.modems.bursts.cancellation import decode_frame
from rodd.receive.activity import weigh_activity
from rodd.receive.superframe import Decoded, Superframe
from rodd.receive.tracking import SuperframeDecoder

_PERSISTENCE = 3.0  # The most that the last frame says, as log odds, of whether a radio sends in this one.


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
        tracker = self.links.tracker(listed)

        log_odds = np.zeros(decoded.confidence.shape)
        sending: NDArray[np.float64] = np.zeros(len(rows))
        step = (self.layout.beacon.slots + bursts.profile.slots) / 2
        for frame in reversed(range(bursts.frames)):
            messages, confidence, gains, variances, odds = decode_frame(
                superframe.values[frame], superframe.erased[frame], noise, bursts.table, bursts.length,
                places[frame], scrambling[frame], sending, *tracker.predict(-step),
            )  # fmt: skip
            tracker.correct(gains, variances, confidence)
            decoded.messages[rows, frame], decoded.gains[rows, frame] = messages, gains
            decoded.confidence[rows, frame], log_odds[rows, frame] = confidence, odds
            sending, step = (sending + odds).clip(-_PERSISTENCE, _PERSISTENCE), bursts.profile.slots
        weigh_activity(decoded.confidence, log_odds)
        self.links.learn(listed, tracker)
