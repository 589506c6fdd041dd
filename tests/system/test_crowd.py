"""Many radios at once: the packet workload, its bound, and what a node does past its limits."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import Codebook, Profile
from rodd._kernels import quick_math
from rodd.air.layout import layout_of
from rodd.radio.health import Health
from rodd.receive import tracking
from rodd.receive.diagnosis import Diagnosis
from rodd.receive.neighbors import MAX_NEIGHBORS, NeighborTable, Track
from rodd.receive.spill import Spill
from rodd.receive.superframe import Superframe
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd.study.measure.bound import scheduled_delivery
from rodd.study.measure.points import make_point
from rodd.study.measure.results import measured_row
from rodd.study.measure.trials import run_trial

BENCH, CROWD = (layout_of(Profile.parse(name)) for name in ("bench", "crowd"))
FADING = {"snr": (10, 40), "doppler": 5, "rice_factor": 0}


def test_sixteen_radios_on_crowd_deliver_their_beacons_from_a_cold_start():
    point = make_point(radios=16, profile="crowd", size=24, seconds=0.5, settle=3, sample=3, **FADING)
    trial = run_trial(point, 0)
    row = measured_row(point.parameters(), [trial])
    assert trial.settled and row["messages"] >= 3 * 15 * 5 and row["wrong"] == 0
    assert row["undelivered_rate"] < 0.03 and row["scheduled"] > 0.99
    assert row["delay"] < row["age"] < 0.6 < row["first_packet"] < 3


def test_a_trial_gives_the_same_on_two_cores_as_on_one(monkeypatch):
    monkeypatch.setattr("rodd.study.measure.trials._RADIOS_A_CORE", 1)
    point = make_point(radios=3, profile="crowd", size=8, seconds=0.3)
    alone, shared = (run_trial(point, 0, cores).links for cores in (1, 2))
    assert len(alone) == len(shared) == 6
    for link, counts in alone.items():
        assert vars(shared[link]) == pytest.approx(vars(counts))


def test_the_bound_is_rayleighs_outage_at_shannons_limit():
    scenario = Scenario(tuple(map(Radio, range(1, 33))), full_mesh(list(range(1, 33))), rice_factor=0)
    share = scheduled_delivery(scenario, np.full((32, 32), 10.0), ~np.eye(32, dtype=bool), 1920)
    bits_a_slot = 1920 * 32 / (96 * BENCH.frame_rate(1e6))
    assert share[0, 1] == pytest.approx(math.exp(-(2**bits_a_slot - 1) / 10**1.75), abs=1e-3)


def faded_superframe(rng, count, levels_db, distortion):
    """Of neighbours whose gains wander, and the messages that they sent."""
    frames, slots = BENCH.frames, BENCH.profile.slots
    sizes, sent = 10 ** (rng.uniform(*levels_db, count) / 20), rng.integers(1024, size=(count, frames))
    starts, slopes = rng.normal(size=(2, count, 2)) @ [0.7, 0.7j] * sizes
    gains = starts[:, None] + slopes[:, None] * (np.arange(frames) - frames - 0.5) / 30
    words = np.array([[Codebook(k + 1, "bench").codeword(m) for m in row] for k, row in enumerate(sent)])
    values = np.einsum("kf,kfs->fs", gains, words)
    values *= 1 + 1j * distortion**0.5 * rng.normal(size=values.shape)
    values += rng.normal(size=(frames, slots, 2)) @ [0.7, 0.7j]
    zeros, everyone = np.zeros(count), np.ones(count, bool)
    return sent, Superframe(
        0, 0.0, values, rng.random(values.shape) < 1 / 6, np.arange(1, count + 1), starts, zeros + 0.1,
        zeros, zeros + (30 * slots) ** -2.0, zeros, zeros, sizes**2, everyone, everyone,
    )  # fmt: skip


def misses(count, levels_db, distortion=0.0):
    rng, decoder, total = np.random.default_rng(0), tracking.SuperframeDecoder(), 0
    for _ in range(8):
        sent, superframe = faded_superframe(rng, count, levels_db, distortion)
        total += np.count_nonzero(decoder.decode(superframe).messages != sent)
    return total


def test_slots_under_a_strong_neighbours_phase_noise_are_trusted_less(monkeypatch):
    with_it = misses(12, (10, 60), 1e-3)
    monkeypatch.setattr(tracking, "_DISTORTION", 1e-9)
    monkeypatch.setattr(tracking, "_DISTORTIONS", (1e-9, 1e-9))
    assert with_it < 0.8 * misses(12, (10, 60), 1e-3)


@given(st.floats(-50, 50))
def test_the_quick_functions_are_right_to_five_digits(x):
    assert quick_math.exp(np.float32(x)) == pytest.approx(math.exp(x), rel=2e-5)
    assert quick_math.log(np.float32(math.exp(x))) == pytest.approx(x, abs=2e-5)
    assert complex(*quick_math.turn(np.float32(x % 1))) == pytest.approx(np.exp(2j * np.pi * x), abs=1e-4)
    assert quick_math.phasor(x / 25) == pytest.approx(np.exp(1j * x / 25), abs=1e-7)


def warnings(powers, layout=BENCH, clipping=0.0, last_heard=9, doppler_variance=0.0):
    tracks = [
        Track(
            address,
            doppler_variance,
            power=power,
            lasting_power=power,
            noise_variance=1e-6,
            since=0,
            last_heard=last_heard,
        )
        for address, power in enumerate(powers, 1)
    ]
    return " ".join(Diagnosis(tracks, layout, Spill(), now=10).warnings(clipping))


def test_a_warning_names_what_stands_in_a_neighbours_way():
    assert not warnings([2e-6] + [1e-4] * 31)
    assert "radio 1 is heard, but too weak" in warnings([4e-7, 1e-4])
    assert not warnings([4e-7, 1e-4], last_heard=0)
    assert "radio 1 is strong enough to clip" in warnings([1.0], clipping=0.1)
    drowned = warnings([2e-6] + [0.1] * 20)
    assert "stronger neighbours drowns radio 1" in drowned and "raise" not in drowned
    blurred = warnings([2e-6] + [3e-3] * 20, doppler_variance=1e-4)
    assert "fade too fast to be subtracted, and drown radio 1" in blurred and "gain" not in blurred
    assert not warnings([2e-6] + [3e-3] * 20)
    assert "use the crowd profile" in warnings([1e-4] * 60) and not warnings([1e-4] * 60, CROWD)


def test_past_its_limit_a_node_keeps_the_strongest_neighbours():
    table = NeighborTable(None, CROWD)
    for address in range(1, MAX_NEIGHBORS + 11):
        table.tracks[address] = Track(address, 0.0, last_heard=5, lasting_power=address)
    table.keep_strongest(5)
    assert (len(table.tracks), min(table.tracks), table.full_at) == (MAX_NEIGHBORS, 11, 5)


def test_a_node_that_cannot_keep_up_says_so_once():
    notices = []
    health = Health(notices.append)
    for load in (0.5, 1.2, 1.3):
        assert len(notices) == (load > 1.25)
        health.note_work(2 * load, 2, lambda: 90)
    assert len(notices) == 1 and "90 neighbours takes 1.2 of a core" in notices[0]
