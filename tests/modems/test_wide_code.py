"""The wide profile's code and constellations, against plain statements of the same maths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd.modems.wide.coding import ldpc, qam
from rodd.modems.wide.coding.blocks import BlockCode
from rodd.modems.wide.frame import data_code
from rodd.modems.wide.lanes import LANES
from rodd.modems.wide.mcs import MCS_TABLE, headroom
from rodd.study.modems.wide import is_lost, noisy_word, parity_checks


def plain_min_sum(checks, beliefs, core, iterations=30):
    """One check at a time, last first."""
    totals, replies = np.clip(beliefs, -40, 40).astype(float), np.zeros(checks.shape)
    for _ in range(iterations):
        for row in reversed(range(len(checks))):
            bits = np.flatnonzero(checks[row])
            messages = totals[bits] - replies[row, bits]
            others = np.where(np.eye(len(bits), dtype=bool), 160, messages)
            least = np.abs(others).min(axis=1)
            replies[row, bits] = np.where(others < 0, -1, 1).prod(axis=1) * np.maximum(
                0.6 * least, least - 0.45
            )
            totals[bits] = messages + replies[row, bits]
        if not (checks[:core] @ (totals < 0) % 2).any():
            return (totals < 0).astype(np.uint8)
    return None


@pytest.mark.parametrize("lift", [10, 12, 37, 64])
def test_a_codeword_meets_every_check(lift):
    messages = np.random.default_rng(lift).integers(2, size=(3, 10 * lift), dtype=np.uint8)
    words = ldpc.encode(messages)
    assert np.array_equal(words[:, : 10 * lift], messages)
    assert not (parity_checks(lift) @ words.T % 2).any()


def test_no_two_checks_share_two_bits():
    checks = parity_checks(48).astype(np.float32)
    assert np.triu(checks @ checks.T, 1).max() == 1


@pytest.mark.parametrize(("rows", "snr_db"), [(4, 4.5), (12, 0.3)])
def test_the_kernel_fails_and_succeeds_where_plain_min_sum_does(rows, snr_db):
    rng, lift, outcomes = np.random.default_rng(1), 11, set()
    for _ in range(8):
        _, beliefs = noisy_word(rng, lift, rows, snr_db)
        ours = ldpc.decode(beliefs, rows)
        plain = plain_min_sum(parity_checks(lift, rows), beliefs[: (10 + rows) * lift], 4 * lift)
        assert (ours is None) if plain is None else np.array_equal(ours, plain[: 10 * lift])
        outcomes.add(plain is None)
    assert outcomes == {False, True}


def test_silence_is_not_a_codeword():
    assert ldpc.decode(np.zeros(42 * 20, np.float32), 32) is None


@pytest.mark.parametrize("bits_per_symbol", [2, 4, 6])
def test_a_constellation_is_gray_coded_and_its_beliefs_follow_the_nearest_point(bits_per_symbol):
    labels = (np.arange(2**bits_per_symbol) >> np.arange(bits_per_symbol)[:, None] & 1).astype(np.uint8)
    points = qam.modulate(labels)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distances = np.abs(points[:, None] - points)
    one, other = np.nonzero(np.isclose(distances, distances[distances > 0].min(), rtol=1e-3))
    assert set((labels[:, one] != labels[:, other]).sum(axis=0)) == {1}

    heard = np.random.default_rng(0).normal(0, 0.7, (200, 2)).astype(np.float32).view(np.complex64).ravel()
    costs = np.abs(heard[:, None] - points) ** 2
    exact = np.array([costs[:, bit == 1].min(axis=1) - costs[:, bit == 0].min(axis=1) for bit in labels])
    beliefs = qam.beliefs(heard, np.ones(200, np.float32), bits_per_symbol)
    doubtful = np.abs(exact) < distances[distances > 0].min() ** 2
    assert np.array_equal(beliefs > 0, exact > 0)
    assert beliefs[doubtful] == pytest.approx(exact[doubtful], abs=1e-4)


def test_information_has_its_known_values():
    assert qam.information(2, 0.19) == pytest.approx(1, abs=0.005)  # the binary limit at rate 1/2
    assert qam.information(6, 34) == pytest.approx(6, abs=0.001)


@given(st.integers(1, LANES), st.integers(0, len(MCS_TABLE) - 1))
def test_every_shape_of_frame_gives_its_bits_back(lanes, rate):
    code = data_code(lanes, rate)
    message = np.random.default_rng(rate).integers(2, size=code.bits, dtype=np.uint8)
    assert np.array_equal(
        code.decode(code.encode(message, 7), np.full(code.cells, 100, np.float32), 7), message
    )


def test_a_lost_run_of_cells_is_shared_among_the_blocks():
    code = BlockCode(15_000, 15_000, 2)
    message = np.random.default_rng(0).integers(2, size=code.bits, dtype=np.uint8)
    snrs = np.where(np.arange(code.cells) < 5000, 0, 100).astype(np.float32)
    assert code.blocks == 4
    assert np.array_equal(code.decode(code.encode(message, 7), snrs, 7), message)


@pytest.mark.parametrize("rate", range(len(MCS_TABLE)))
def test_a_rate_needs_what_its_table_says(rate):
    rng = np.random.default_rng(rate)
    assert not any(is_lost(rng, 6, rate, 0.3) for _ in range(4))
    assert all(is_lost(rng, 6, rate, -2.5) for _ in range(2))


def test_headroom_is_in_decibels_and_knows_that_erasures_stop_a_fast_code():
    clean = np.full(1000, 1000, np.float32)
    assert headroom(clean) - headroom(clean / 10) == pytest.approx(10, abs=0.01)
    clean[:200] = 0
    assert headroom(clean)[-1] < 0 < headroom(clean)[-4]
