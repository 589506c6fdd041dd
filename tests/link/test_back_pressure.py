"""Relays under overload, and relays that fail."""

from dataclasses import replace

import pytest

from link_air import Air, chain, medium
from link_helpers import lone_link
from overload import Load, grid
from rodd.link.header import Body, Flood
from rodd.link.medium import Incoming

DIAMOND = dict.fromkeys([(1, 2), (1, 3), (2, 3), (2, 4), (3, 4)], 30)


@pytest.mark.parametrize(
    ("links", "origins", "confirm", "loss"), [(chain(5), (1, 5), False, 0), (grid(3), (1, 6, 8), True, 0.05)]
)
def test_at_twice_its_capacity_a_network_loses_nothing_tells_its_senders_and_recovers(
    links, origins, confirm, loss
):
    air = Air(links, loss, profile="bench", hops=6)
    air.run(8)
    load = Load(air, origins, confirm)
    load.run(10, rate=1.5)
    usual = load.delay(10)
    load.run(25, rate=14)
    assert load.delay(2) > 8 * usual and any("relays cannot pass" in text for text in load.warnings)
    # The backlog is at the origins. Of its 200 packets, it drains at least three a second.
    assert all(
        link.queued < 20 * len(origins) for address, link in air.links.items() if address not in origins
    )
    load.drain(rate=1.5, most=75)
    load.run(12, rate=1.5)
    assert load.delay(8) < 1.5 * usual
    load.run(8, rate=0)
    assert load.copies() == dict.fromkeys(load.sent_at, len(air.links) - 1)
    assert len(load.receipts) == confirm * len(load.sent_at) and not any(one.missed for one in load.receipts)
    assert max(map(len, air.sent.values())) < 1.5 * len(load.sent_at)


def test_a_slow_relay_slows_its_sender_until_send_refuses_and_passes_on_all_that_it_confirmed():
    air = Air(chain(3), hops=2)
    air.run(7)
    air.links[1].advance(0, replace(air.medium, queue_limit=30_000))
    air.links[2].advance(0, replace(medium(4000), queue_limit=60_000))
    load = Load(air, [1], size=1000)
    load.run(15, rate=18)
    confirmed = {one.payload for one in load.receipts if one.delivered == (2,)}
    assert load.refused > 50 and len(confirmed) > 40 and confirmed <= set(air.payloads(3))
    # Besides its reports, it only asks now and then after what the relay holds.
    assert len(air.sent[1]) < len(load.sent_at) + 15 and not air.links[2].warnings()


def test_a_relay_with_no_room_neither_takes_nor_confirms_and_does_both_later():
    link = lone_link(hops=4)
    link.receive([], [(2, 20.0), (3, 20.0)])
    link.advance(0.1, replace(link.medium, queue_limit=150))

    def hear(number):
        body = Body(bytes(100), number, True, flood=Flood(2, 1, 4, (1,)))
        return link.receive([Incoming(2, 0, body.to_bytes(), True, 0, 0, 20.0, 0.0)])

    assert hear(0) and not hear(1) and "faster than this radio can relay" in link.warnings()[0]
    acks = [ack for packet in iter(lambda: link.pull(0), None) for ack in Body.parse(packet.data).acks]
    assert (acks[0].delivered, acks[0].held & 2) == (1, 2)
    assert hear(1) and link.queued == 1


@pytest.mark.parametrize("verb", ["send", "publish"])
def test_a_relay_that_comes_back_without_hops_is_replaced_at_once_and_named(verb):
    air = Air(DIAMOND, hops=2)
    air.run(7)
    air.links[1].send(b"before")
    air.run(2)
    relay = air.packets[4].pop()[1].via
    air.start(relay)
    for number in range(5):
        getattr(air.links[1], verb)(b"%d" % number)
        air.run(1.2)
    assert air.payloads(4) == [b"%d" % number for number in range(verb == "publish", 5)]
    assert f"radio {relay} has stopped relaying" in air.links[1].warnings()[0]


def test_so_is_one_that_cannot_say_so_once_its_report_is_old():
    """As an earlier release does, it acknowledges what it is asked to relay, and no more."""
    air = Air(DIAMOND, hops=2)
    air.run(7)
    air.links[1].send(b"before")
    air.run(2)
    relay = air.packets[4].pop()[1].via
    air.start(relay)
    air.loss = lambda sender, receiver, packet: sender == relay
    air.run(72)
    air.links[1].publish(b"after")
    air.run(2)
    assert air.payloads(4) == [b"after"]


def test_what_a_relay_held_when_it_died_goes_through_another():
    air = Air(DIAMOND, hops=2)
    air.run(7)
    air.links[1].send(b"before")
    air.run(2)
    relay = air.packets[4].pop()[1].via
    air.links[relay].advance(0, medium(500))
    for payload in (payloads := [b"%100d" % number for number in range(30)]):
        air.links[1].send(payload, confirm=True)
    air.run(2)
    assert air.links.pop(relay).queued > 15
    air.run(15)
    assert sorted(air.payloads(4)) == payloads


def test_a_flood_crosses_a_one_way_first_hop_and_the_deaf_side_is_known():
    air = Air({(1, 2): 25, (2, 3): 25, (1, 4): 25}, hops=3)
    del air.snr[2, 1]
    air.run(10)
    air.links[1].send(b"on")
    air.run(3)
    assert air.payloads(3) == [b"on"] and [air.links[2].hears_us(one) for one in (1, 3)] == [False, True]


def test_a_relay_that_has_seemed_deaf_is_still_named_where_there_is_no_other():
    air = Air(chain(3), hops=2)
    air.run(7)
    air.loss = lambda sender, receiver, _: sender == 1
    air.links[1].send(b"lost", confirm=True)
    air.run(9)
    assert air.links[1].hears_us(2) is False
    air.loss = 0
    air.links[1].send(b"on")
    air.run(2)
    assert air.payloads(3) == [b"on"]
