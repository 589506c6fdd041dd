"""What follows from positions and velocities, measured in what a radio receives."""

import numpy as np
import pytest
from scipy import signal, special

from listening import QUARTER, RATE, decibels, gains, listen, radio
from rodd.sim.channel import Channel
from rodd.sim.scenario import Event, Link, Scenario, Trajectory, full_mesh

LIGHT_SPEED = 299_792_458
WAVELENGTH = LIGHT_SPEED / 915e6


def placed(position, velocity=None, turn_after=None, first_velocity=None, **settings):
    first = radio(1, position=(0, 0), velocity=first_velocity)
    second = radio(2, position=position, velocity=velocity, turn_after=turn_after)
    return Scenario((first, second), **{"rice_factor": 1e9, **settings})


@pytest.mark.parametrize(("exponent", "snr_db"), [(2, 50), (3.5, 20)])
def test_the_level_follows_the_distance(exponent, snr_db):
    channel = Channel(placed((0, 60, 80), path_loss_exponent=exponent, reference_snr_db=90))
    assert channel.snr_db[1, 0] == channel.snr_db[0, 1] == pytest.approx(snr_db)
    assert decibels(gains(listen(channel, 0.02, QUARTER)[1], 100)) == pytest.approx(snr_db, abs=0.1)


def test_the_delay_follows_the_distance_as_far_as_30_km():
    click = np.pad(np.hanning(9), (0, 991))

    def heard(metres):
        scenario = placed((metres, 0), path_loss_exponent=0, reference_snr_db=50)
        return np.abs(listen(scenario, 0.01, click)[1][3000:4000]) ** 2

    near, far = (np.average(np.arange(1000), weights=heard(metres) ** 2) for metres in (1, 29_001))
    assert far - near == pytest.approx(29_000 / LIGHT_SPEED * RATE, abs=0.1)
    assert heard(31_000).mean() < 1.5
    assert not Channel(placed((31_000, 0), path_loss_exponent=0)).connected[1, 0]


def test_a_passing_radio_rises_and_falls_smoothly_in_level_and_pitch():
    scenario = placed((-10, 4), (100, 0), path_loss_exponent=2, reference_snr_db=65)
    heard = gains(listen(scenario, 0.2, QUARTER)[1], 100)
    distances = np.hypot(-10 + 100 * (2050 + 100 * np.arange(len(heard))) / RATE, 4)
    assert np.abs(20 * np.log10(np.abs(heard) * distances) - 65).max() < 0.08
    # The crystals' own walk is about 0.2 radians, of the 130 that the Doppler shift turns each way.
    assert np.ptp(np.unwrap(np.angle(heard)) + 2 * np.pi * distances / WAVELENGTH) < 0.6


@pytest.mark.parametrize("first_speed", [0, 60])
def test_scattered_waves_spread_by_both_radios_speeds(first_speed):
    flat = {"path_loss_exponent": 0, "reference_snr_db": 45, "doppler": 0, "rice_factor": 0}
    scenario = placed((50, 0), (60, 0), first_velocity=(first_speed, 0), **flat)
    runs = [gains(listen(scenario, 0.3, QUARTER, seed)[1], 100) for seed in range(4)]
    lags = np.arange(50)
    measured = np.mean(
        [signal.correlate(run, run)[len(run) - 1 + lags] / np.vdot(run, run) for run in runs], 0
    )
    turns = 2 * np.pi * lags * 100 / RATE / WAVELENGTH
    assert np.abs(measured - special.j0(60 * turns) * special.j0(first_speed * turns)).max() < 0.17


def test_a_neighbour_leaves_and_returns_and_is_in_the_air_throughout():
    # 20 dB is at 100 m, which it passes at 0.05 s going out and at 0.15 s coming back.
    events = (Event(0.18, "disconnect", between=(1, 2)),)
    channel = Channel(placed((50, 0), (1000, 0), 0.1, in_range_snr_db=20, events=events))
    for time, metres, connected in ((0.03, 80, True), (0.1, 150, False), (0.17, 80, True)):
        heard = listen(channel, time - channel.time, QUARTER)[1][-1000:]
        assert channel.connected[1, 0] == channel.connected[0, 1] == connected
        assert channel.snr_db[1, 0] == pytest.approx(80 - 30 * np.log10(metres), abs=0.7)
        assert decibels(heard) == pytest.approx(channel.snr_db[1, 0], abs=0.4)
    assert decibels(listen(channel, 0.02, QUARTER)[1][-1000:]) < 5
    assert not channel.connected[1, 0]
    assert channel.connected[0, 0]
    assert channel.snr_db[0, 0] == -100


@pytest.mark.parametrize("sender", [0, 1])
def test_a_shift_turns_the_whole_link_the_same_way_in_both_directions(sender):
    def heard(shift):
        link = Link((1, 2), 50, shift=shift)
        channel = Channel(Scenario((radio(1), radio(2)), (link,), doppler=20, rice_factor=1), 3)
        pieces = []
        while channel.time < 0.05:
            for index in (0, 1):
                channel.push(index, np.full(channel.wanted(index), 0.5 * (index == sender)))
            pieces.append(channel.step()[1 - sender])
        return np.concatenate(pieces)[10_000:]

    turned = heard(310) * heard(None).conj()
    steps = np.diff(np.unwrap(np.angle(turned[: len(turned) // 500 * 500].reshape(-1, 500).sum(axis=1))))
    assert steps.mean() * RATE / 500 / (2 * np.pi) == pytest.approx(310, abs=2)
    assert np.ptp(steps) < 0.6  # so the phase runs on from one step of the channel to the next


def test_each_link_draws_its_own_shift_and_the_rest_of_the_seed_stays():
    radios, links = tuple(map(radio, range(1, 7))), full_mesh([1, 2, 3, 4, 5, 6])
    still, shifted = (Channel(Scenario(radios, links, shift=shift), 5) for shift in (0, (-400, 400)))
    drawn = shifted.shifts[np.triu_indices(6, 1)]
    assert len(set(drawn)) == 15
    assert np.abs(drawn).max() <= 400
    assert np.array_equal(shifted.shifts, shifted.shifts.T)
    assert np.array_equal(shifted.snr_db, still.snr_db)


def test_a_radio_on_a_trajectory_fades_only_while_it_moves():
    drive = Trajectory([0, 0.1, 0.2, 0.3], [(50, 0), (50, 0), (56, 0), (56, 0)])
    flat = {"path_loss_exponent": 0, "reference_snr_db": 50, "doppler": 0, "rice_factor": 0}
    scenario = Scenario((radio(1, position=(0, 0)), radio(2, trajectory=drive)), **flat)
    levels = np.abs(gains(listen(scenario, 0.3, QUARTER)[1], 500))
    before, during, after = (np.ptp(levels[first : first + 160]) for first in (20, 220, 420))
    assert max(before, after) < 0.03 * during
