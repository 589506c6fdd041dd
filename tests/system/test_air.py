"""A few seeds of each trial on the impaired channel; benchmarks/air.py runs fifty."""

from dataclasses import replace

import pytest

from measuring import measured
from rodd.air.burst import Burst
from rodd.air.layout import SLOT_SAMPLES
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.sim import Network
from rodd.sim.layouts import chain, room
from rodd.sim.scenario import Radio, Scenario, full_mesh
from rodd.study.measure import locking
from rodd.study.measure.locking import BusyNetwork
from rodd.sync.echo import Echo
from rodd.sync.scan import SyncScanner


def assert_flows(frames):
    assert frames.expected > 500
    assert frames.undelivered <= 0.01 * frames.expected


@pytest.mark.parametrize(
    ("seed", "together", "carrier", "limit"),
    [(0, False, 915e6, 3), (3, True, 915e6, 3), (1, False, 2.4e9, 5), (6, True, 2.4e9, 5)],
)
def test_cold_start(seed, together, carrier, limit):
    outcome = locking.cold_start(
        room(2 + seed % 4, start=0.0 if together else (0.0, 1.5), carrier=carrier), seed
    )
    assert outcome.seconds <= limit
    assert_flows(outcome.frames)


def test_a_chain_of_five_locks():
    outcome = locking.cold_start(chain(5, start=0.0), 3)
    assert outcome.seconds <= 6
    assert_flows(outcome.frames)


def test_a_late_joiner_costs_the_others_little():
    outcome = locking.late_joiner(0)
    assert outcome.seconds <= 3
    assert outcome.others_kept_lock
    assert_flows(outcome.frames)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_radio_that_joins_a_slot_rate_off_does_not_drag_the_network_off_its_channel(side, monkeypatch):
    scan, misled = SyncScanner.scan, []

    def first_burst_off(scanner, *arguments):
        bursts = scan(scanner, *arguments)
        if (
            bursts
            and scanner is network.nodes[1]._reception.receiver._timekeeper._wide_scanner
            and not misled
        ):
            misled.append(replace(bursts[0], frequency=bursts[0].frequency + side / SLOT_SAMPLES))
            return misled
        return bursts

    monkeypatch.setattr(SyncScanner, "scan", first_burst_off)
    scenario = Scenario((Radio(1, 0.0, ppm=0.0), Radio(2, 1.2, ppm=0.0)), full_mesh([1, 2]))
    network = Network(scenario)
    network.keep_busy()
    assert network.settle(2.4) and misled[0].sure
    network.run((start := network.time) + 1.2)
    assert_flows(network.tally(start, start + 1.0))
    for node in network.nodes:
        assert abs(node.status().neighbors[0].frequency_offset) < 1000


def test_the_founder_can_leave_and_is_forgotten():
    outcome = locking.leave(3)
    assert 1 < outcome.seconds <= 10
    assert outcome.others_kept_lock
    assert_flows(outcome.frames)


@pytest.mark.parametrize("seed", [2, 3], ids=["all at once", "by one link"])
def test_two_busy_groups_merge(seed, caplog):
    outcome = locking.merge(seed)
    assert "duplicate" not in caplog.text
    assert outcome.seconds <= 5
    assert_flows(outcome.frames)


@pytest.mark.parametrize("kind", ["underrun", "overflow"])
@pytest.mark.parametrize(("seed", "duration"), [(0, 1.0), (4, 2e-6), (8, 6e-6), (1, 0.11)])
def test_a_radio_is_soon_back_after_losing_samples(kind, seed, duration):
    outcome = locking.stumble(seed, kind, duration)
    assert outcome.seconds <= 2
    assert outcome.others_kept_lock


def test_an_underrun_of_a_few_superframes_is_noticed_behind_a_short_buffer(monkeypatch):
    """The transmitter then reports a superframe after its place in the received stream has gone by."""
    note, late = Echo.note, []

    def watched(echo, sent):
        before = echo.losses
        note(echo, sent)
        late.append(echo.losses > before)

    monkeypatch.setattr(Echo, "note", watched)
    assert locking.stumble(0, "underrun", 0.15, latency=0.005).seconds <= 2
    assert any(late)


@pytest.mark.parametrize(("kind", "samples"), [("overflow", 10), ("overflow", 14), ("underrun", 8)])
def test_a_slip_of_under_a_slot_costs_only_the_radio_that_slipped_its_echo(kind, samples):
    """Its echo then lies on its neighbour's pulses, or its pulses half a slot off the neighbour's echo."""
    outcome = locking.stumble(0, kind, samples * 1e-6)
    assert outcome.echo_losses[0] >= 1 and outcome.echo_losses[1:] == (0,)
    assert outcome.seconds <= 2 and outcome.others_kept_lock


def test_a_burst_heard_a_slot_rate_off_after_an_overflow_still_puts_the_echo_in_doubt():
    network = BusyNetwork(room(2), 0)
    keeper = network.nodes[0]._reception.receiver._timekeeper
    clock = keeper.clock
    assert keeper.echo.offset is not None
    frequency = clock.frequency + 1 / clock.slot_length
    keeper._adopt(Burst(clock.counter, False, clock.start - 5000, frequency, 1e-6, 1.0, True))
    assert (keeper.echo.offset, keeper.echo.losses) == (None, 1)


def test_twelve_dense_radios_find_and_hear_each_other():
    outcome = locking.cold_start(room(12, (-SLOT_GAIN_DB, 40 - SLOT_GAIN_DB), profile="dense"), 0, 0.3)
    assert outcome.seconds <= 15
    assert_flows(outcome.frames)


@pytest.mark.parametrize("kind", ["noise", "tone", "other profile"])
def test_no_false_messages(kind):
    assert locking.false_messages(0, kind, 3.0) == 0


def test_another_profile_puts_no_words_in_an_idle_neighbours_mouth():
    assert locking.false_messages(10, "other profile", 5.0) == 0


def test_four_radios_each_deliver_three_kilobits_a_second():
    row = measured(seconds=2.5)
    assert 3000 <= row["slowest_goodput"] <= row["goodput"] < 3500
    assert row["undelivered_rate"] <= 0.01 and row["wrong"] == 0


def test_a_short_packet_takes_under_150_ms():
    assert max(locking.packet_delays(0, 8)) < 0.15


def test_the_scoring_sees_a_broken_link():
    network = BusyNetwork(room(2), 0)
    network.channel.connected[0, 1] = False
    frames = network.frames(network.time + 0.1, network.time + 0.5, [(2, 1)])
    assert frames.expected > 100 and frames.delivered == frames.wrong == 0
