"""Scattered frames: when radios turn to them, and how the sum is taken apart."""

from dataclasses import replace

import numpy as np
import pytest

from rodd.modems.wide import ofdm
from rodd.modems.wide.advice import RatePolicy
from rodd.modems.wide.cancellation import Demodulated
from rodd.modems.wide.control import NO_MCS, Control, Header
from rodd.modems.wide.frame import SCATTERED_LOAD, Frame, back_off_of, capacity
from rodd.modems.wide.mcs import headroom
from rodd.modems.wide.neighborhood import Neighborhood
from rodd.modems.wide.overlap import Overlap
from rodd.modems.wide.scattered import ScatteredFrame, ScatteredHeader, Tolerance
from wide_advice import asking
from wide_frames import CLOCK, SAMPLES, gain, heard

HEADER = ScatteredHeader(0, top_rate=5, about=9, wanted_rate=3, busy=True)


def sent(address, rate):
    frame, data = (
        ScatteredFrame(address, CLOCK.counter, rate),
        np.random.default_rng(address).bytes(capacity(0, rate)),
    )
    grid = ofdm.reduce_papr(frame.cells(HEADER, data), back_off_of(rate).level_db)
    first, wave = ofdm.modulate(grid, frame.slots(), CLOCK.delayed(address % 5), address / 7)
    return frame, data, np.pad(wave, (first, SAMPLES - first - len(wave)))


def crowd(levels_db, rate):
    radios = [sent(address, rate) for address in range(1, len(levels_db) + 1)]
    return radios, sum(gain(db) * one[2] for db, one in zip(levels_db, radios, strict=True))


def test_every_control_message_has_one_meaning():
    controls = {message: Control.parse(message) for message in range(64)}
    assert [message for message, control in controls.items() if not control] == [62]
    assert all(control.message == message for message, control in controls.items() if control)


def test_a_scattered_frame_outlives_any_third_of_its_slots():
    frame, data, samples = sent(1, 6)
    for lost in (slice(0, 7), slice(13, 20), slice(0, 20, 3)):
        edges = 2552 + CLOCK.start + ofdm.SLOT_LENGTH * frame.slots()[lost]
        under = ((np.arange(SAMPLES) - edges[:, None]) // ofdm.SLOT_LENGTH == 0).any(axis=0)
        echo = gain(60) * under * np.exp(2j * np.pi * np.random.default_rng(1).random(SAMPLES))
        (reception,) = heard(gain(20) * samples + echo, frame)
        assert (reception.header, reception.data) == (replace(HEADER, rate=6), data)


def test_a_10_db_link_survives_under_a_crowd_of_40_db_ones():
    radios, samples = crowd([*np.linspace(40, 25, 18), 10], 2)
    weak = radios[-1]
    assert heard(samples, weak[0])[0].data is None
    assert [one.data for one in heard(samples, *(one[0] for one in radios))] == [one[1] for one in radios]


@pytest.mark.parametrize(("radios", "fastest"), [(14, range(4, 7)), (28, range(1, 4))])
def test_overlap_allows_the_mcs_at_which_the_sum_still_comes_apart(radios, fastest):
    def decoded(rate):
        frames, samples = crowd(np.linspace(35, 30, radios), rate)
        return [one for one in heard(samples, *(frame for frame, _, _ in frames)) if one.data]

    overlap = Overlap()
    overlap.note([(one, headroom(one.snrs, SCATTERED_LOAD)) for one in decoded(0)])
    allowed = overlap.tolerance.rate
    assert allowed in fastest
    assert len(decoded(allowed - 1)) == radios > len(decoded(allowed + 3))


def test_frames_that_fail_count_against_their_mcs():
    overlap = Overlap()
    overlap.note([(Demodulated(ScatteredFrame(address, 0, 4)), None) for address in (1, 2)])
    assert overlap.tolerance == Tolerance(3, 3)


def test_the_mcs_heeds_what_overlap_costs_the_listeners_together():
    def rate(*tolerances):
        peers = zip(asking(*[12] * len(tolerances)), tolerances, strict=True)
        return RatePolicy().rate([replace(p, header=replace(HEADER, tolerance=t)) for p, t in peers], 0, 0)

    assert rate(Tolerance(2, 1)) == 2
    assert rate(Tolerance(2, 1), *[Tolerance(6)] * 9) == 3


def test_dozens_of_frames_of_one_mean_power_come_apart():
    """Pilots alone would not do: it takes the noise from whole slots, and gains smoothed over them."""
    radios, rng, failed = [sent(address, 2) for address in range(1, 35)], np.random.default_rng(0), 0
    for seed in range(6):
        gains = gain(30) * rng.normal(size=(len(radios), 2)) @ [1, 1j] / np.sqrt(2)
        order = np.argsort(-abs(gains))
        samples = gains @ [samples for _, _, samples in radios]
        failed += sum(not one.data for one in heard(samples, *(radios[n][0] for n in order), seed=seed))
    assert failed < 6


def control_of(address, control, header=None):
    return {address: (control, Demodulated(Frame(address, 0, 0), header=header))}


def beside(count, busy):
    return {address: (Control(address % 24, busy), None) for address in range(2, 2 + count)}


@pytest.mark.parametrize(
    ("others", "busy", "scatters"), [(7, True, False), (8, True, True), (23, False, False), (24, False, True)]
)
def test_a_radio_scatters_as_soon_as_lanes_would_be_too_few(others, busy, scatters):
    own = Neighborhood(1, RatePolicy())
    own.update(beside(others, busy), busy, 0)
    assert (own.advice().home is None) == scatters == own.is_answered


def test_scattering_spreads_one_hop_from_a_crowd_and_ends_with_it():
    own, homes = Neighborhood(1, RatePolicy()), []
    for now, crowded in enumerate([True, False]):
        own.update(control_of(2, Control(None, rate=0), replace(HEADER, crowded=crowded)), True, now)
        homes.append(own.advice().home)
        assert not getattr(own.advice().header, "crowded", False)
    assert homes == [None, 0]


def test_an_older_radio_that_cannot_follow_a_crowd_is_named():
    own = Neighborhood(1, RatePolicy())
    for now in range(130):
        scattering = (control_of(n, Control(None, rate=0), replace(HEADER, about=1)) for n in range(3, 12))
        others = {address: pair for one in scattering for address, pair in one.items()}
        own.update(others | control_of(2, Control(5), Header(1 << 5, wanted_rate=NO_MCS)), True, now)
    assert [one[:30] for _, one in own.troubles(own.advice().header)] == ["radio 2 keeps to lanes in a cr"]
