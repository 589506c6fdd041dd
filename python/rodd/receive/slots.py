"""Stage 4: the matched filter over a superframe's data frames, once for each group of neighbours."""

import numpy as np

from rodd.air.layout import Layout
from rodd.air.pulse import overlap
from rodd.receive.neighbors import SEEN_SCORE
from rodd.receive.observation import Observation
from rodd.receive.superframe import Superframe
from rodd.receive.survey import View

_NEGLIGIBLE = 0.1  # Of the noise in a slot.


def cut_slots(observation: Observation, layout: Layout) -> list[Superframe]:
    return [_cut(observation, view, layout) for view in observation.views]


def _cut(observation: Observation, view: View, layout: Layout) -> Superframe:
    clock, shape = observation.cleared.clock, (layout.frames, layout.profile.slots)
    data = observation.cleared.filter(view.delay, layout.data_start, shape[0] * shape[1])
    # What lies in an erased slot has no effect, so let it show the echo.
    echo = observation.window.slots(clock.delayed(view.delay), layout.data_start, len(data.values))[0]
    power = {
        track.address: track.power * overlap(track.delay - view.delay) ** 2 for track in observation.neighbors
    }
    tracks = [
        track
        for track in observation.neighbors
        if track.address in view.wanted or power[track.address] > _NEGLIGIBLE * track.noise_variance
    ]
    pairs = [(track, view.beacons[track.address]) for track in tracks]
    seen = np.array([beacon.score > SEEN_SCORE for _, beacon in pairs])
    powers = np.array([power[track.address] for track in tracks])
    return Superframe(
        first_frame=layout.first_frame(clock.counter),
        start=clock.start,
        values=np.where(data.erased, echo, data.values).reshape(shape),
        erased=data.erased.reshape(shape),
        addresses=np.array([track.address for track in tracks], np.int64),
        gains=np.where(seen, [beacon.gain for _, beacon in pairs], 0j),
        gain_variances=np.minimum(
            [beacon.gain_variance for _, beacon in pairs], np.where(seen, np.inf, powers)
        ),
        cfos=np.where(seen, [beacon.cfo for _, beacon in pairs], [track.cfo for track in tracks]),
        cfo_variances=np.array([beacon.cfo_variance for _, beacon in pairs]),
        snr_db=np.array([track.snr_db for track in tracks]),
        frequency_offsets=np.array([observation.frequency_offset(track) for track in tracks]),
        powers=powers,
        wanted=np.array([track.address in view.wanted for track in tracks]),
        vouched=np.array(
            [observation.own_in_place and not track.is_missing(beacon) for track, beacon in pairs]
        ),
    )
