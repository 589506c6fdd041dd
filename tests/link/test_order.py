"""Order, fairness and progress, whatever the mix of sizes, options, links and load."""

import itertools
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from link_air import Air, chain, medium, room
from link_helpers import KEY, OTHER_KEY
from rodd.link.delivery import DeliveryRate

VERBS = st.sampled_from(["plain", "confirm", "confirm", "brief", "publish", "tcp"])
BURSTS = st.tuples(st.integers(1, 3), VERBS, st.sampled_from([8, 40, 700, 2048]), st.sampled_from([1, 3, 25]))
TROUBLES = st.tuples(
    st.integers(1, 3), st.sampled_from(["underrun", "fade", "wait"]), st.sampled_from([0.3, 1, 4])
)
LOSSES = st.lists(st.sampled_from([0, 0, 0.1, 0.4]), min_size=6, max_size=6)


def queue(link, verb, payload):
    """Returns whether it is owed a receipt."""
    if verb == "publish":
        link.publish(payload)
    elif verb == "tcp":
        link.offer([payload], "tcp", to=1 + link.address % 2, in_order=True)
    else:
        return bool(link.send(payload, verb, verb != "plain", 1.0 if verb == "brief" else None))
    return False


def is_within(part, whole):
    """In the same order."""
    whole = iter(whole)
    return all(one in whole for one in part)


@settings(max_examples=30)
@given(
    st.lists(BURSTS | BURSTS | TROUBLES, min_size=3, max_size=10),
    LOSSES,
    st.lists(st.sampled_from([3000, 20_000]), min_size=3, max_size=3),
    st.sampled_from([{}, {"key": KEY}, {"hops": 2}]),
)
def test_each_flow_keeps_its_order_every_receipt_is_true_and_the_link_recovers(
    events, losses, paces, options
):
    loss_of, fade_ends = (
        dict(zip(itertools.permutations((1, 2, 3), 2), losses, strict=True)),
        defaultdict(float),
    )
    is_relayed, numbers, flows, owed = "hops" in options, itertools.count(), defaultdict(list), set()

    def loss(sender, receiver, _):
        return air.time < fade_ends[sender] or loss_of[sender, receiver]

    air = Air(chain(3) if is_relayed else room(3), loss, **options)
    for link, pace in zip(air.links.values(), paces, strict=True):
        link.advance(0, medium(pace))
    air.run(2 if is_relayed else 0.2)
    for address, verb, size, *count in events:
        for _ in range(count[0] if count else 0):
            flows[address, verb].append(payload := (b"%d" % next(numbers)).ljust(size))
            owed |= {payload} if queue(air.links[address], verb, payload) else set()
        if verb == "underrun":
            air.underrun(address, silence=size)
        fade_ends[address] = air.time + size if verb == "fade" else fade_ends[address]
        air.run(size if verb == "wait" else 0.12)
    while any(link.queued or link.unconfirmed for link in air.links.values()):
        air.run(1)
        assert air.time < 400
    receipts = {one.payload: one for link in air.links.values() for one in link.receipts()}
    assert receipts.keys() == owed
    for ((_, verb), payloads), receiver in itertools.product(flows.items(), air.links):
        got = [one.payload for _, one in air.packets[receiver] if one.payload in set(payloads)]
        assert len(got) == len(set(got))
        if verb in ("confirm", "brief"):
            delivered = [one for one in payloads if receiver in receipts[one].delivered]
            assert set(delivered) <= set(got) if is_relayed else is_within(delivered, got)
        elif verb == "publish" or (verb == "plain" and not is_relayed):
            assert is_within(got, payloads)

    air.loss = 0
    air.run(2)
    for address, link in air.links.items():
        link.send(b"again %d" % address, "confirm", confirm=True)
    air.run(2.5)
    for address, link in air.links.items():
        assert [one.missed for one in link.receipts()] == [()]
        assert all(b"again %d" % address in air.payloads(other) for other in air.links.keys() - {address})


def test_a_short_confirmed_packet_waits_for_a_long_one_that_is_repeated():
    air = Air(
        room(2), lambda sender, receiver, packet: sender == 1 and len(air.sent[1]) == 1, profile="bench"
    )
    air.run(0.2)
    for payload in (payloads := [b"A" * 2000, b"B" * 20]):
        air.links[1].send(payload, confirm=True)
    air.run(12)
    assert air.lost[1] == 1 and air.payloads(2) == payloads


def test_a_confirmed_packet_that_comes_after_its_follower_has_ceased_to_wait_is_refused():
    air = Air(room(2), lambda sender, receiver, packet: packet.data.endswith(b"A"))
    air.run(0.2)
    air.links[1].send(b"A", confirm=True), air.links[1].send(b"B", confirm=True)
    air.run(0.4)
    air.packets[2] += [(0, one) for one in air.links[2].advance(60, air.medium)]  # The sender was stalled.
    air.loss = 0
    air.run(20)
    assert air.payloads(2) == [b"B"] and {one.payload: one.missed for one in air.links[1].receipts()} == {
        b"A": (2,),
        b"B": (),
    }


def test_a_conversations_first_datagrams_are_not_overtaken_when_it_gets_a_turn_of_its_own():
    air = Air(room(2))
    for port in range(60):
        air.links[1].offer([bytes(40)], port)
    for payload in (payloads := [b"%200d" % number for number in range(8)]):
        air.links[1].offer([payload], "tcp")
    air.run(1)
    assert [one for one in air.payloads(2) if len(one) == 200] == payloads


def test_flows_take_turns_by_air_with_their_headers_and_their_repeats():
    air = Air(
        room(2), lambda sender, receiver, packet: 0.5 * (len(packet.data) > 300), profile="bench", key=KEY
    )
    air.run(0.2)
    for size, count in ((2, 300), (100, 100), (300, 40)):
        for _ in range(count):
            air.links[1].send(bytes(size), size, confirm=size == 300)
    air.run(30)
    airs = defaultdict(int)
    for packet in air.sent[1]:
        airs[len(packet.item.body.payload)] += air.medium.cost(len(packet.data))
    assert air.lost[1] > 3 and max(airs.values()) < 1.15 * min(airs.values())


def test_the_acknowledgements_that_a_radio_owes_do_not_silence_its_plain_packets():
    air = Air(room(24), profile="bench")
    air.run(0.2)
    for second in range(5):
        for address, link in air.links.items():
            link.send(b"%24d" % second, confirm=address != 1)
            air.run(0.04)
    air.run(0.6)
    assert sum(one.has_header for one in air.sent[1]) > 8
    assert sum(packet.source == 1 for _, packet in air.packets[2]) == 5


def test_what_a_receiver_held_when_it_was_restarted_is_soon_sent_again():
    payloads, blocked = [b"packet %02d" % number for number in range(40)], [b"packet 00"]
    air = Air(room(2), lambda sender, receiver, packet: any(one in packet.data for one in blocked))
    air.run(0.2)
    for payload in payloads:
        air.links[1].send(payload, confirm=True)
    air.run(1.5)
    assert not air.payloads(2) and air.lost[1]
    blocked.clear()
    air.start(2)
    air.run(6)
    assert air.payloads(2) == payloads and not air.links[1].unconfirmed


def test_a_restarted_receiver_soon_stops_waiting_for_what_it_had_before():
    payloads, blocked = [b"packet %02d" % number for number in range(16)], {(3, b"packet 00")}
    air = Air(
        room(3), lambda _, receiver, packet: any(to == receiver and one in packet.data for to, one in blocked)
    )
    air.run(0.2)
    air.links[1].send(payloads[0], confirm=True)
    air.run(0.8)
    assert air.payloads(2) == payloads[:1]
    air.start(2)
    # The first of those that wait is the last of which the sender hears.
    blocked |= {(2, b"packet 00"), (2, b"packet 01")}
    for payload in payloads[1:]:
        air.links[1].send(payload, confirm=True)
    air.run(0.5)
    blocked.remove((2, b"packet 01"))
    air.run(1.5)
    assert air.payloads(2) == payloads[:1]
    blocked.remove((3, b"packet 00"))
    air.run(6)
    assert air.payloads(2) == air.payloads(3) == payloads


def test_thousands_of_packets_from_several_senders_can_wait_without_all_being_sent_again():
    blocked = [b"packet 0000"]
    air = Air(
        room(4), lambda _, receiver, packet: receiver == 4 and any(one in packet.data for one in blocked)
    )
    air.run(0.2)
    for address, number in itertools.product((1, 2, 3), range(1000)):
        air.links[address].send(b"packet %04d" % number, confirm=True)
    air.run(3)
    assert not air.payloads(4)
    blocked.clear()
    air.run(2)
    assert len(air.payloads(4)) == 3000
    assert sum(b"packet" in packet.data for packet in air.sent[1]) < 1250  # A few are asked after.


def test_a_restart_whose_first_packet_is_lost_costs_the_delivery_rate_one_packet():
    rate = DeliveryRate(256)
    for sequence in (*range(50), *range(1, 50)):
        rate.count(sequence)
    assert rate.value == 0.99


@pytest.mark.parametrize("key", [OTHER_KEY, None])
def test_packets_that_cannot_be_read_do_not_count_as_delivered(key):
    air = Air(room(2), key=KEY)
    air.start(2, key=key).send(b"hello")
    air.run(1)
    assert air.links[1].delivery_rate(2) == 0


def test_whether_a_neighbour_hears_is_known_from_its_acknowledgements_for_a_while():
    air = Air(room(3), lambda sender, receiver, _: receiver == 3)
    air.run(0.2)
    link = air.links[1]
    assert link.hears_us(2) is None
    link.send(b"hello", confirm=True)
    air.run(8)
    assert (link.hears_us(2), link.hears_us(3)) == (True, False)
    air.run(70)
    assert link.hears_us(2) is None
