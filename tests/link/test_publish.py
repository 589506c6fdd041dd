"""Published updates and lifetimes: what may be dropped, and that nothing leaves stale."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from link_air import LATENCY, STEP, Air, chain, room
from link_helpers import KEY, lone_link
from rodd import InputError, QueueFullError, Receipt
from rodd.link.header import Body, Flood
from rodd.link.medium import Incoming
from rodd.link.topics import MOST_TOPICS, Tag

STAMP = struct.Struct("dB")  # when it was published, and its topic


def publisher(air, address, topics=1, size=40, **options):
    def publish():
        for topic in range(topics):
            air.links[address].publish(STAMP.pack(air.time, topic).ljust(size), topic, **options)

    return publish


def ages(air, address, since=0):
    return [t - STAMP.unpack_from(one.payload)[0] for t, one in air.packets[address] if t > since]


@pytest.mark.parametrize("settings", [{}, {"key": KEY}])
def test_under_overload_the_newest_of_each_topic_goes_in_turn_and_the_rest_are_counted(settings):
    air = Air(room(2), profile="bench", **settings)
    air.run(20, publisher(air, 1, topics=3))
    link, topics = air.links[1], [STAMP.unpack_from(one)[1] for one in air.payloads(2)]
    assert max(ages(air, 2)) < LATENCY + 0.16 + 3 * STEP and topics[:90] == [0, 1, 2] * 30
    air.run(2)
    assert link.replaced > 1000 and link.replaced + link.expired + len(air.sent[1]) == 3 * 20 / STEP
    assert air.sent[1][0].has_header == bool(settings)


@pytest.mark.parametrize("outage", [1.5, 9, 3600])
@pytest.mark.parametrize("settings", [{}, {"key": KEY, "hops": 2}])
def test_after_an_outage_no_old_update_is_sent_even_one_that_was_in_the_radio(outage, settings):
    air = Air(room(2), profile="bench", **settings)
    air.run(3, publisher(air, 1, topics=2))
    link, usual, expired = air.links[1], max(ages(air, 2, 2)), air.links[1].expired
    assert air.underrun(1) and link.queued
    link.advance(outage, link.medium)
    air.time += outage
    assert link.queued == 0 and link.expired > expired
    air.packets.clear()
    air.run(3, publisher(air, 1, topics=2))
    assert len(ages(air, 2)) > 10 and max(ages(air, 2)) < usual + 0.1


def test_a_rare_topic_and_a_long_queue_both_get_their_turns_beside_a_flood_of_updates():
    air = Air(room(2), profile="bench", key=KEY)
    air.run(0.2)
    for number in range(30):
        air.links[1].send(b"%37d" % number, confirm=True)
    for _ in range(12):
        air.links[1].publish(STAMP.pack(air.time, 9), "heartbeat")
        air.run(1, publisher(air, 1))
    air.run(1)
    sizes = [len(payload) for payload in air.payloads(2)]
    assert (sizes.count(37), sizes.count(STAMP.size)) == (30, 12) and sizes.count(40) > 25


def test_a_slow_relay_passes_on_only_the_newest_and_acknowledges_nothing():
    air = Air(chain(4), hops=3, key=KEY)
    air.run(7)
    relay = air.links[2]
    relay.advance(0, Air(room(2), pace=600).medium)
    air.run(10, publisher(air, 1, topics=2))
    assert relay.replaced > 300 and max(ages(air, 4)) < 3 * (LATENCY + 3 * STEP) + 0.2
    assert {STAMP.unpack_from(one)[1] for one in air.payloads(4)} == {0, 1} and len(air.payloads(4)) > 50
    assert len(air.sent[4]) < 5


def relayed(number, lifetime, via=2):
    body = Body(b"%d" % number, number, follows=Tag(1, lifetime).field, flood=Flood(9, 1, 4, (1,), True))
    return Incoming(via, 0, body.to_bytes(), True, 0, 0, 20.0, 0.0)


def test_an_update_that_a_newer_one_overtook_is_dropped_and_a_relay_keeps_to_what_is_left_of_its_lifetime():
    link = lone_link(hops=4)
    arrivals = relayed(1000, 0.5), relayed(999, 0.5, via=3)
    assert [one.payload for one in link.receive(arrivals)] == [b"1000"] and link.queued == 1
    link.advance(0.6, link.medium)
    assert (link.queued, link.expired) == (0, 1)
    assert link.receive([relayed(2**39, 1), relayed(5, 1)])[1].payload == b"5"  # It has been restarted.


@given(st.integers(1, MOST_TOPICS), st.floats(0.02, 1200))
def test_a_tag_keeps_its_topic_and_never_lengthens_a_lifetime(topic, lifetime):
    body = Body(b"x", follows=Tag(topic, lifetime).field, flood=Flood(9, 1, 4, (), True))
    tag = Tag.of(Body.parse(body.to_bytes()))
    assert tag.topic == topic and 0.91 * lifetime < tag.lifetime < 1.000001 * lifetime


@pytest.mark.parametrize("confirm", [False, True])
@pytest.mark.parametrize("settings", [{}, {"key": KEY}])
def test_a_packet_leaves_within_its_lifetime_or_never_and_its_receipt_says_which(confirm, settings):
    air = Air(room(2), profile="bench", **settings)
    air.run(0.2)
    link, payloads = air.links[1], [b"%100d" % number for number in range(30)]
    tickets = [link.send(payload, confirm=confirm, lifetime=2) for payload in payloads]
    link.send(b"kept")
    air.run(2 + LATENCY + 0.5)
    left = len(air.payloads(2)) - 1
    air.run(5)
    assert 5 < left < 15 and air.payloads(2) == [*payloads[:left], b"kept"]
    assert sorted(link.receipts(), key=lambda one: one.ticket) == [
        Receipt(ticket, (2,) * (confirm and ticket <= left), (), expired=ticket > left) for ticket in tickets
    ]
    assert (link.expired, link.unconfirmed) == (30 - left, 0)


def test_a_confirmed_packet_is_not_repeated_after_its_lifetime():
    air = Air(room(2), loss=1)
    air.run(0.2)
    air.links[1].send(b"now or never", confirm=True, lifetime=1.5)
    air.run(1.5 + LATENCY + STEP)
    tries = len(air.sent[1])
    air.run(3)
    assert len(air.sent[1]) == tries > 1 and air.links[1].receipts() == [Receipt(1, (), (2,))]


@pytest.mark.parametrize("settings", [{}, {"key": KEY}])
def test_time_that_nobody_counted_ends_every_lifetime_even_of_a_packet_that_was_in_the_radio(settings):
    link = lone_link(**settings)
    link.send(b"under way", lifetime=60)
    under_way = link.pull(0)
    link.publish(b"update"), link.send(b"command", lifetime=60), link.send(b"kept")
    link.lose_time()
    link.settle([under_way], in_step=False)
    assert [packet.item.waiting.payload for packet in iter(lambda: link.pull(0), None)] == [b"kept"]
    assert link.receipts() == [Receipt(2, (), (), expired=True), Receipt(1, (), (), expired=True)]


def test_bad_arguments_and_too_many_topics_are_refused():
    link = lone_link()
    for bad in ({"lifetime": 0}, {"lifetime": float("nan")}, {"lifetime": "1"}, {"topic": []}):
        with pytest.raises(InputError, match=next(iter(bad))):
            link.publish(b"x", **bad)
    for topic in range(MOST_TOPICS):
        link.publish(b"x", topic)
    with pytest.raises(QueueFullError, match="topics"):
        link.publish(b"x", "one more")
    assert link.publish(b"y", 0) and link.queued == MOST_TOPICS
