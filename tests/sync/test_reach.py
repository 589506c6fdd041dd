"""Noticing a radio that is too far or too fast to be a neighbour."""

import pytest

from rodd.sync.evidence import BeaconArrival
from rodd.sync.reach import OutOfReach


def after(bursts):
    """Of (time, delay in samples, shift in Hz)."""
    watch = OutOfReach(1e6)
    for time, delay, hertz in bursts:
        watch.note_burst(delay, hertz / 1e6, time)
    return watch


@pytest.mark.parametrize(
    ("delay", "hertz", "text"),
    [(400, 0, "about 60 km away"), (400, 3000, "reaches 36 km"), (0, -3000, "shift of about 1500 Hz")],
)
def test_bursts_that_stay_out_of_reach_name_the_cause_for_a_while(delay, hertz, text):
    watch = after((time, delay, hertz) for time in (0, 2, 4))
    (warning,) = watch.warnings(5)
    assert text in warning and "gain" not in warning
    assert not watch.warnings(20)


@pytest.mark.parametrize(
    "bursts",
    [
        pytest.param([(time, 200, 1800) for time in range(9)], id="within reach"),
        pytest.param([(time / 25, 400, 0) for time in range(20)], id="one underrun"),
        pytest.param([(time, 300 * 1.3**time, 0) for time in range(9)], id="many underruns"),
        pytest.param([(time, 0, 62_500) for time in range(9)], id="an alias"),
        pytest.param([(time, 50_000, 3000) for time in range(9)], id="another network"),
    ],
)
def test_other_bursts_raise_no_warning(bursts):
    assert not after(bursts).warnings(bursts[-1][0])


def test_a_neighbour_that_is_followed_past_the_search_raises_none():
    watch = after((time, 0, 2500) for time in (0, 2, 4))
    watch.note_beacons([BeaconArrival(2, 0.0, 1.0, 0.0, 1.0)])
    assert watch.warnings(5)
    watch.note_beacons([BeaconArrival(2, 0.0, 1.0, 2480e-6, 1.0)])
    assert not watch.warnings(5)
