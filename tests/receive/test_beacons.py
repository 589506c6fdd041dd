"""Measuring beacons, finding new ones, and keeping the table of neighbours."""

from dataclasses import replace

import numpy as np
import pytest

from rodd import Profile
from rodd.air.beacon import beacon_messages, beacon_table
from rodd.air.layout import layout_of
from rodd.air.pulse import SLOT_GAIN_DB, overlap
from rodd.receive.beacons import Beacon, BeaconFit, Expected, ExpectedBeacons
from rodd.receive.blanking import Filtered, blank
from rodd.receive.discovery import BeaconSighting, discover
from rodd.receive.neighbors import NeighborTable, Track
from rodd.receive.observation import Observation
from rodd.receive.slots import cut_slots
from rodd.receive.survey import group_by_delay, survey
from signals import CLOCK, LAYOUT, NOISE, NOTHING, amplitude, pulses, superframe, window

CROWD = layout_of(Profile.parse("crowd"))
SLOT_NOISE = NOISE**2 / 10 ** (SLOT_GAIN_DB / 10)
HERTZ = 2 * np.pi * 16e-6  # in radians a slot


def expected(address, **known):
    return Expected(address, 192.0**-2, **known)


def fit(heard, *beacons, delay=0.0):
    frame = blank(heard, CLOCK, LAYOUT, NOTHING).filter(delay, LAYOUT.beacon_start, LAYOUT.beacon.slots)
    return BeaconFit(ExpectedBeacons(LAYOUT, CLOCK.counter, beacons), frame, delay)


def search(found, layout=LAYOUT):
    return sorted(
        discover(layout, CLOCK.counter, 0.0, found.innovations, found.innovation_variances), reverse=True
    )


def test_beacons_give_each_neighbours_gain_delay_and_frequency():
    off_carrier = replace(CLOCK, frequency=40e-6)
    heard = window(pulses(superframe(2), 40, delay=1.5), pulses(superframe(3), 10, off_carrier, -1.0))
    beacons = fit(heard, *map(expected, (2, 3, 4))).beacons
    assert abs(beacons[2].gain) == pytest.approx(amplitude(40) * overlap(1.5), rel=0.02)
    assert (beacons[2].timing_error, beacons[3].timing_error) == pytest.approx((1.5, -1.0), abs=0.3)
    assert (beacons[3].slope / beacons[3].gain).imag / HERTZ == pytest.approx(40, abs=10)
    assert beacons[4].score < 7 < beacons[3].score


def fading_crowd(rng, count, doppler):
    """A fit of beacons at 17 to 47 dB a slot, shifted by up to 400 Hz; then their true gains and changes."""
    addresses, times = np.arange(1, count + 1), np.arange(320) - 159.5
    powers, cfos = 10 ** rng.uniform(1.7, 4.7, count), rng.uniform(-400, 400, count) * HERTZ
    angles, phases = rng.uniform(0, 2 * np.pi, (2, count, 16, 1))
    gains = np.exp(1j * (doppler * HERTZ * np.cos(angles) * times + phases)).sum(axis=1) / 4
    gains *= np.sqrt(powers)[:, None]
    words = beacon_table(CROWD).codewords(beacon_messages(addresses, CLOCK.counter))
    values = (words * gains * np.exp(1j * cfos[:, None] * times)).sum(axis=0)
    values *= 1 + 0.012j * rng.normal(size=320)
    values += rng.normal(size=(320, 2)) @ [1, 1j] / np.sqrt(2)
    known = [
        Expected(address, (doppler * HERTZ) ** 2 / 2, 0.0, cfo, power, 1.0)
        for address, cfo, power in zip(addresses.tolist(), cfos, powers, strict=True)
    ]
    frame = Filtered(values, 0 * values, rng.random(320) < 0.1)
    halves, slopes, _ = np.polyfit(times, gains.T, 2)
    return (
        BeaconFit(ExpectedBeacons(CROWD, CLOCK.counter, known), frame, 0.0),
        gains.mean(axis=1),
        slopes,
        2 * halves,
    )


@pytest.mark.parametrize(("count", "doppler"), [(32, 50), (64, 20), (128, 1)])
def test_a_fading_crowd_is_measured_as_closely_as_the_fit_says(count, doppler):
    rng, errors, seen = np.random.default_rng(0), [], []
    for _ in range(10):
        found, *truths = fading_crowd(rng, count, doppler)
        measured = np.array([beacon[2:8] for beacon in found.beacons.values()]).T
        errors.append(np.abs(measured[::2] - truths) ** 2 / measured[1::2].real)
        seen += [beacon.score > 7 for beacon in found.beacons.values()]
    assert np.median(np.hstack(errors), axis=1) / np.log(2) == pytest.approx([1, 1, 1], abs=0.5)
    assert np.mean(seen) > 0.93


def test_little_is_found_where_all_are_known():
    rng = np.random.default_rng(0)
    assert sum(len(search(fading_crowd(rng, 32, 50)[0], CROWD)) for _ in range(20)) < 30


@pytest.mark.parametrize(("hertz", "delay"), [(0, 0), (-400, 0), (1900, 0), (300, 64), (0, -208)])
def test_known_beacons_are_taken_out_and_new_ones_found_under_them(hertz, delay):
    shifted = replace(CLOCK, frequency=hertz / 1e6)
    heard = window(pulses(superframe(2), 35), pulses(superframe(4321), 3, shifted, delay))
    found = fit(heard, expected(2))
    best = search(found)[0]
    assert (best.address, best.delay) == (4321, delay)
    assert best.cfo / HERTZ == pytest.approx(hertz, abs=120)
    elsewhere = heard.slots(CLOCK.delayed(2), LAYOUT.beacon_start, 192)[0]
    assert np.abs(found.remove_from(elsewhere)).max() < 4 * NOISE


@pytest.mark.parametrize("snr_db", [-3, 10, 30, 50])
def test_a_newcomer_is_found_at_once_however_far_it_stands_over_the_noise(snr_db):
    best = search(fit(window(pulses(superframe(2), 35), pulses(superframe(4321), snr_db)), expected(2)))[0]
    assert (best.address, best.amplitude) == (4321, pytest.approx(amplitude(snr_db), rel=0.4))


def test_what_a_late_beacon_spills_into_the_next_slot_is_fitted_too():
    heard = window(pulses(superframe(2), 45, delay=39))
    known = expected(2, delay=39.0, power=amplitude(45) ** 2, noise_variance=SLOT_NOISE)
    assert np.abs(fit(heard, known).residual).max() < 2 * NOISE
    assert np.abs(fit(heard, known._replace(noise_variance=1.0)).residual).max() > 10 * NOISE


def test_other_peoples_pulses_do_not_pass_for_a_beacon():
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        symbols = rng.choice(np.int8([-1, 0, 1]), LAYOUT.slots, p=[0.4, 0.2, 0.4])
        beacons = fit(window(pulses(symbols, 40)), *map(expected, range(2, 12))).beacons
        scores += [each.score for each in beacons.values()]
    assert sum(score > 7 for score in scores) <= 0.01 * len(scores)


def beacon(gain=1.0, timing_error=0.0, slope=0j, cfo=0.0):
    score = abs(gain) ** 2 / 1e-4
    return Beacon(score, min(score, 32.0), gain, 1e-4, slope, 1e-9, 0j, 1e-12, cfo, 0, timing_error, 1e-3)


def neighbor():
    track = Track(2, 1e-5)
    for _ in range(4):
        track.update(beacon(), 0.0, 1e-3, 1.0)
    return track


def test_an_address_must_come_back_twice_to_become_a_neighbour_and_is_forgotten_when_it_stays_away():
    table = NeighborTable(None, LAYOUT)
    for address, gains in {2: [1, 1, 1], 3: [1] + [0.001] * 8, 4: [1, 1]}.items():
        table.propose(BeaconSighting(1000, address, 0.0, 0.0, 1.0))
        for count, gain in enumerate(gains):
            table.tracks[address].update(beacon(gain), 0.0, 1e-3, 0.1 * count)
    assert [track.address for track in table.heard_since(0)] == [2, 4]
    for now, left in ((1.0, [2, 4]), (1.2, [2]), (6.1, [2]), (6.3, [])):
        table.prune(now)
        assert list(table.tracks) == left


def test_a_neighbour_is_moved_to_where_the_search_finds_it_unless_that_is_its_own_spill():
    table = NeighborTable(None, LAYOUT)
    table.tracks[2] = track = neighbor()
    table.propose(BeaconSighting(50, 2, 16.0, 0.03, 0.1))
    assert (track.delay, track.cfo) == (0, 0)
    track.update(beacon(0.001), 0.0, 1e-3, 1.0)
    table.propose(BeaconSighting(50, 2, 48.0, 0.03, 0.5))
    assert (track.delay, track.cfo) == (48, 0.03)


def test_a_step_of_the_clock_moves_the_tracks_and_a_jump_voids_them():
    table = NeighborTable(None, LAYOUT)
    table.rebase(CLOCK, 1)
    table.tracks[2], table.tracks[3] = track, unseen = neighbor(), neighbor()
    unseen.update(beacon(0.001), 0.0, 1e-3, 1.0)
    table.rebase(replace(CLOCK.at(4, LAYOUT).delayed(0.4), frequency=1e-5), 1)
    assert (track.delay, track.cfo / HERTZ, unseen.delay, unseen.cfo / HERTZ) == pytest.approx(
        (-0.4, -10, 0, -10)
    )
    table.rebase(CLOCK, 2)
    assert not table.tracks


@pytest.mark.parametrize("their_step", [0, 40])
def test_a_track_keeps_its_frequency_whether_or_not_the_network_climbs_with_the_clock(their_step):
    table = NeighborTable(None, LAYOUT)
    table.rebase(CLOCK, 1)
    table.tracks[2] = track = neighbor()
    for step in range(40):
        table.rebase(replace(CLOCK, frequency=40e-6 * step), 1)
        error = (their_step - 40) * step * HERTZ - track.cfo
        track.update(beacon(slope=1j * error, cfo=track.cfo), 0.0, 1e-3, 1.0)
    assert abs(error) < 2 * HERTZ


@pytest.mark.parametrize("hertz", [500, -1100])
def test_a_track_on_a_wrong_frequency_is_put_right(hertz):
    table = NeighborTable(None, LAYOUT)
    table.tracks[2] = Track(2, 1e-4, last_heard=0, power=amplitude(35) ** 2, noise_variance=SLOT_NOISE)
    heard = window(pulses(superframe(2), 35, replace(CLOCK, frequency=hertz / 1e6)))
    survey(blank(heard, CLOCK, LAYOUT, NOTHING), table, LAYOUT, None, True, 0.0)
    assert table.tracks[2].cfo / HERTZ == pytest.approx(hertz, abs=30)


@pytest.mark.parametrize(("strong", "decoded"), [(3, 8), (14, 16), (20, 20)])
def test_among_many_neighbours_the_faint_are_listed_but_not_decoded(strong, decoded):
    table = NeighborTable(None, LAYOUT)
    for address in range(2, 7 + strong):
        power = amplitude(20 if address < 2 + strong else -12) ** 2
        levels = {"power": power, "lasting_power": power, "noise_variance": SLOT_NOISE}
        table.tracks[address] = Track(address, 1e-6, last_heard=0, **levels)
    heard = window(*(pulses(superframe(address), 20) for address in range(2, 2 + strong)))
    cleared = blank(heard, CLOCK, LAYOUT, NOTHING)
    views = survey(cleared, table, LAYOUT, None, True, 0.0).views
    (part,) = cut_slots(Observation(heard, cleared, [], True, table.heard_since(0), views, 1e6), LAYOUT)
    assert (len(part.addresses), len(table.heard_since(0))) == (decoded, strong + 5)


def test_a_scouting_filter_proposes_only_clear_beacons():
    rng, variances = np.random.default_rng(0), np.ones(192)
    frames = rng.normal(size=(150, 192, 2)) @ [1, 1j] / np.sqrt(2)
    usual, scouting = (
        sum(len(discover(LAYOUT, 3, 0.0, frame, variances, scouts)) for frame in frames)
        for scouts in (False, True)
    )
    assert 4 * scouting < usual < len(frames)


def test_a_faded_beacon_hardly_moves_a_track():
    clear, faded = neighbor(), neighbor()
    clear.update(beacon(1.0, 4.0, 0.01j), 0.0, 1e-3, 1.0)
    faded.update(beacon(0.1, 4.0, 0.001j), 0.0, 1e-3, 1.0)
    assert (clear.delay, clear.cfo) == pytest.approx((2.4, 0.0035), rel=0.05)
    assert faded.delay < 0.1
    assert faded.cfo < 0.0001


def test_a_track_learns_the_doppler_spread_apart_from_the_shift():
    rng, track, spreads, shifts = np.random.default_rng(0), neighbor(), [], []
    for gain, slope in rng.normal(size=(600, 2, 2)) @ [1, 1j] / np.sqrt(2):
        turn = 1j * gain * (100 * HERTZ - track.cfo)
        track.update(beacon(gain, 0.0, 40 * HERTZ * slope + turn, track.cfo), 0.0, 1e-3, 1.0)
        spreads.append(track.doppler_variance**0.5 / HERTZ)
        shifts.append(track.cfo / HERTZ)
    assert (np.mean(spreads[100:]), np.mean(shifts[100:])) == pytest.approx((40, 100), rel=0.15)


def test_a_neighbour_keeps_its_level_through_a_missing_beacon():
    track = neighbor()
    assert track.is_missing(beacon(0.01))
    assert not track.is_missing(beacon(0.01)._replace(gain_variance=1.0))
    assert track.update(beacon(0.01), 0.0, 1e-3, 2.0) is None
    assert track.power == pytest.approx(1, rel=0.01)


def test_neighbours_that_arrive_together_share_a_filter_and_candidates_do_not_part_them():
    neighbors = [Track(1, 0.0, delay, last_heard=0) for delay in (7.0, -1.0, 3.0, 9.0)]
    candidates = [Track(1, 0.0, delay) for delay in (-3.5, 33.0)]
    groups = group_by_delay(neighbors + candidates)
    assert {delay: len(tracks) for delay, tracks in groups.items()} == {1.0: 3, 8.0: 2, -3.5: 1}


class BeaconFrame:
    """Stands for a superframe's samples: only its beacon frame, with every radio on the clock."""

    def __init__(self, counter, gains, rng):
        self.clock, self.window, self._rng = replace(CLOCK, counter=counter), None, rng
        own, *words = beacon_table(CROWD).codewords(beacon_messages(np.arange(1, len(gains) + 2), counter))
        self._sum, self._erased = gains @ np.array(words) * (1 + 0.012j * rng.normal(size=320)), own != 0

    def filter(self, delay, *_):
        values, slopes = self._rng.normal(size=(2, 320, 2)) @ [1, 1j] / np.sqrt(2)
        gradient = overlap(delay - 0.5) - overlap(delay + 0.5)
        return Filtered(values + overlap(delay) * self._sum, slopes / 4 + gradient * self._sum, self._erased)


def known_after_each_superframe(count, superframes, seed=0):
    """The neighbours that a radio lists, as it comes into a crowd at 10 to 40 dB that fades at 5 Hz."""
    rng, table = np.random.default_rng(seed), NeighborTable(None, CROWD)
    amplitudes = 10 ** ((rng.uniform(10, 40, count) + SLOT_GAIN_DB) / 20)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, count, 16))
    for counter in range(superframes):
        now = counter * CROWD.samples / 1e6
        gains = amplitudes * np.exp(1j * (2 * np.pi * 5 * np.cos(angles) * now + phases)).sum(axis=1) / 4
        table.prune(now)
        survey(BeaconFrame(counter, gains, rng), table, CROWD, None, True, now)
        yield {track.address for track in table.heard_since(now - 6)}


def test_a_radio_that_comes_into_a_crowd_of_128_finds_them_all():
    *_, known = known_after_each_superframe(127, 100)
    assert known == set(range(2, 129))
