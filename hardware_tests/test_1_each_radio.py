"""Each radio on its own.

It passes if its settings read back, the node finds its echo within 10 s, the echo moves under one sample in
--watch seconds, and no off-slot is 6 dB over the noise.
"""

import contextlib
import itertools
import math

import numpy as np
import pytest
from rig import stations, ticks, wait_for_echo

from rodd.air.layout import SLOT_SAMPLES
from rodd.air.pulse import SLOT_GAIN_DB, add_pulses, matched_filter, timing_error
from rodd.radio.pluto.device import Pluto
from rodd.radio.pump import Pump

pytestmark = [pytest.mark.radios(1), pytest.mark.usefixtures("rig")]

PULSE_PERIOD = 32  # slots; a whole number of them fits every block
SETTLING_SECONDS, MEASURED_SECONDS = 0.6, 0.25
# A neighbour's pulses must stand this far over what else is in a slot, for `bench` to deliver 99%.
NEEDED_SLOT_DB = 8.0
MOST_LOST_RANGE_DB = 6.0  # half the distance, in free space
STEADY_SAMPLES = 1.0


def decibels(power):
    return 10 * np.log10(np.maximum(power, 1e-20))


def test_connects_and_reads_back(radio, section):
    with Pluto(radio.uri) as pluto:
        for name, value in pluto.identity().items():
            section.note(name, value)
        pluto.configure(radio)
        pluto.transmit(np.zeros(radio.block_size, np.complex64))
        found = pluto.read_back()
    for name, value in found.items():
        section.note(name.replace("_", " "), value)
    assert found == {
        "receive_carrier": pytest.approx(radio.carrier, abs=100),
        "transmit_carrier": pytest.approx(radio.carrier, abs=100),
        "sample_rate": pytest.approx(radio.sample_rate, abs=5),
        "gain_mode": "manual",
        "receive_gain": pytest.approx(radio.receive_gain, abs=0.5),
        "transmit_gain": pytest.approx(radio.transmit_gain, abs=0.25),
    }


def test_hears_its_own_echo(radio, section):
    with stations([radio], section) as [station]:
        section.note("found after", f"{wait_for_echo(station):.2f} s")
        status = station.status()
    section.note("level", f"{decibels(status.echo_level**2):.1f} dBFS")


def test_echo_offset_is_stable(radio, rig, section):
    with stations([radio], section) as [station]:
        wait_for_echo(station)
        before = station.status().echo_losses
        readings = [(gone, station.status().echo_offset) for gone in ticks([station], rig.watch)]
        losses = station.status().echo_losses - before
    times, offsets = np.array(readings, float).T
    section.plot("seconds", "change in offset (samples)").plot(times, offsets - offsets[0])
    section.note("times lost", losses)
    assert losses == 0, "the echo moved or faded: samples are being lost, or it is too weak"
    section.note("wander", f"{np.ptp(offsets):.3f} samples in {rig.watch:g} s")
    assert np.ptp(offsets) < STEADY_SAMPLES


def test_leakage_into_off_slots(radio, section):
    block = np.zeros(radio.block_size, np.complex64)
    symbols = (np.arange(len(block) // SLOT_SAMPLES) % PULSE_PERIOD == 1).astype(np.int8)
    add_pulses(block, symbols, 0.0, float(SLOT_SAMPLES), 0.0, 0.0)
    skipped, measured = (
        math.ceil(seconds * radio.sample_rate / len(block))
        for seconds in (SETTLING_SECONDS, MEASURED_SECONDS)
    )
    with Pluto(radio.uri) as pluto:
        pluto.configure(radio)
        with contextlib.closing(Pump(pluto, radio, lambda: block, lambda *flags: None)) as pump:
            heard = list(itertools.islice(pump.blocks(), skipped, skipped + measured))
    # Block by block, so that one with lost samples in it is outvoted.
    powers = np.median([slot_powers(samples) for samples in heard], axis=0)

    slots = np.fft.fftfreq(PULSE_PERIOD, 1 / PULSE_PERIOD)
    pulse, noise = powers[0], np.median(powers[np.abs(slots) > PULSE_PERIOD // 4])
    worst = powers[1:].max()
    weakest = decibels(worst) + NEEDED_SLOT_DB
    axes = section.plot("slots after the radio's own pulse", "power (dBFS)")
    axes.plot(np.fft.fftshift(slots), np.fft.fftshift(decibels(powers)), "o-")
    section.note("own pulse over the noise", f"{decibels(pulse / noise):.1f} dB")
    section.note("worst off-slot over the noise", f"{decibels(worst / noise):.1f} dB")
    section.note(
        "weakest neighbour that it could hear",
        f"{weakest:.1f} dBFS, an SNR of {weakest - decibels(noise) - SLOT_GAIN_DB:.1f} dB",
    )
    assert pulse > 10 * noise, "the echo is too weak to measure: raise --tx-gain or --rx-gain"
    assert decibels(worst / noise) < MOST_LOST_RANGE_DB, (
        "own pulses spill into other slots, where they hide weak neighbours: lower --tx-gain, or part the "
        "antennas"
    )


def slot_powers(samples):
    """The mean power in each slot of the period, counted from the pulse's."""
    period = PULSE_PERIOD * SLOT_SAMPLES
    samples = samples - np.complex64(complex(np.median(samples.real), np.median(samples.imag)))
    folded = np.mean(np.abs(samples.reshape(-1, period)) ** 2, axis=0)
    # Smoothed, because a clipped pulse has no single peak.
    centre = float(period + np.convolve(np.tile(folded, 3), np.hanning(15), "same")[period:-period].argmax())
    count = len(samples) // period - 2
    values, slopes = matched_filter(samples, centre, float(period), 0.0, count)
    centre += float(np.clip(np.median(timing_error(values, slopes)), -SLOT_SAMPLES / 2, SLOT_SAMPLES / 2))
    values, _ = matched_filter(samples, centre, float(SLOT_SAMPLES), 0.0, count * PULSE_PERIOD)
    return np.mean(np.abs(values.reshape(count, PULSE_PERIOD)) ** 2, axis=0)
