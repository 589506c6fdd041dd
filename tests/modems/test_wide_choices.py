"""The choice of mask and rate, with messages that arrive late and headers that overlap hides."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from rodd.modems.wide.advice import RatePolicy, Report, Reporter, advise
from rodd.modems.wide.cancellation import Demodulated
from rodd.modems.wide.control import NO_MCS, Control, Header
from rodd.modems.wide.fading import TARGET_LOSS, FadeStatistics
from rodd.modems.wide.frame import Frame, capacity
from rodd.modems.wide.masks import MaskChooser
from rodd.modems.wide.neighborhood import Neighborhood
from rodd.modems.wide.peers import Peer
from rodd.modems.wide.scattered import Tolerance
from wide_advice import asking, fading_after, rician_db, spare_at


def room(radios):
    return list(itertools.combinations(range(radios), 2))


def settle(links, superframes, seed, busy=lambda radio, now: True, addresses=None):
    """For each superframe, every radio's lanes on the air, and whether any overlap where someone listens."""
    rng, radios = np.random.default_rng(seed), range(1 + np.max(links))
    addresses = addresses or (rng.choice(60_000, len(radios), replace=False) + 1).tolist()
    lags, starts = rng.integers(1, 6, len(radios)), rng.integers(12, size=len(radios))
    near = [{n for link in links if radio in link for n in link} for radio in radios]
    masks, reporters = list(map(MaskChooser, addresses)), [Reporter() for _ in radios]
    peers, made, log = [{} for _ in radios], [[] for _ in radios], []
    for now in range(superframes):
        for n in radios:
            advice = advise(masks[n], RatePolicy(), list(peers[n].values()), now, Tolerance())
            report = reporters[n].next(advice.reports)
            header = replace(advice.header, about=report.about, barred=report.barred)
            made[n].append((Control(advice.home, busy(n, now)), Header.from_bits(header.to_bits(1, 1), 1, 1)))
        air = [made[n][max(now - lags[n], 0)] for n in radios]
        for n in radios:
            for other in (one for one in near[n] - {n} if now >= max(starts[n], starts[one])):
                control, header = air[other]
                hidden = any(air[third][1].lanes >> control.home & 1 for third in near[n] - {other})
                peer = peers[n].setdefault(other, Peer(addresses[other], now, now))
                peer.note(control, None if hidden else header, addresses[n], now)
            if peers[n]:
                masks[n].update(list(peers[n].values()), busy(n, now), now)
        pairs = [pair for group in near for pair in itertools.combinations(group, 2)]
        overlap = any(air[one][1].lanes & air[other][1].lanes for one, other in pairs)
        log.append(([header.lanes.bit_count() for _, header in air], overlap))
    return log


@pytest.mark.parametrize("radios", [2, 4, 8])
@pytest.mark.parametrize("seed", range(2))
def test_a_room_reaches_a_perfect_schedule_within_two_seconds(radios, seed):
    assert settle(room(radios), 50, seed)[44:] == [([24 // radios] * radios, False)] * 6


def test_radios_with_one_home_part():
    assert settle(room(3), 50, 0, addresses=[1, 25, 49])[-1] == ([8, 8, 8], False)


@pytest.mark.parametrize("addresses", [None, [1, 2, 25]])
def test_hidden_radios_keep_apart(addresses):
    assert settle([(0, 1), (1, 2)], 70, 1, addresses=addresses)[-1] == ([8, 8, 8], False)


def test_no_radio_of_a_chain_is_left_starving():
    for seed in range(6):
        lanes, overlap = settle([(n, n + 1) for n in range(4)], 130, seed)[-1]
        assert min(lanes) >= 5 and not overlap


def test_duty_follows_who_is_busy_and_lanes_change_hands_without_overlap():
    log = settle(room(3), 160, 0, busy=lambda radio, now: now >= (50, 100, 999)[radio])
    assert [log[now][0] for now in (49, 99, 159)] == [[8, 8, 8], [20, 2, 2], [11, 11, 2]]
    assert not any(overlap for _, overlap in log[40:])


@pytest.mark.parametrize("gap", [7, 10])
def test_radios_that_turn_busy_within_a_round_trip_do_not_take_the_same_lanes(gap):
    log = settle(room(3), 100, 1, busy=lambda radio, now: now >= 40 + gap * radio)
    assert not any(overlap for _, overlap in log[40:]) and log[-1][0] == [8, 8, 8]


def rate_after(levels_db):
    return fading_after(levels_db).wanted


@pytest.mark.parametrize(("mean_db", "rice_factor"), [(28, 0), (22, 3), (15, 10)])
def test_the_wanted_rate_loses_about_the_target_in_any_fading(mean_db, rice_factor):
    wanted = rate_after(rician_db(mean_db, rice_factor, 256, 0))
    losses = np.mean([spare_at(level) < 0 for level in rician_db(mean_db, rice_factor, 3000, 1)], axis=0)
    assert losses[wanted] < 3 * TARGET_LOSS and losses[wanted + 3] > TARGET_LOSS


def test_the_rate_rises_as_a_link_proves_steady_and_not_if_it_fades():
    steady = rate_after([20] * 256)
    assert rate_after([20] * 10) + 2 <= steady
    assert rate_after(20 + 4 * np.sin(np.arange(256))) + 2 <= steady


def test_the_rate_falls_at_once_with_the_link():
    assert rate_after([30] * 256 + [8] * 3) <= 4


def test_one_outage_costs_little_and_a_pattern_of_them_much():
    assert rate_after([30] * 100 + [8] * 2 + [30] * 100) >= 11
    assert rate_after(([30] * 7 + [8]) * 30 + [30] * 10) <= 8


def test_a_link_too_weak_for_any_rate_says_so():
    assert (rate_after([-3] * 30), rate_after([-3] * 5), rate_after([3] * 30)) == (NO_MCS, 0, 0)


def test_a_radio_slows_down_for_the_listeners_that_matter():
    peers = asking(10, 1, 6, NO_MCS)
    assert RatePolicy().rate(peers[1:2], 6, 0) == 1
    assert 1 <= RatePolicy().rate(peers, 6, 0) <= 3
    assert 6 <= RatePolicy(listeners=frozenset({1, 3})).rate(peers, 6, 0) <= 7
    assert 6 <= RatePolicy(least_bytes=capacity(6, 3)).rate(peers, 6, 0) <= 7
    assert RatePolicy(least_bytes=capacity(6, 12)).rate(peers, 6, 0) == 10
    assert RatePolicy(least_bytes=capacity(6, 12)).rate([], 6, 0) == 12


def test_the_target_is_the_loss_over_all_listeners_and_is_higher_with_repair():
    alone, among_many = (RatePolicy().rate(asking(3, *[12] * others), 6, 0) for others in (0, 15))
    assert alone == 3 and among_many >= 5
    assert RatePolicy(is_repaired=True).rate(asking(3), 6, 0) > 3


def test_a_listener_that_is_in_a_deep_fade_or_unmeasured_does_not_raise_the_rate():
    for fading in (fading_after([5] * 50 + [-30] * 3), FadeStatistics()):
        assert RatePolicy().rate([Peer(2, 0, 0, wanted_rate=0, fading=fading)], 6, 0) == 0


def test_a_newcomer_is_taken_to_hear_as_it_is_heard_until_it_asks_or_proves_deaf():
    newcomer = Peer(2, 0, 0, fading=fading_after([14] * 20))
    peers = [replace(asking(12)[0], asked_at=90), newcomer]
    assert 3 < newcomer.fading.wanted <= RatePolicy().rate(peers, 6, 90) < 8
    assert RatePolicy().rate(peers, 6, 100) == 12
    assert [RatePolicy().left_out(peers, 6, now) for now in (90, 100)] == [[], [2]]


def test_reports_take_turns_and_bad_news_goes_first():
    reporter, reports = Reporter(), tuple(Report(address, 9) for address in (1, 2, 3))
    assert [reporter.next(reports).about for _ in range(6)] == [1, 2, 3, 1, 2, 3]
    assert reporter.next((*reports[:2], Report(3, 4))).about == 3


def heard_from(address, lanes, level_db=30, **fields):
    """A superframe in which this neighbour's frame decoded; `level_db` may differ from lane to lane."""
    header = Header(sum(1 << lane for lane in lanes), rate=0, **fields)
    snrs = np.repeat(10 ** (np.broadcast_to(level_db, len(lanes)) / 10), 5)[:, None].astype(np.float32)
    reception = Demodulated(Frame(address, 0, lanes[0]), header=header, data=b"", snrs=snrs)
    return {address: (Control(lanes[0], True), reception)}


def test_data_waits_until_the_neighbour_has_answered():
    own = Neighborhood(1, RatePolicy())
    own.update(heard_from(2, [5]), False, 0)
    assert not own.is_answered
    own.update(heard_from(2, [5], about=1, wanted_rate=7), False, 1)
    assert own.is_answered and own.advice().header.top_rate == 7


def test_overlap_slows_a_link_only_while_it_lasts():
    own = Neighborhood(1, RatePolicy())
    for now in range(100):
        own.update(heard_from(2, [5, 6], [30, -20]) | heard_from(3, [7, 6]), False, now)
    assert own.peers[2].fading.wanted <= 5
    own.update(heard_from(2, [5]) | heard_from(3, [7, 6]), False, 100)
    assert own.peers[2].fading.wanted >= 11


def test_a_rate_that_fails_is_given_up_whatever_the_pilots_say():
    own = Neighborhood(1, RatePolicy())
    for now in range(3):
        heard = heard_from(2, [5], 45)
        heard[2][1].header, heard[2][1].data = Header(1 << 5, rate=9), None
        own.update(heard, False, now)
    assert own.peers[2].fading.wanted < 9


def test_the_lanes_of_a_radio_that_has_gone_are_taken():
    own = Neighborhood(1, RatePolicy())
    for now in range(70):
        own.update(heard_from(2, [12], share=24) | (heard_from(3, [20, 21]) if now < 10 else {}), True, now)
    assert list(own.peers) == [2] and own.advice().header.lanes.bit_count() == 12
