"""Fading, multipath, interferers and transmitters' noise, measured in what a radio receives."""

import numpy as np
import pytest
from scipy import signal, special

from listening import QUARTER, RATE, decibels, gains, listen, pair, peak_hz, radio
from rodd.sim.channel import Channel
from rodd.sim.scenario import Interferer, Link, Scenario
from rodd.sim.scenario_file import load_scenario


@pytest.mark.parametrize(("doppler", "block"), [(80, 200), (1000, 16), (4000, 4)])
def test_rayleigh_fading_has_the_jakes_autocorrelation_and_deep_fades(doppler, block):
    scenario = pair(doppler=doppler, rice_factor=0)
    runs = [gains(listen(scenario, 100 / doppler, QUARTER, seed)[1], block) for seed in range(3)]
    lags = np.arange(round(1.5 * RATE / doppler / block))
    for run in runs:
        measured = signal.correlate(run, run)[len(run) - 1 + lags] / np.vdot(run, run)
        assert np.abs(measured - special.j0(2 * np.pi * doppler * lags * block / RATE)).max() < 0.17
    power = np.abs(np.concatenate(runs)) ** 2 / 10**4.5
    assert power.mean() == pytest.approx(1, abs=0.1)
    for depth in (0.1, 0.01):
        assert np.mean(power < depth) == pytest.approx(1 - np.exp(-depth), rel=0.25)
    crossings = np.sum((power[1:] < 0.1) & (power[:-1] >= 0.1))
    assert crossings == pytest.approx(300 * np.sqrt(2 * np.pi * 0.1) * np.exp(-0.1), rel=0.2)


def test_fast_fading_moves_smoothly_from_sample_to_sample():
    heard = listen(pair(50, doppler=1000, rice_factor=0), 0.1, QUARTER)[1]
    steps = gains(heard, 4)
    # Along the gain only, since phase noise moves it across.
    bends = (np.diff(steps, 2) * np.exp(-1j * np.angle(steps[1:-1]))).real
    assert np.abs(bends).max() < 0.05 * 10**2.5


def test_a_link_overrides_the_scenario_and_the_echo_follows_the_scenario():
    links = (Link((1, 2), 45, rice_factor=3),)
    scenario = Scenario((radio(1, echo_db=45), radio(2)), links, doppler=500, rice_factor=0)
    echo, heard = (np.abs(gains(samples, 40)) ** 2 for samples in listen(scenario, 0.4, QUARTER))
    assert echo.var() / echo.mean() ** 2 == pytest.approx(1, abs=0.2)
    assert heard.var() / heard.mean() ** 2 == pytest.approx((1 + 2 * 3) / (1 + 3) ** 2, abs=0.08)


def test_paths_have_their_delays_and_powers_and_fade_apart():
    click = np.zeros(400)
    click[:9] = np.hanning(9)
    paths = ((0, 0), (30e-6, -3), (100e-6, -8))

    def responses(scenario):
        return listen(scenario, 0.6, click)[1][2000:598_000].reshape(-1, 400)

    direct = responses(pair(50, rice_factor=1e6))
    heard = responses(pair(50, {"delay": 100e-6}, doppler=300, rice_factor=1e6, paths=paths))
    at = np.abs(direct).mean(axis=0).argmax()
    taps = heard[:, (at + np.array([100, 130, 200])) % 400]
    shares = 10 ** np.array([0, -0.3, -0.8])
    expected = decibels(direct[:, at]) + 10 * np.log10(shares / shares.sum())
    assert [decibels(tap) for tap in taps.T] == pytest.approx(expected, abs=0.7)
    spreads = np.abs(taps).std(axis=0) / np.abs(taps).mean(axis=0)
    assert spreads == pytest.approx([0, 0.52, 0.52], abs=0.08)  # steady, Rayleigh, Rayleigh
    assert abs(np.corrcoef(taps.T)[1, 2]) < 0.25


def test_a_fast_drift_sweeps_the_carrier_without_steps():
    scenario = Scenario((radio(1), radio(2, drift=20)), (Link((1, 2), 50),), rice_factor=1e9)
    phase = np.unwrap(np.angle(gains(listen(scenario, 0.03, QUARTER)[1], 100)))
    times = np.arange(len(phase)) * 100 / RATE
    fit = np.polyfit(times, phase, 2)
    assert abs(fit[0]) / np.pi == pytest.approx(20 * 915, rel=0.03)
    assert np.std(phase - np.polyval(fit, times)) < 0.03


def test_a_tone_meets_each_radios_crystal_and_tuning():
    tone = Interferer("tone", 20, 100e3, radios=(1, 2, 3))
    channel = Channel(Scenario((radio(1), radio(2, ppm=10), radio(3), radio(4)), interferers=(tone,)))
    channel.radios[2].receive_carrier += 300e3
    *heard, spared = listen(channel, 0.05)
    assert [peak_hz(samples) for samples in heard] == pytest.approx([100e3, 100e3 - 9151, -200e3], abs=10)
    assert [decibels(samples) for samples in heard] == pytest.approx([20, 20, 20], abs=0.1)
    assert decibels(spared) < 0.5


def test_a_tone_drifts_and_draws_a_level_for_each_radio():
    tone = Interferer("tone", (10, 40), (50e3, 60e3), drift=-1e5)
    heard = listen(Scenario(tuple(map(radio, range(1, 5))), interferers=(tone,)), 0.12)
    early, late = peak_hz(heard[0][:2000]), peak_hz(heard[0][100_000:102_000])
    assert 49e3 < early < 60e3
    assert late - early == pytest.approx(-1e4, abs=150)
    assert 3 < np.ptp([decibels(samples) for samples in heard]) < 30


def test_bursts_keep_their_level_length_and_period_and_start_at_random():
    scenario = pair(interferers=(Interferer("bursts", 40, duration=0.005, period=0.03),))
    starts = []
    for seed in range(3):
        one, other = (samples[:120_000] for samples in listen(scenario, 0.12, seed=seed))
        loud = (np.abs(one) ** 2).reshape(-1, 100).mean(axis=1) > 5000
        assert loud.mean() == pytest.approx(1 / 6, abs=0.005)
        assert np.mean(loud[300:] != loud[:-300]) < 0.005
        assert decibels(one.reshape(-1, 100)[loud]) == pytest.approx(40, abs=0.3)
        assert np.abs(signal.correlate(one, other)).max() > 0.6 * np.vdot(one, one).real  # one waveform
        starts.append(np.diff(loud.astype(int)).argmax())
    assert np.ptp(starts) > 20


def test_bursts_keep_to_their_band():
    bursts = Interferer("bursts", 30, -200e3, duration=0.01, period=0.02, bandwidth=50e3)
    heard = listen(pair(interferers=(bursts,)), 0.2)[0]
    inside = np.abs(np.fft.fftfreq(len(heard), 1 / RATE) + 200e3) < 26e3
    spectrum = np.abs(np.fft.fft(heard)) ** 2
    assert spectrum[inside].sum() > 0.98 * spectrum.sum()
    assert decibels(heard) == pytest.approx(27, abs=0.4)


def test_an_interferer_leaves_the_rest_of_a_seed_as_it_was():
    plain = listen(pair(), 0.02, QUARTER)
    troubled = listen(pair(interferers=(Interferer("tone", 20, radios=(1,)),)), 0.02, QUARTER)
    assert (plain[1] == troubled[1]).all()
    assert decibels(troubled[0]) > decibels(plain[0]) + 15


def test_a_silent_transmitters_noise_reaches_its_own_receiver_and_its_neighbours():
    def rises(**changes):
        radios = (radio(1, echo_db=50, **changes), radio(2), radio(3))
        scenario = Scenario(radios, (Link((1, 2), 44),), rice_factor=1e9)
        return [decibels(samples) for samples in listen(scenario, 0.03)]

    # -100 dB in 1 Hz is -40 dB in 1 MHz: 10 dB over the noise at the echo's level, and 4 dB at the link's.
    expected = 10 * np.log10([1 + 10, 1 + 10**0.4, 1])
    assert rises(transmit_noise_db=-100) == pytest.approx(expected, abs=0.3)
    assert max(rises()) < 0.3


def test_a_stored_scenario_and_seed_still_give_the_air_of_the_first_release():
    heard = gains(listen(load_scenario("bench"), 0.8, QUARTER, seed=3)[0], 100_000)
    assert np.abs(heard[-3:]) == pytest.approx([750.92, 720.64, 797.27], rel=0.002)
