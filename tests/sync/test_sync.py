"""Each rule for the clock, by itself."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from rodd.air.burst import Burst, sync_code
from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan, Sent
from rodd.air.layout import SLOT_SAMPLES, has_sparse_sync
from rodd.air.window import BLOCK, Window
from rodd.profile import Profile
from rodd.sync.agreement import Agreement, Standing, yields_to
from rodd.sync.alias import carrier_error
from rodd.sync.audience import Audience
from rodd.sync.echo import Echo, pulse_times
from rodd.sync.evidence import BeaconArrival, Company, Evidence
from rodd.sync.permission import Permission
from rodd.sync.scan import SyncScanner
from rodd.sync.slot_rate import SlotRate
from rodd.sync.steering import Steering
from rodd.sync.strangers import Strangers
from rodd.sync.timekeeper import Timekeeper
from signals import CLOCK, LAYOUT, amplitude, noise, pulses, superframe, transmitter_of, window

NEWCOMER, LONE, GROUP = (
    Standing(False, False, False),
    Standing(True, False, False),
    Standing(True, True, True),
)
CODE = sync_code(LAYOUT.profile)
OURS = Clock(100, 1e6)


def blocks(samples, history=50_000):
    padded = np.concatenate([np.zeros(history, np.complex64), samples.astype(np.complex64)])
    return (Window(padded[:end], -history) for end in range(history + BLOCK, len(padded) + 1, BLOCK))


def bursts_until_adopted(
    lead, standing, *, offset=0.0, ours=OURS, alone=False, sure=True, counters=range(100, 140)
):
    """Of another clock, this many samples ahead; None if it never is."""
    agreement = Agreement(LAYOUT, 1e6)
    for count, counter in enumerate(counters, 1):
        theirs = replace(OURS.delayed(-lead), frequency=offset).at(counter, LAYOUT)
        if agreement.adopts(
            Burst(counter, alone, theirs.start, offset, 1e-6, 1.0, sure), theirs, ours, standing
        ):
            return count
    return None


@pytest.mark.parametrize(
    ("ahead", "alone", "standing", "yields"),
    [
        (True, False, GROUP, True),
        (True, True, LONE, True),
        (True, True, GROUP, False),
        (False, False, GROUP, False),
        (False, False, Standing(True, False, True), False),
        (False, False, LONE, True),
        (False, True, LONE, False),
        (False, True, NEWCOMER, True),
        (False, False, Standing(False, True, True), False),
    ],
)
def test_who_yields_to_whom(ahead, alone, standing, yields):
    assert yields_to(ahead, alone, standing) == yields


def test_a_clear_burst_is_taken_at_once_and_a_faint_one_must_come_twice():
    assert bursts_until_adopted(0, NEWCOMER, ours=None) == 1
    assert bursts_until_adopted(0, NEWCOMER, ours=None, sure=False) == 2
    assert bursts_until_adopted(0, NEWCOMER, ours=None, sure=False, counters=[100, 100]) is None
    assert bursts_until_adopted(0, NEWCOMER, ours=None, sure=False, counters=[100, 400]) is None


def test_a_clock_that_is_behind_must_outlast_a_radios_buffers():
    assert bursts_until_adopted(5000, LONE) == 1
    assert bursts_until_adopted(-5000, LONE) == 18
    assert bursts_until_adopted(-5000, GROUP) is None


def test_a_burst_at_the_end_of_a_long_path_is_of_our_own_clock():
    assert [bursts_until_adopted(lead, LONE) for lead in (12, -12, -200)] == [None] * 3
    assert bursts_until_adopted(24, LONE)
    assert bursts_until_adopted(-24, NEWCOMER)


def test_at_the_same_time_the_higher_carrier_wins_unless_beacons_are_heard():
    assert bursts_until_adopted(0, LONE, offset=3e-3) == 3
    assert bursts_until_adopted(0, LONE, offset=1.8e-3) is None
    assert bursts_until_adopted(0, GROUP, offset=3e-3) is None


def test_a_burst_under_our_own_counts_only_where_few_radios_send_one():
    crowded = [counter for counter in range(100, 140) if not has_sparse_sync(counter)]
    sparse = [counter for counter in range(100, 140) if has_sparse_sync(counter)]
    assert bursts_until_adopted(LAYOUT.samples, GROUP, counters=crowded) is None
    assert bursts_until_adopted(LAYOUT.samples, GROUP, counters=sparse) == 3


def arrival(delay=0.0, hertz=0.0, variance=1e-3, address=2):
    return BeaconArrival(address, delay, variance, hertz / 1e6, variance * 1e-10)


def steered(arrivals, sending=True, frequency=0.0):
    """The step in samples and in Hz."""
    steering = Steering(LAYOUT, 1e6, 915e6)
    steering.restart(frequency)
    clock = steering.clock(0, 0.0, frequency)
    moved = steering.step(clock, arrivals, sending)
    return clock.lead_over(moved, LAYOUT), (moved.frequency - frequency) * 1e6


def test_a_radio_moves_part_of_the_way_to_its_neighbours_and_further_while_silent():
    assert steered([arrival(1, 100)]) == pytest.approx((0.13, 24), rel=0.1)
    assert steered([arrival(1, 100)], sending=False) == pytest.approx((0.45, 45), rel=0.1)
    assert steered([]) == (0, 0)


def test_no_path_slows_a_sender_by_half_a_sample_yet_a_longer_one_slows_it_more():
    assert steered([arrival(4)])[0] < steered([arrival(6)])[0] < steered([arrival(100)])[0] < 0.5


def test_a_poor_beacon_counts_for_little_and_a_superb_one_no_more_than_a_good_one():
    assert steered([arrival(1), arrival(-1, variance=5, address=3)])[0] > 0.1
    assert abs(steered([arrival(1, variance=1e-9), arrival(-1, address=3)])[0]) < 0.01


def test_a_network_is_pulled_towards_its_crystals():
    assert steered([arrival()], frequency=0.04)[1] == pytest.approx(-0.4)


def test_a_far_neighbour_neither_parts_a_sender_from_its_near_ones_nor_drags_a_listener_from_the_earliest():
    assert steered([arrival(-4), arrival(-4, address=3), arrival(66, address=4)])[0] == pytest.approx(
        0, abs=0.01
    )
    far = [arrival(66, address=address) for address in range(3, 13)]
    assert steered([arrival(-8), *far], sending=False)[0] < 0


def test_radios_that_keep_approaching_each_other_do_not_climb_off_their_channel():
    steering = Steering(LAYOUT, 1e6, 915e6)
    clock, steps = steering.clock(0, 0.0, 0.0), []
    for _ in range(1500):
        moved = steering.step(clock, [arrival(hertz=400)], True)
        steps.append((moved.frequency - clock.frequency) * 1e6)
        clock = moved
    assert max(steps) < 41 and steps[-1] < 1 and clock.frequency * 1e6 < 30e3


def test_the_slot_rate_follows_from_the_carrier_offset():
    steering = Steering(LAYOUT, 1e6, 915e6)
    clock = steering.clock(0, 0.0, 40e-6 * 915.2)
    assert clock.stretch == pytest.approx(-40e-6)
    assert steering.implied_carrier(clock) == pytest.approx(915e6)


def slot_rates(times, sending, rate=None, first=0):
    """Its error after each beacon, which arrive at these times on the carrier's own pace."""
    rate, errors = rate or SlotRate(0.45, LAYOUT.samples), []
    for counter, time in enumerate(times, first):
        rate.update(counter, [arrival(time - rate._moved - rate.error)], 0.1, sending)
        errors.append(rate.error)
    return errors


def test_a_wrong_slot_rate_is_measured_before_sending_and_only_slowly_while_sending():
    rate = SlotRate(0.45, LAYOUT.samples)
    assert slot_rates(3.0 * np.arange(8), False, rate)[2:] == pytest.approx([3] * 6)
    assert rate.in_doubt
    assert slot_rates([24], False, rate, 8) == [pytest.approx(3)]
    assert not rate.in_doubt
    assert slot_rates(3.0 * np.arange(21), True)[-2:] == [0, pytest.approx(3)]


def test_neither_path_delay_nor_a_slip_nor_one_bad_beacon_passes_for_a_wrong_slot_rate():
    assert not any(slot_rates(0.4 * np.arange(40), False))
    assert not any(slot_rates([0] * 25 + [9] * 25, False))
    assert not any(slot_rates([-1, 0, 0, 0, 0], False))


def test_a_delay_that_wanders_with_the_fading_is_not_sent_on():
    rng, believed = np.random.default_rng(0), 0
    for _ in range(200):
        believed += slot_rates(rng.normal(0, 1.2, 9), False)[-1] != 0
    assert believed <= 2


def test_a_sender_does_not_chase_the_slowing_that_path_delay_adds():
    times = np.concatenate([2.0 * np.arange(25), 48 + 2.4 * np.arange(1, 40)])
    assert slot_rates(times, True)[-1] == pytest.approx(2)
    assert slot_rates(times, False)[-1] == pytest.approx(2.4)


def modes(part, count, event, audience=True, now=1.0):
    found = []
    for _ in range(count):
        event()
        found.append(part.advance(True, True, True, audience, now))
    return found


def test_a_radio_probes_then_listens_then_announces_itself_and_only_then_sends():
    part = Permission()
    assert part.advance(False, True, True, True, 0) == Mode.PROBE
    assert part.advance(True, False, True, True, 0) == Mode.SILENT
    part.joined(0)
    assert modes(part, 5, lambda: part.listened(0, False, 0)) == [Mode.SILENT] * 5
    assert modes(part, 3, lambda: part.listened(0, True, 0)) == [Mode.SILENT, Mode.SILENT, Mode.BEACON]
    assert modes(part, 5, part.announced) == [Mode.BEACON] * 4 + [Mode.DATA]
    assert modes(part, 1, part.announced, audience=False) == [Mode.BEACON]


def test_a_radio_is_silent_while_another_has_its_address():
    part = Permission()
    part.founded()
    assert modes(part, 2, lambda: part.listened(12, True, 1.0)) == [Mode.BEACON, Mode.SILENT]
    assert part.advance(True, True, True, True, 3.5) == Mode.BEACON


def test_one_beacon_like_its_own_makes_a_radio_listen_again_but_proves_no_twin():
    part = Permission()
    part.founded()
    assert modes(part, 1, lambda: part.listened(30, True, 0)) == [Mode.SILENT]
    assert not part.has_twin(0)
    assert modes(part, 3, lambda: part.listened(0, True, 0)) == [Mode.SILENT, Mode.SILENT, Mode.BEACON]


@pytest.mark.parametrize("hears_a_neighbor", [False, True])
def test_after_losing_its_echo_a_radio_waits_to_be_shown_the_network(hears_a_neighbor):
    part = Permission()
    part.founded()
    assert part.advance(True, True, True, True, 1) == Mode.BEACON
    part.advance(False, True, True, True, 2)
    assert (part.echo_in_doubt(4), part.lacks_echo(4)) == (True, False)
    assert (part.echo_in_doubt(6), part.lacks_echo(6)) == (False, True)
    if hears_a_neighbor:
        part.in_step(2.1)
    silent = modes(part, 20, lambda: part.listened(0, True, 2.2)).count(Mode.SILENT)
    assert silent == (0 if hears_a_neighbor else 13)


def evidence(heard, delay=0.0):
    return Evidence(heard, [], [delay], np.zeros(LAYOUT.beacon.slots, complex), lambda slots: slots, 0.0)


def test_an_audience_comes_and_goes_with_the_check_word():
    def after(words, neighbors):
        audience = Audience(CODE)
        for alone in words:
            parts = [] if alone is None else [pulses(CODE.symbols(CLOCK.counter, alone), 5, delay=9)]
            audience.listen(CLOCK, evidence(window(*parts), 9), Company(neighbors, True), 0.0)
        return audience

    assert not after([None, True], (2,)).present
    assert after([None, True], (2,)).overdue(2.5)
    assert after([True, False, None], (2,)).present
    assert not after([False, True], (2,)).present
    assert after([False, True, True], (2, 3)).present


@pytest.mark.parametrize("hertz", [-1500, 1900])
def test_a_check_word_is_read_through_a_doppler_shift(hertz):
    audience, shifted = Audience(CODE), replace(CLOCK, frequency=hertz / 1e6)
    heard = window(pulses(CODE.symbols(CLOCK.counter), 5, shifted))
    audience.listen(CLOCK, evidence(heard), Company((2,), True), 0.0)
    assert audience.present


def test_radios_that_wait_for_each_other_send_their_bursts_in_turn():
    def counters_with_a_burst(address, other):
        transmitter = transmitter_of(address)
        turn = Audience(CODE).listening_turn(address, Company((other,), True))
        transmitter.plan = Plan(Mode.BEACON, CLOCK, 1, 1, 0, turn)
        transmitter.transmit(12 * LAYOUT.samples)
        return {sent.clock.counter for sent in transmitter.reports if sent.symbols[0]}

    first, second = counters_with_a_burst(1, 2), counters_with_a_burst(2, 1)
    assert first and second and not first & second


def probed(lag, fading=1.0):
    """An echo that has heard its probe this many samples after it was made, amid a louder neighbour."""
    transmitter, echo = transmitter_of(1), Echo(1, 0, LAYOUT)
    transmitter.plan = Plan(Mode.PROBE)
    heard = np.concatenate([np.zeros(lag), transmitter.transmit(45_000) * fading]) * amplitude(20)
    heard += noise(len(heard)) + pulses(superframe(2, 3, range(24)), 35, count=len(heard))
    for sent in transmitter.reports:
        echo.note(sent)
    for block in blocks(heard):
        echo.search(block)
    echo.note(Sent(CLOCK.delayed(-echo.offset), superframe(1), np.zeros(LAYOUT.frames, int)))
    return echo


def own(echo):
    return echo.during(CLOCK)[-1]


def check(echo, *parts):
    echo.check(own(echo), window(*parts), lambda slots: slots)
    return echo.in_place


def test_a_probe_tells_where_the_own_pulses_fall():
    echo = probed(1234)
    assert echo.offset == pytest.approx(1234, abs=0.7)
    expected = CLOCK.start + SLOT_SAMPLES * np.flatnonzero(superframe(1))
    np.testing.assert_allclose(pulse_times([own(echo)]), expected)


def test_an_echo_that_fades_is_found_too_and_blamed_if_it_is_lost_at_once():
    for fading, blamed in ((np.cos(2 * np.pi * 250e-6 * np.arange(45_000)), True), (1.0, False)):
        echo = probed(1234, fading)
        assert echo.offset == pytest.approx(1234, abs=1)
        assert not echo.fades_too_fast
        echo.lose()
        assert echo.fades_too_fast == blamed


def test_the_echo_follows_a_small_slip_and_is_lost_after_two_large_ones():
    echo = probed(1234)
    before = echo.offset
    assert check(echo, pulses(superframe(1), 20, delay=2))
    assert echo.offset == pytest.approx(before + 2, abs=0.2)
    assert not check(echo, pulses(superframe(1), 20, delay=7))
    assert echo.offset
    assert not check(echo)
    assert (echo.offset, echo.losses) == (None, 1)


def test_neither_a_jammer_nor_a_fade_in_mid_beacon_loses_the_echo():
    echo = probed(1234)
    through_zero = np.where(np.arange(LAYOUT.samples + 400) < CLOCK.start + 16 * (LAYOUT.slots - 96), 1, -1)
    for seed in range(3):
        assert check(echo, noise(seed=seed + 1) * np.float32(1000))
    assert check(echo, pulses(superframe(1), 20) * through_zero.astype(np.float32))


@pytest.mark.parametrize("hidden", [False, True])
def test_a_beacon_that_hides_under_the_own_is_no_reason_to_doubt_the_echo(hidden):
    keeper = Timekeeper(1, LAYOUT, 1e6, 915e6, False)
    keeper.echo, keeper.clock = probed(1234), CLOCK
    under = superframe(1)
    under[under.nonzero()[0][::2]] *= -1
    heard = window(pulses(superframe(1), 20), pulses(under, 24))
    found = replace(evidence(heard), hidden_beacon=hidden)
    assert keeper.close(heard, own(keeper.echo), found, Company()) == hidden


def test_a_transmitter_that_reports_what_has_already_gone_by_has_stalled():
    echo = probed(1234)
    late = own(echo)
    echo.note(replace(late, clock=late.clock.delayed(-LAYOUT.samples)))
    assert echo.offset is None


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_beacons_show_a_clock_that_is_a_slot_rate_off(side):
    heard = window(pulses(superframe(2), 20, replace(CLOCK, frequency=side / SLOT_SAMPLES)))
    fitted = superframe(2)[LAYOUT.beacon_start :].astype(complex)
    assert carrier_error(heard, CLOCK, LAYOUT.beacon_start, fitted) == side / SLOT_SAMPLES


def burst_at(clock, alone=False, count=4 * BLOCK):
    return pulses(CODE.symbols(clock.counter, alone), 10, clock, count=count) + noise(count)


def test_the_scanner_reads_a_bursts_counter_time_and_frequency():
    scanner = SyncScanner(CODE, 1e6, 915e6)
    heard = burst_at(Clock(70_000, 5000.4, 0.045), alone=True)
    (burst,) = [burst for block in blocks(heard) for burst in scanner.scan_newest(block)]
    assert (burst.counter, burst.alone, burst.sure) == (70_000, True, True)
    assert (burst.start, burst.frequency * 1e5) == pytest.approx((5000.4, 4500), abs=0.5)


def run(keeper, samples, company=Company()):  # noqa: B008 (frozen)
    for block in blocks(samples):
        keeper.scan(block, company)
        keeper.update_plan(company)


def test_a_lone_radio_searches_as_far_as_any_carrier_would_need():
    keeper = Timekeeper(None, LAYOUT, 1e6, 433e6, False)
    run(keeper, burst_at(Clock(9, 5000.0, 0.19)))
    assert keeper.clock.frequency == pytest.approx(0.19, abs=1e-4)


@pytest.mark.parametrize(("frequency", "loses"), [(0.0, True), (1 / SLOT_SAMPLES, True), (0.01, False)])
def test_our_own_carrier_at_another_time_means_that_samples_were_lost(frequency, loses):
    keeper = Timekeeper(1, LAYOUT, 1e6, 915e6, False)
    keeper.echo, keeper.clock = probed(1234), Clock(0, 0.0)
    run(keeper, burst_at(Clock(9, 5000.0, frequency)))
    assert (keeper.clock.counter, keeper.echo.offset is None) == (9, loses)


def test_radios_that_hear_nobody_start_networks_at_different_times():
    def founding_time(seed):
        keeper = Timekeeper(1, LAYOUT, 1e6, 915e6, False)
        for block in blocks(noise(13 * LAYOUT.samples, seed)):
            keeper.scan(block, Company())
            keeper.echo.offset = 0.0
            if keeper.clock:
                return block.end / LAYOUT.samples

    times = [founding_time(seed) for seed in range(4)]
    assert min(times) >= 4
    assert np.ptp(times) > 2


@pytest.mark.parametrize(
    ("profile", "up", "down", "expected"),
    [
        ("dense", 1, 1, "profile dense, not bench"),
        ("bits=8,slots=200,duty=0.1", 1, 1, "none can be decoded"),
        ("bench", 2, 1, "about 0.5 MS/s"),
        ("bench", 2, 3, "about 1.5 MS/s"),
    ],
)
def test_strangers_are_explained(profile, up, down, expected):
    samples = transmitter_of(2, profile, standalone=True).transmit(2_300_000 * down // up)
    samples = scipy.signal.resample_poly(samples, up, down) * amplitude(15)
    strangers, warnings = Strangers(Profile.parse("bench"), 1e6), []
    for block in blocks(samples + noise(len(samples))):
        strangers.listen(block, block.samples[-BLOCK:], block.end / 1e6)
        warnings.append(strangers.warning)
    assert not any(warnings[:400])
    assert expected in warnings[-1]


def test_neither_noise_nor_probes_are_taken_for_strangers():
    transmitter, strangers = transmitter_of(2), Strangers(Profile.parse("bench"), 1e6)
    transmitter.plan = Plan(Mode.PROBE)
    for block in blocks(transmitter.transmit(2_200_000) * amplitude(40) + noise(2_200_000)):
        strangers.listen(block, block.samples[-BLOCK:], block.end / 1e6)
        assert not strangers.warning


def joined(burst_clock, alone=False):
    """A radio that has found its echo, and has just taken this clock."""
    keeper = Timekeeper(1, LAYOUT, 1e6, 915e6, False)
    keeper.echo = probed(1234)
    keeper.note_sent(Sent(Clock(0, 0.0), np.zeros(1, np.int8), np.zeros(0, int)))
    run(keeper, burst_at(burst_clock, alone))
    return keeper


def test_a_clock_taken_a_slot_rate_off_is_put_right_by_the_first_beacon():
    keeper = joined(replace(CLOCK, frequency=1 / SLOT_SAMPLES))
    heard = window(pulses(superframe(2), 20))
    fitted = superframe(2)[LAYOUT.beacon_start :].astype(complex)
    keeper.close(heard, None, replace(evidence(heard), beacons=fitted), Company())
    assert keeper.clock.frequency == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("drift", "beacons"), [(0.0, 3), (2.0, 10)])
def test_a_radio_listens_until_it_knows_the_slot_rate_and_then_keeps_to_it(drift, beacons):
    keeper, count, first = joined(Clock(21, 200.0)), 0, Clock(21, 200.0, 0.0, drift / LAYOUT.samples)
    while keeper.plan.mode == Mode.SILENT:
        count += 1
        late = keeper.clock.lead_over(first, LAYOUT)
        keeper.close(window(), None, replace(evidence(window()), arrivals=[arrival(late)]), Company())
        keeper.update_plan(Company())
    assert count == beacons
    assert keeper.plan.clock.stretch * LAYOUT.samples == pytest.approx(drift, abs=0.1)


@pytest.mark.parametrize("was_alone", [False, True])
def test_a_radio_that_has_just_joined_a_group_does_not_leave_it_for_a_lone_radio(was_alone):
    keeper = joined(CLOCK, was_alone)
    run(keeper, burst_at(Clock(50, 5000.0, 0.01), alone=True))
    assert keeper.clock.counter == (50 if was_alone else CLOCK.counter)


def test_a_superframe_waits_a_while_for_the_transmitters_report_of_it():
    keeper = Timekeeper(1, LAYOUT, 1e6, 915e6, False)
    keeper.echo, keeper.plan, keeper.clock = probed(1234), Plan(Mode.DATA), CLOCK
    assert keeper.due(LAYOUT.samples + 600)
    keeper.clock = CLOCK.at(CLOCK.counter + 1, LAYOUT)
    assert not keeper.due(2 * LAYOUT.samples + 600)
    assert keeper.due(3 * LAYOUT.samples + 600)
