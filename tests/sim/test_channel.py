"""Each flaw that the channel claims is measured in its output."""

import numpy as np
import pytest
from scipy import stats

from rodd.sim.channel import Channel
from rodd.sim.channel.hardware import NOISE_LEVEL, white_noise
from rodd.sim.channel.tap import AntennaTap
from rodd.sim.scenario import Event, Link, Radio, Scenario

COUNT = 1 << 17


def run(signal, *, ppm=(0, 0), snr_db=40, echo_db=30, events=(), ideal=False, seed=0, prepare=None):
    """Radio 1 sends the signal; returns what radios 1 and 2 receive."""
    radios = tuple(Radio(n + 1, 0, ppm[n], 0, 0.01, echo_db if n == 0 else -100) for n in range(2))
    channel = Channel(Scenario(radios, (Link((1, 2), snr_db),), events, ideal=ideal), seed)
    if prepare:
        prepare(channel)
    padded, sent, received = np.concatenate([signal, np.zeros(1 << 16)]), 0, []
    while sent < len(signal) + 20_000:
        count = channel.wanted(0)
        channel.push(0, padded[sent : sent + count])
        sent += count
        received.append(channel.step())
    return [np.concatenate(parts) for parts in zip(*received, strict=True)]


def tone(frequency, count=COUNT):
    return 0.999 * np.exp(2j * np.pi * frequency * np.arange(count))


def level_db(samples, frequency):
    """Power within 200 Hz of a frequency, over the noise in one sample."""
    window = np.hanning(1 << 16)
    spectrum = np.abs(np.fft.fft(samples[20_000:][: len(window)] * window)) ** 2 / (
        window @ window * len(window)
    )
    near = np.abs(np.fft.fftfreq(len(window)) - frequency) < 2e-4
    return 10 * np.log10(spectrum[near].sum() / NOISE_LEVEL**2)


def clicks(*positions):
    signal = np.zeros(max(positions) + 100, complex)
    for position in positions:
        signal[position - 4 : position + 5] = np.hanning(9)
    return signal


def arrivals(samples):
    power = np.abs(samples - samples[-5000:].mean()) ** 2
    strong = np.flatnonzero(power > 0.02 * power.max())
    groups = np.split(strong, np.flatnonzero(np.diff(strong) > 50) + 1)
    return np.array([np.average(group, weights=power[group]) for group in groups])


def test_the_ideal_channel_has_just_gain_noise_and_echo():
    echo, heard = run(tone(0.2), snr_db=20, echo_db=70, ideal=True)
    assert level_db(heard, 0.2) == pytest.approx(20, abs=0.1)
    assert level_db(echo, 0.2) == pytest.approx(70, abs=0.1)
    assert max(level_db(heard, 0), level_db(heard, -0.2)) < -28
    assert heard[:4000].var() == pytest.approx(NOISE_LEVEL**2, rel=0.06)


def test_the_noise_is_white_and_gaussian_out_to_its_tails():
    real, imag = white_noise(np.random.default_rng(0), 1_000_000, 2.0).astype(float)
    assert min(stats.kstest(part, "norm").pvalue for part in (real, imag)) > 0.01
    assert np.count_nonzero(real**2 + imag**2 > 2 * np.log(1e4)) == pytest.approx(100, abs=30)
    assert max(abs(np.mean(real * other)) for other in (imag, np.roll(real, 1), np.roll(imag, 1))) < 0.004


def test_one_crystal_drives_carrier_and_sample_clock():
    _, heard = run(tone(0.1), ppm=(25, -25))
    assert level_db(heard, 0.1 + 50e-6 * 915) > 30
    _, heard = run(clicks(1000, 201_000), ppm=(25, -25), snr_db=55)
    assert np.diff(arrivals(heard))[0] == pytest.approx(200_000 * (1 - 50e-6), abs=0.2)


def test_samples_leave_after_the_buffer_and_off_the_sample_grid():
    delays = np.array([arrivals(run(clicks(1000), snr_db=55, seed=seed)[1])[0] - 1000 for seed in range(6)])
    assert ((delays > 10_016) & (delays < 10_046)).all()  # The receive filter takes 16 samples.
    assert np.abs(delays - np.round(delays)).max() > 0.2


def test_spurs_are_45_db_down_and_there_is_dc():
    _, heard = run(tone(0.1), ppm=(10, -10), snr_db=50)
    offset = 20e-6 * 915
    carrier = level_db(heard, offset + 0.1)
    for spur in (offset, offset - 0.1, -offset - 0.1):  # LO leakage, the sender's image, the receiver's
        assert level_db(heard, spur) - carrier == pytest.approx(-45, abs=1)
    assert level_db(heard, 0) == pytest.approx(20, abs=0.5)


def test_converters_have_12_bits_and_a_strong_echo_clips():
    echo, _ = run(tone(0.2, 20_000), echo_db=70)
    levels = echo.view(np.float32) * 2048
    assert (levels == np.round(levels)).all()
    assert (levels.min(), levels.max()) == (-2048, 2047)


def test_there_is_phase_noise_and_slow_fading():
    _, heard = run(tone(0.2, 1_000_000), snr_db=50)
    baseband = (heard[20_000:1_000_000] * tone(-0.2, 980_000)).reshape(-1, 1000)
    gains = baseband.mean(axis=1)
    assert 0.3 < np.ptp(20 * np.log10(np.abs(gains))) < 25
    wobble = np.convolve((baseband / gains[:, None]).ravel(), np.ones(5) / 5, "valid")
    assert 0.5 < np.degrees(wobble.imag.std()) < 0.9
    assert wobble.imag.std() > 3 * wobble.real.std()


def test_the_fading_can_be_changed_under_way_with_no_jump():
    radios = tuple(Radio(address, start=0, ppm=0, drift=0) for address in (1, 2))
    channel, sizes = Channel(Scenario(radios, (Link((1, 2), 20),), doppler=5, rice_factor=0)), []
    channel.on_step.append(lambda _: sizes.append(np.abs(channel.gains_at(0, np.array([0, 1.0]))[:, 1])))
    for doppler in (5, 0, 100):
        channel.set_fading(doppler, 0)
        for _ in range(20):
            channel.step()
    starts, ends = np.array(sizes).T
    np.testing.assert_allclose(starts[1:], ends[:-1], rtol=1e-6)
    slow, still, fast = np.abs(ends - starts).reshape(3, -1).mean(axis=1)
    assert still < 1e-6 * slow < 1e-6 * fast / 3


@pytest.mark.parametrize(("kind", "radio", "shift"), [("underrun", 1, 1234), ("overflow", 2, -1234)])
def test_lost_samples_move_everything_after_them(kind, radio, shift):
    _, heard = run(clicks(1000, 61_000), snr_db=55, events=(Event(0.03, kind, radio, duration=1234e-6),))
    assert np.diff(arrivals(heard))[0] == pytest.approx(60_000 + shift, abs=0.2)


def test_a_radio_hears_only_what_is_in_its_band_and_in_range():
    def retune(channel):
        channel.radios[1].receive_carrier += 5e6

    for changes in ({"prepare": retune}, {"events": (Event(9, "connect", between=(1, 2)),)}):
        _, heard = run(tone(0.2, 20_000), **changes)
        assert heard.var() < 1.2 * NOISE_LEVEL**2


def test_a_seed_fixes_the_run():
    first, again, other = (run(tone(0.2, 5000), seed=seed)[1] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first[:1000] != other[:1000]).any()


def test_a_tap_has_what_the_others_send_and_none_of_the_radios_own_noise_or_echo():
    tapped = {0: [], 1: []}

    def tap(index):
        def prepare(channel):
            channel.tap = AntennaTap(index)
            channel.on_step.append(lambda received: tapped[index].append(channel.tap.samples))

        return prepare

    echo, _ = run(tone(0.2), prepare=tap(0))
    _, heard = run(tone(0.2), prepare=tap(1))
    middle = slice(20_000, COUNT)
    leakage = 10 ** ((40 - 45) / 20) * NOISE_LEVEL  # all that the silent radio emits
    assert np.std(echo[middle]) > 10 * NOISE_LEVEL
    assert np.abs(np.concatenate(tapped[0])[middle]) == pytest.approx(leakage, rel=0.5)
    clean = np.concatenate(tapped[1])[middle]
    assert np.std(clean) > 30 * NOISE_LEVEL and np.std(heard[middle] - clean) < 3 * NOISE_LEVEL
