"""Congestion control: on a model of a crowd, and in the link."""

import numpy as np
import pytest

from crowded_air import SUPERFRAME, CrowdedAir
from link_air import Air, room
from rodd.link.medium import AirLoad

CAPACITY, TEN_A_SECOND = 55, 0.926


def each_second(busy):
    """The load, averaged over each second."""
    size = round(1 / SUPERFRAME)
    return busy[: len(busy) // size * size].sum(axis=1).reshape(-1, size).mean(axis=1)


@pytest.mark.parametrize(("radios", "latency"), [(96, 0.1), (128, 0.4)])
def test_an_idle_crowd_that_all_starts_at_once_settles_within_3_s_stays_there_and_shares_fairly(
    radios, latency
):
    air = CrowdedAir(radios, CAPACITY, latency=latency)
    air.run(2)
    air.wanted[:] = TEN_A_SECOND
    assert each_second(air.run(2))[0] > 1.2 * CAPACITY
    busy = air.run(8)
    assert abs(each_second(busy) / CAPACITY - 1).max() < 0.1
    assert busy.mean(axis=0).min() > 0.85 * busy.mean()


@pytest.mark.parametrize(("senders", "wanted"), [(96, 0.46), (20, 1.0)])
def test_under_the_limit_nothing_is_held_back_and_quiet_radios_leave_their_air_to_others(senders, wanted):
    air = CrowdedAir(96, CAPACITY)
    air.wanted[:senders] = wanted
    air.run(2)
    assert air.run(5)[:, :senders].mean() > 0.98 * wanted


def test_beside_radios_that_do_not_back_off_each_still_gets_an_equal_part():
    air = CrowdedAir(96, CAPACITY)
    air.wanted[:], air.ignores[:80] = TEN_A_SECOND, True
    air.run(2)
    busy = air.run(5)
    assert each_second(busy).min() > 1.3 * CAPACITY
    assert busy[:, 80:].mean(axis=0).min() > 0.85 * CAPACITY / 96


def test_it_paces_updates_and_ip_but_not_what_was_sent_and_says_what_it_allows():
    air = Air(room(4), profile="crowd")
    links = air.links

    def offer():
        for link in links.values():
            link.measure(AirLoad(senders=90, capacity=50, neighbors=100))
        links[1].publish(bytes(24)), links[2].offer([bytes(24)], "ip"), links[3].send(bytes(24))

    air.run(10, offer)
    full = 10 * air.medium.pace / air.medium.cost(24)
    assert [len(air.sent[address]) / full for address in (1, 2, 3)] == pytest.approx([0.5, 0.5, 1], abs=0.06)
    assert links[1].allowed_rate == pytest.approx(full / 20) and links[3].allowed_rate is None
    assert np.isclose(links[1].load, 1.8)
