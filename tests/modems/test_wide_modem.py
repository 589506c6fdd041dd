"""Frames through the modem and the joint decoder, under one flaw of the air at a time."""

import numpy as np
import pytest
import scipy.signal

from rodd.modems.wide import ofdm
from rodd.modems.wide.cancellation import Canceller, Demodulated
from rodd.modems.wide.coding import ldpc
from rodd.modems.wide.control import NO_MCS, Header
from rodd.modems.wide.frame import Frame, back_off_of, capacity
from rodd.modems.wide.mcs import MCS_TABLE
from wide_frames import CLOCK, SAMPLES, gain, heard, noise

TIMES = np.arange(SAMPLES)
TOP = len(MCS_TABLE) - 1


def sent(address, lanes, rate, delay=0.0):
    """(frame, data, samples); its home is the first of its lanes."""
    frame, header = Frame(address, CLOCK.counter, lanes[0]), Header(sum(1 << n for n in lanes), rate=rate)
    data = b"" if rate == NO_MCS else np.random.default_rng(address).bytes(capacity(len(lanes), rate))
    grid = ofdm.reduce_papr(frame.cells(header, data), back_off_of(rate).level_db)
    first, wave = ofdm.modulate(grid, frame.slots(header), CLOCK.delayed(delay), 0.3)
    return frame, data, np.pad(wave, (first, SAMPLES - first - len(wave)))


@pytest.mark.parametrize("rate", [0, 5, 7, 10, TOP])
def test_the_signal_keeps_to_full_scale_and_its_band_and_has_the_stated_power(rate):
    frame, data, samples = sent(1, range(24), rate)
    assert np.abs(samples).max() <= 1 + 1e-6
    frequencies, power = scipy.signal.welch(
        samples * np.exp(-2j * np.pi * CLOCK.frequency * TIMES), nperseg=512, return_onesided=False
    )
    assert power[np.abs(frequencies) > 0.42].sum() < 3e-4 * power.sum()

    back_off, cells = back_off_of(rate), frame.cells(Header((1 << 24) - 1, rate=rate), data)
    limited = ofdm.reduce_papr(cells, back_off.level_db)
    useful = np.vdot(cells, limited).real / np.vdot(cells, cells).real
    assert 10 * np.log10(useful**2 * 193) == pytest.approx(back_off.power_db, abs=0.15)
    assert 10 * np.log10(np.mean(np.abs(limited / useful - cells) ** 2)) == pytest.approx(
        back_off.distortion_db, abs=1.2
    )


@pytest.mark.parametrize(("delay", "rate"), [(-3, TOP), (0.5, TOP), (13, TOP), (-8, 8), (19, 8)])
def test_a_frame_may_be_early_or_late(delay, rate):
    frame, data, samples = sent(1, range(6), rate, delay)
    assert heard(gain(29) * samples, frame)[0].data == data


@pytest.mark.parametrize("rate", [0, 9, NO_MCS])
def test_the_measured_snr_is_that_of_full_scale_whatever_the_drive(rate):
    frame, _, samples = sent(1, range(6), rate)
    snrs = heard(gain(25) * samples, frame)[0].snrs
    assert 10 * np.log10(snrs.mean() * 193 / 256) == pytest.approx(25, abs=0.7)


def test_paths_may_fade_apart_within_a_frame():
    paths = ((0, 0, 80), (1, -1, -60), (2, -4, 30), (5, -8, -80))  # samples, dB, Hz
    frame, data, _ = sent(1, range(6), 7)
    samples = sum(
        gain(22 + db) * np.exp(2e-6j * np.pi * hz * TIMES) * sent(1, range(6), 7, at)[2]
        for at, db, hz in paths
    )
    assert heard(samples, frame)[0].data == data


def test_a_clipped_own_echo_erases_its_slots_and_no_others():
    frame, data, samples = sent(1, range(12), 8, delay=8)
    total = gain(25) * samples + gain(70) * sent(2, [*range(9, 24)], 0, delay=-3)[2]
    clipped = np.clip(total.real, -1000, 1000) + 1j * np.clip(total.imag, -1000, 1000)
    assert heard(clipped, frame)[0].data == data


def test_a_weak_frame_is_found_under_strong_ones_in_any_order():
    radios = [sent(1, range(8), 4), sent(2, range(8), 6, delay=2), sent(3, range(8), 7, delay=5)]
    samples = sum(gain(db) * one[2] for db, one in zip((14, 27, 44), radios, strict=True))
    assert heard(samples, radios[0][0])[0].data is None
    assert [one.data for one in heard(samples, *(one[0] for one in radios))] == [one[1] for one in radios]


def test_a_burst_costs_only_its_slots():
    frame, data, samples = sent(1, range(6), 9)
    assert (
        heard(gain(25) * samples + gain(40) * noise(1) * (abs(TIMES - 20_000) < 2500), frame)[0].data == data
    )


def test_a_tone_on_a_pilot_is_learnt():
    frame, data, samples = sent(1, range(6), 9)
    samples = gain(25) * samples + gain(20) * np.exp(2j * np.pi * (CLOCK.frequency + 16.1 / 256) * TIMES)
    decoder = Canceller()
    results = [heard(samples, frame, decoder=decoder, seed=seed)[0].data for seed in range(4)]
    assert (results[0], results[-1]) == (None, data)


@pytest.mark.parametrize("level", [0.0, 1e-12, 1.0, 1e9])
def test_nothing_is_decoded_from_nothing(level):
    reception, decoder = Demodulated(Frame(1, 77, 0)), Canceller()
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        decoder.decode(ofdm.demodulate((level * noise()).astype(np.complex64), CLOCK), [reception])
    assert (reception.header, reception.data) == (None, None)
    frame, data, samples = sent(1, range(6), 5)
    assert heard(gain(20) * samples, frame, decoder=decoder)[0].data == data


def test_a_frame_belongs_to_its_address_and_superframe():
    _, _, samples = sent(1, range(24), 3)
    assert [one.header for one in heard(gain(30) * samples, Frame(2, 77, 0), Frame(1, 78, 0))] == [None, None]


def test_no_burst_of_5_ms_can_cover_a_short_header():
    slots = np.array([Frame(1, counter, 4).slots(None)[:2] for counter in range(200)])
    assert np.diff(slots).min() * ofdm.SLOT_LENGTH > 5000


def test_the_header_code_of_the_last_frame_is_tried_first(monkeypatch):
    frame, _, samples = sent(1, range(4), 0)
    samples = gain(10) * samples
    (first,) = heard(samples, frame)
    results, decode = [], ldpc.decode
    monkeypatch.setattr(ldpc, "decode", lambda *given: results.append(decode(*given)) or results[-1])
    grid = ofdm.demodulate((samples + noise()).astype(np.complex64), CLOCK)
    Canceller().decode(grid, [Demodulated(frame, first.header)])
    assert len(results) == 2 and all(result is not None for result in results)
