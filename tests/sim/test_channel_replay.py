"""Captures as interferers."""

import json
import os
import tracemalloc

import numpy as np
import pytest
import soundfile

from listening import RATE, decibels, listen, pair, peak_hz, radio
from rodd import InputError
from rodd.sim.channel import Channel
from rodd.sim.scenario import Interferer, Scenario


def tones(rate, count, *frequencies):
    return sum(np.exp(2j * np.pi * frequency / rate * np.arange(count)) for frequency in frequencies)


def saved(folder, samples, rate, captures=({"core:sample_start": 0},)):
    np.asarray(samples, np.complex64).tofile(folder / "other.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:version": "1.0.0"}
    meta = {"global": header, "captures": list(captures), "annotations": []}
    (folder / "other.sigmf-meta").write_text(json.dumps(meta))
    return folder / "other.sigmf-meta"


def playing(file, **settings):
    return pair(interferers=(Interferer("capture", 30, file=file, **settings),))


def share_near(samples, frequency):
    power = np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    return power[np.abs(np.fft.fftfreq(len(power), 1 / RATE) - frequency) < 60].sum() / power.sum()


@pytest.mark.parametrize("rate", [48e3, 1e6, 2.4e6])
def test_a_capture_loops_without_a_seam_at_its_level_and_frequency(tmp_path, rate):
    file = saved(tmp_path, 0.01 * tones(rate, round(rate / 40), 12e3) + 0.02, rate)
    interferer = Interferer("capture", 30, 100e3, file=file)
    heard = listen(Scenario((radio(1), radio(2, ppm=-10)), interferers=(interferer,)), 0.15)
    for samples, frequency in zip(heard, (112e3, 112e3 + 9151), strict=True):
        assert decibels(samples) == pytest.approx(30, abs=0.2)
        assert share_near(samples, frequency) > 0.99


@pytest.mark.parametrize(
    ("rate", "inside", "outside", "shift"), [(4e6, 100e3, 1.2e6, 0), (1e6, -200e3, 400e3, 300e3)]
)
def test_what_lies_outside_the_band_does_not_fold_into_it(tmp_path, rate, inside, outside, shift):
    file = saved(tmp_path, tones(rate, 40_000, inside, outside), rate)
    heard = listen(playing(file, frequency=shift), 0.1)[0]
    assert share_near(heard, 100e3) > 0.99
    assert decibels(heard) == pytest.approx(30, abs=0.2)


def test_the_recording_receivers_dc_does_not_count_towards_the_level(tmp_path):
    heard = listen(playing(saved(tmp_path, 0.1 * tones(1e6, 5000, 50e3) + 0.5, 1e6)), 0.03)[0]
    assert decibels(heard) == pytest.approx(30, abs=0.2)


def test_a_raw_capture_keeps_its_timing(tmp_path):
    keyed = tones(2e6, 40_000, 50e3) * (np.arange(40_000) < 10_000)
    (100 * keyed.view(float) + 128).astype(np.uint8).tofile(tmp_path / "raw")
    heard = listen(playing(tmp_path / "raw", sample_rate=2e6, format="cu8"), 0.1)[0]
    loud = np.abs(heard[50:100_000:100]) > 30
    assert (loud == (np.arange(1000) % 200 < 50)).all()


@pytest.mark.parametrize(("name", "said"), [("other.wav", "WAV"), ("other.bin", "guessed from the samples")])
def test_other_programs_captures_play_and_say_how_they_were_read(tmp_path, caplog, name, said):
    noise = np.random.default_rng(0).normal(0, 30, (50_000, 2))
    parts = (3000 * tones(2e6, 50_000, 50e3).view(float).reshape(-1, 2) + noise).astype("<i2")
    soundfile.write(tmp_path / "other.wav", parts, 2_000_000)
    parts.tofile(tmp_path / "other.bin")
    heard = listen(playing(tmp_path / name, sample_rate=2e6 if name == "other.bin" else None), 0.06)[0]
    assert share_near(heard, 50e3) > 0.99
    assert said in caplog.text


def test_a_retuning_within_a_capture_moves_its_signal(tmp_path):
    captures = [{"core:sample_start": 20_000 * n, "core:frequency": 433e6 + 2e5 * n} for n in range(2)]
    heard = listen(playing(saved(tmp_path, tones(1e6, 40_000, 50e3), 1e6, captures)), 0.06)[0]
    peaks = [peak_hz(heard[first + 2000 : first + 18_000]) for first in (0, 20_000, 40_000)]
    assert peaks == pytest.approx([50e3, 250e3, 50e3], abs=50)


def test_memory_does_not_grow_with_the_capture_or_the_run(tmp_path):
    file = saved(tmp_path, tones(1e6, 10_000, 50e3), 1e6)
    os.truncate(tmp_path / "other.sigmf-data", 24_000_000)
    listen(pair(), 0.001)
    tracemalloc.start()
    try:
        channel = Channel(Scenario((radio(1),), interferers=playing(file).interferers))
        tracemalloc.reset_peak()  # Reading the metadata reserves a large buffer for a moment.
        while channel.time < 3.1:
            channel.step()
        assert tracemalloc.get_traced_memory()[1] < 12e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("samples", "settings", "message"),
    [
        (np.zeros(5000), {}, "no signal within the band"),
        (tones(1e6, 5000, 1e4), {"frequency": 3e6}, "no signal within the band"),
        (tones(1e6, 10, 1e4), {}, "holds 10 samples"),
        (tones(1e6, 5000, 1e4), {"format": "mp3"}, "mp3"),
    ],
)
def test_a_capture_that_cannot_be_heard_is_refused(tmp_path, samples, settings, message):
    with pytest.raises(InputError, match=f"interferer 1: .*{message}"):
        Channel(playing(saved(tmp_path, samples, 1e6), **settings))


def test_a_missing_file_a_pipe_and_an_unknown_rate_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    tones(1e6, 5000, 1e4).astype(np.complex64).tofile(tmp_path / "raw.cf32")
    for name, message in (
        ("gone", "no such file"),
        ("pipe", "cannot be looped"),
        ("raw.cf32", "sample_rate"),
    ):
        with pytest.raises(InputError, match=message):
            Channel(playing(tmp_path / name))
