"""Stage 4: the matched filter over a superframe's data frames, once for each group of neighbours."""

import numpy as np

from rodd.air.layout import SLOT_SAMPLES, Layout
from rodd.air.pulse import overlap
from rodd.receive.beacons import Beacon
from rodd.receive.neighbors import SEEN_SCORE, Track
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
    tracks, beacons, powers, wanted = [], [], [], set(view.wanted)
    for track in observation.neighbors:
        beacon = view.beacons[track.address]
        power = track.power * overlap(track.delay - view.delay - SLOT_SAMPLES * beacon.slot_shift) ** 2
        if track.address in wanted or (power > _NEGLIGIBLE * track.noise_variance and not track.is_faint):
            tracks.append(track)
            beacons.append(beacon)
            powers.append(power)
    measured = dict(zip(Beacon._fields, map(np.array, zip(*beacons, strict=True)), strict=True))
    seen = measured["score"] > SEEN_SCORE
    missing = np.array(list(map(Track.is_missing, tracks, beacons)))
    # Lost samples take every beacon at once, and what lands in their place hides that a weak one is gone.
    missing |= missing.any() and not seen.any()
    return Superframe(
        first_frame=layout.first_frame(clock.counter),
        start=clock.start,
        values=np.where(data.erased, echo, data.values).reshape(shape),
        erased=data.erased.reshape(shape),
        addresses=np.array([track.address for track in tracks], np.int64),
        gains=np.where(seen, measured["gain"], 0j),
        gain_variances=np.minimum(measured["gain_variance"], np.where(seen, np.inf, powers)),
        slopes=measured["slope"],
        slope_variances=measured["slope_variance"],
        curvatures=measured["curvature"],
        curvature_variances=measured["curvature_variance"],
        cfos=measured["cfo"],
        cfo_variances=np.array([track.doppler_variance for track in tracks]),
        slot_shifts=measured["slot_shift"],
        snr_db=np.array([track.snr_db for track in tracks]),
        frequency_offsets=np.array([observation.frequency_offset(track) for track in tracks]),
        powers=np.array(powers),
        wanted=np.array([track.address in wanted for track in tracks]),
        vouched=observation.own_in_place & ~missing,
    )
