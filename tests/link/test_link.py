"""The link layer, with no waveform: repeats, confirmed broadcast, relaying, and what strangers can do."""

import itertools
import math
import tracemalloc
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from link_air import Air, chain, room
from link_helpers import KEY, OTHER_KEY, lone_link
from rodd import InputError, Receipt
from rodd.link.header import MAX_LISTED, Ack, Body, Flood, Heard, MalformedError, Repeat
from rodd.link.inbox import Inbox
from rodd.link.medium import MAX_DATA, Incoming
from rodd.link.neighbors import Neighbors
from rodd.link.settings import LinkSettings
from rodd.sim.layouts import building

ADDRESSES, NUMBERS, MASKS = st.integers(1, 4), st.integers(0, 70) | st.just(2**40 - 1), st.integers(0, 0xFFFF)
LISTS = st.lists(ADDRESSES, max_size=3).map(tuple)
BODIES = st.builds(
    Body,
    st.binary(min_size=1, max_size=5),
    NUMBERS,
    st.booleans(),
    LISTS,
    st.integers(0, 3),
    st.none()
    | st.builds(Flood, ADDRESSES, st.integers(1, 3), st.integers(3, 15), st.none() | LISTS, st.booleans()),
    st.lists(st.builds(Ack, ADDRESSES, NUMBERS.map(lambda n: n & ~15), MASKS, MASKS), max_size=2).map(tuple),
    st.lists(st.builds(Heard, ADDRESSES, st.integers(0, 63), st.booleans(), st.booleans()), max_size=3).map(
        tuple
    ),
)


def numbered(count, prefix=b""):
    return [prefix + b"%d" % number for number in range(count)]


def data_sent(air, address):
    return [one for one in air.sent[address] if not one.has_header or Body.parse(one.data).payload]


def heard(data, via=2, has_header=True):
    return Incoming(via, 0, data, has_header, 0, 0, 20.0, 0.0)


@given(BODIES)
def test_a_header_comes_back_as_it_was_written(body):
    assert Body.parse(body.to_bytes()) == body


@given(BODIES, st.data())
def test_a_damaged_header_is_read_or_refused(body, data):
    damaged = bytearray(body.to_bytes()[: data.draw(st.integers(1, 60))])
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    try:
        read = Body.parse(bytes(damaged))
    except MalformedError:
        link = lone_link()
        if damaged[0] < 0x80:
            assert not link.receive([heard(bytes(damaged))]) and "cannot read" in link.warnings()[0]
    else:
        assert Body.parse(read.to_bytes()) == read


def test_the_longest_packet_fits_a_modem_with_the_longest_header_and_a_seal():
    listed = tuple(range(1, MAX_LISTED + 1))
    body = Body(bytes(2048), 1, False, listed[:1], 1, Flood(1, 1, 2, listed[1:]))
    assert len(body.to_bytes()) + 29 <= MAX_DATA


@given(
    st.lists(
        st.tuples(ADDRESSES, BODIES.map(Body.to_bytes) | st.binary(min_size=1, max_size=30)), max_size=30
    )
)
def test_whatever_strangers_send_the_link_goes_on_and_issues_its_receipt(arrivals):
    link = lone_link(hops=4)
    link.receive([], [(2, 20.0)])
    ticket = link.send(b"own", confirm=True)
    for step in range(600):
        for via, data in arrivals[step : step + 1]:
            link.receive([heard(data, via + 1)])
        link.advance(0.1, link.medium)
        link.settle(list(itertools.islice(iter(lambda: link.pull(0), None), 100)), in_step=True)
    assert [receipt.ticket for receipt in link.receipts()] == [ticket] and link.queued == 0


def test_a_flood_of_hostile_headers_fills_no_memory(monkeypatch):
    monkeypatch.setattr("rodd.link.inbox._REMEMBERED_BLOCKS", 500)
    link, sizes = lone_link(hops=4), []
    link.advance(0, replace(link.medium, queue_limit=1000))
    tracemalloc.start()
    for number in range(7500):
        flood = Flood(2 + number, 1, 9, (1,))
        link.receive([heard(Body(b"x", 99 * number, True, (), 1 + number % 2, flood).to_bytes())])
        sizes += [tracemalloc.get_traced_memory()[0]] * (number % 2500 == 2499)
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 0.1 * sizes[0] and "faster than this radio can relay" in link.warnings()[0]


@pytest.mark.parametrize("payloads", [numbered(3000), [b"same"] * 200])
def test_what_left_out_of_step_is_delivered_once_however_many_or_alike(payloads):
    air = Air(room(2), pace=200_000)
    for payload in payloads:
        air.links[1].send(payload)
    for _ in range(2):
        air.run(0.12)
        assert air.underrun(1, silence=0) >= 100
    air.run(2)
    assert air.payloads(2) == payloads and len(air.sent[1]) > len(payloads)


def test_a_restarted_senders_repeats_are_not_taken_for_its_old_packets():
    air = Air(room(2))
    for _ in range(2):
        link = air.start(1)
        link.send(b"hello"), link.send(b"again")
        air.run(0.08)
        assert air.underrun(1) == 2
        air.run(1)
    assert air.payloads(2) == [b"hello", b"again"] * 2


def test_a_repeat_is_known_after_the_longest_absence_and_as_version_0_2_marks_it():
    link = lone_link()
    assert link.receive([first := heard(b"once", has_header=False)])
    link.advance(3600, link.medium)
    assert not link.receive([heard(Repeat(0, 0, b"once").to_bytes()), replace(first, is_repeat=True)])
    assert link.receive([replace(first, data=b"after a restart", is_repeat=True)])


def test_with_no_option_a_packet_is_its_payload_and_nothing_else_is_sent():
    air = Air(room(3))
    air.links[1].send(b"plain")
    air.run(40)
    assert [(one.data, one.has_header) for one in itertools.chain(*air.sent.values())] == [(b"plain", False)]


def test_confirmed_packets_arrive_once_and_in_order_over_lossy_links_for_few_repeats():
    air, payloads = Air(room(4), loss=0.1), numbered(500, bytes(200))
    air.run(0.2)
    tickets = [air.links[1].send(payload, confirm=True) for payload in payloads]
    air.run(20)
    assert air.lost[1] > 100 and all(air.payloads(address) == payloads for address in (2, 3, 4))
    assert sorted(air.links[1].receipts(), key=lambda one: one.ticket) == [
        Receipt(t, (2, 3, 4), ()) for t in tickets
    ]
    assert len(data_sent(air, 1)) < 1.5 * len(payloads) and air.links[1].unconfirmed == 0


def test_acknowledgements_ride_along_with_confirmed_data_but_leave_plain_packets_plain():
    air = Air(room(3))
    air.run(0.2)
    for _ in range(200):
        for address, link in air.links.items():
            link.send(bytes(500), confirm=address < 3)
    air.run(4)
    assert len(data_sent(air, 2)) == len(air.sent[2]) and any(
        Body.parse(one.data).acks for one in air.sent[2]
    )
    assert not any(one.has_header for one in data_sent(air, 3)) and air.links[1].receipts()


@pytest.mark.parametrize("fault", ["leaves", "is deaf"])
def test_a_neighbour_that_never_answers_holds_nobody_up_for_long(fault):
    air = Air(room(3), loss=lambda sender, receiver, _: receiver == 3)
    air.run(1)
    if fault == "leaves":
        del air.links[3]
    for payload in (payloads := numbered(100)):
        air.links[1].send(payload, confirm=True)
    air.run(0.5)
    assert air.payloads(2) == payloads
    air.run(8)
    assert {(one.delivered, one.missed) for one in air.links[1].receipts()} == {((2,), (3,))}
    assert len(air.sent[1]) < 110
    air.links[1].send(b"later", confirm=True)
    air.run(1.2)
    assert len(air.links[1].receipts()) == 1
    assert ["radio 3 acknowledges nothing" in text for text in air.links[1].warnings()] == [True] * (
        fault == "is deaf"
    )


def test_a_radio_that_is_left_alone_and_may_not_send_still_issues_its_receipt():
    air = Air(room(2))
    air.run(1)
    link = air.links[1]
    del air.links[2]
    link.send(b"late", confirm=True)
    air.run(0.4)
    for _ in range(80):
        link.advance(0.1, link.medium)
    assert len(air.sent[1]) == 1 and link.receipts() == [Receipt(1, (), (2,))] and link.queued == 0


def test_a_deaf_neighbour_that_hears_again_gets_repairs_again():
    air = Air(room(2), loss=1)
    air.run(0.2)
    for loss, count in ((1, 1), (0, 1), (0.2, 50)):
        air.loss = loss
        for payload in numbered(count):
            air.links[1].send(payload, confirm=True)
        air.run(10)
    assert [one.delivered for one in air.links[1].receipts()] == [()] + [(2,)] * 51 and air.lost[1] > 6


def test_a_packet_that_waits_for_an_earlier_one_is_not_reported_delivered_until_it_is():
    air = Air(room(2), loss=lambda sender, receiver, packet: packet.data.endswith(b"never"))
    air.run(0.2)
    air.links[1].send(b"never", confirm=True), air.links[1].send(b"second", confirm=True)
    air.run(3)
    assert not air.payloads(2) and not air.links[1].receipts()
    air.run(30)
    assert air.payloads(2) == [b"second"]
    assert air.links[1].receipts() == [Receipt(1, (), (2,)), Receipt(2, (2,), ())]


EVENTS = st.tuples(
    st.sampled_from(["send", "send", "underrun", "restart", "echo", "wait"]), st.integers(1, 3)
)


@settings(max_examples=40)
@given(st.lists(EVENTS, max_size=25), st.sampled_from([0, 0.1, 0.5]), st.sampled_from([1, 3]), st.booleans())
def test_under_loss_repeats_and_restarts_no_receipt_is_false_and_nothing_comes_twice(
    events, loss, hops, keyed
):
    options = {"hops": hops, "key": KEY if keyed else None}
    air, owed, payloads = Air(room(3), loss, **options), set(), iter(numbered(200))
    born = dict.fromkeys(air.links, 0)
    air.run(0.2)
    for event, address in events:
        if event == "send":
            owed |= {
                (address, air.links[address].send(one, confirm=True)) for one in itertools.islice(payloads, 3)
            }
        elif event == "underrun":
            air.underrun(address)
        elif event == "restart":
            air.start(address, silence=1, **options)
            owed, born[address] = {one for one in owed if one[0] != address}, len(air.packets[address])
        elif event == "echo" and air.sent[address]:
            air.emit(address, air.sent[address][0])
        air.run(0.12 + (event == "wait"))
    while any(link.queued or link.unconfirmed for link in air.links.values()):
        air.run(1)
        assert air.time < 200
    for address, link in air.links.items():
        assert max(Counter(air.payloads(address)[born[address] :]).values(), default=1) == 1
        for receipt in link.receipts():
            payload = receipt.payload
            owed.remove((address, receipt.ticket))
            assert all(payload in air.payloads(one) for one in receipt.delivered)
            assert loss == 0.5 or not receipt.missed
    assert not owed


def test_unicast_is_repaired_briefly_and_in_order_by_the_one_neighbour():
    air, payloads = Air(room(3), loss=0.05), numbered(300)
    air.run(0.2)
    for payload in payloads:
        air.links[1].offer([payload], "tcp", to=2, in_order=True)
        air.run(0.04)
    air.run(3)
    assert air.payloads(2) == payloads != air.payloads(3) and not air.sent[3]
    air.loss, before = 1, len(air.sent[1])
    air.links[1].offer([b"lost"], "tcp", to=2)
    air.run(20)
    assert 1 < len(air.sent[1]) - before <= 4


def test_a_flood_goes_as_far_as_its_hops_and_only_through_radios_that_relay():
    air = Air(chain(6), hops=3)
    air.run(7)
    air.links[1].send(b"far")
    air.run(2)
    got = {
        address: [(one.source, one.via, one.hops) for _, one in air.packets[address]] for address in air.links
    }
    assert got == {1: [], 2: [(1, 1, 1)], 3: [(1, 2, 2)], 4: [(1, 3, 3)], 5: [], 6: []}
    air.start(3)
    air.links[1].send(b"near")
    air.run(3)
    assert b"near" in air.payloads(3) and b"near" not in air.payloads(4)


@pytest.mark.parametrize("settling", [0.2, 7])
def test_a_radio_whose_neighbours_all_have_it_stays_quiet(settling):
    air = Air(room(6), hops=4)
    air.run(settling)
    air.links[1].send(b"once")
    air.run(3)
    assert all(air.payloads(address) == [b"once"] for address in range(2, 7))
    assert sum(len(data_sent(air, address)) for address in air.links) == 1


def test_acknowledgements_keep_up_with_many_small_packets():
    air = Air(room(4), 0.1)
    air.run(1)
    for payload, link in itertools.product(numbered(1000), air.links.values()):
        link.send(payload, confirm=True)
    air.run(8)
    assert all(len(link.receipts()) == 1000 for link in air.links.values())
    assert len(data_sent(air, 1)) < 2000  # Three listeners that each lose a tenth need 1,300.


def test_a_burst_of_acknowledgements_leaves_room_to_send_each_again():
    inbox, blocks = Inbox(), range(0, 640, 16)
    for first in blocks:
        inbox.owe_ack((2, first))
    packets = list(iter(lambda: inbox.take_acks(16), ()))
    assert Counter(ack.first for acks in packets for ack in acks) == dict.fromkeys(blocks, 2)


def test_a_newcomer_gets_a_flood_whose_sender_has_not_heard_of_it():
    air = Air(chain(3), hops=2)
    del air.links[3]
    air.run(10)
    air.start(3, hops=2)
    air.links[1].send(b"welcome")
    air.run(2)
    assert Body.parse(data_sent(air, 1)[0].data).flood.relays == () and air.payloads(3) == [b"welcome"]


def test_a_relay_or_a_weak_neighbour_that_missed_it_gets_it_again():
    first_tries = {(1, 2), (3, 4)}

    def loss(sender, receiver, packet):
        is_lost = (sender, receiver) in first_tries and packet.data.endswith(b"news")
        first_tries.difference_update([(sender, receiver)] * is_lost)
        return is_lost

    air = Air({**chain(3), (3, 4): -3}, loss, hops=4)
    air.run(7)
    air.links[1].send(b"news")
    air.run(4)
    assert not first_tries and air.payloads(4) == [b"news"]


@pytest.mark.parametrize("at_first, later", [(-5, -5), (-9, -9), (-6.5, -4.4), (-4.4, -6.5)])
def test_a_flood_crosses_a_weak_link_that_is_the_only_way_between_two_groups(at_first, later):
    """Also one that seems hopeless, or that has drifted either way by too little to be reported."""
    air = Air({**chain(6), (3, 4): at_first}, hops=5)
    air.run(9)
    air.snr[3, 4] = air.snr[4, 3] = later
    for second in range(18):
        air.links[1].send(bytes([second]))
        air.run(1)
    air.run(3)
    assert [len(air.payloads(address)) for address in range(2, 7)] == [18] * 5


def test_a_weak_link_that_joins_two_groups_later_is_taken_into_use():
    air = Air({pair: 25 for pair in chain(6) if pair != (3, 4)}, hops=5)
    air.run(9)
    air.snr[3, 4] = air.snr[4, 3] = -6.5
    air.run(8)
    air.links[1].send(b"across")
    air.run(3)
    assert air.payloads(6) == [b"across"]


def test_a_weak_link_is_not_left_to_a_neighbour_whose_better_one_is_one_way():
    air = Air({(1, 2): 25, (2, 3): 25, (4, 5): 25, (2, 4): -6.3}, hops=4)
    air.snr[3, 4] = -5.5
    air.run(9)
    air.links[1].send(b"on")
    air.run(3)
    assert air.payloads(5) == [b"on"]


def test_a_relay_whose_first_reports_were_lost_is_asked_for_another():
    air = Air(
        chain(4), loss=lambda sender, receiver, _: (sender, receiver) == (3, 2) and air.time < 20, hops=3
    )
    air.run(20)
    air.snr[1, 2] = air.snr[2, 1] = -4  # News, so that 2 reports.
    air.run(9)
    air.links[1].send(b"on")
    air.run(2)
    assert air.lost[3] and air.payloads(4) == [b"on"]


def test_a_radio_that_only_overhears_a_flood_on_weak_links_is_still_asked_to_pass_it_on():
    strong = dict.fromkeys([(1, 2), (1, 3), (1, 4), (2, 7), (3, 8), (4, 5), (5, 6)], 25)
    air = Air(strong | dict.fromkeys([(1, 5), (2, 5), (3, 5)], -5.2), hops=4)
    air.run(40)
    air.links[1].send(b"on")
    air.run(3)
    assert air.packets[5][0][1].via == 1 and air.payloads(6) == [b"on"]


def test_a_relay_whose_copy_has_gone_acknowledges_only_a_sender_that_asks_twice():
    link, answers = lone_link(hops=4), []
    link.receive([], [(address, 20.0) for address in (2, 3, 5)])
    link.advance(0.1, link.medium)
    for via in (2, 3, 3):
        link.advance(0.4, link.medium)
        link.receive([heard(Body(b"x", 7, flood=Flood(9, 2, 4, (1,))).to_bytes(), via)])
        bodies = [Body.parse(packet.data) for packet in iter(lambda: link.pull(0), None)]
        answers.append([(body.payload, len(body.acks)) for body in bodies if not body.report])
    assert answers == [[(b"x", 0)], [], [(b"", 1)]]


def test_a_slow_fade_or_a_single_loss_hardly_moves_a_links_level():
    neighbors, levels = Neighbors(), []
    for superframe in range(1000):
        neighbors.measure(2, 6 + 2.5 * math.sin(superframe / 40), 256, 0)
        if superframe in (500, 502, 900):
            neighbors.present[2].delivery.count({500: 1, 502: 3, 900: 5}[superframe])
        levels.append(neighbors.present[2].level(0))
    assert max(levels[400:900]) - min(levels[400:900]) < 8 and levels[-1] < 8 < levels[899]


def test_a_building_is_flooded_with_under_60_percent_of_the_transmissions():
    air, count = (
        Air({link.between: link.snr_db for link in building(0).links}, loss=0.001, pace=520, hops=8),
        30,
    )
    air.fading = 2
    air.run(9)
    air.sent.clear()
    for number in range(count):
        air.links[1 + number].send(bytes([number]) * 24)
        air.run(0.32)
    air.run(3)
    assert sum(map(len, air.packets.values())) >= 0.998 * count * 29
    assert sum(map(len, air.sent.values())) < 0.6 * count * 30


@pytest.mark.parametrize("encrypt", [True, False])
def test_a_group_relays_and_confirms_under_its_key_with_a_new_nonce_every_time(encrypt):
    air = Air(chain(3), hops=2, key=KEY, encrypt=encrypt)
    for _ in range(2):
        air.start(1, hops=2, key=KEY, encrypt=encrypt)
        air.run(2)
        air.links[1].send(b"secret", confirm=True)
        air.run(2)
        assert air.links[1].receipts() == [Receipt(1, (2,), ())]
    everything = [one.data for one in itertools.chain(*air.sent.values())]
    assert air.payloads(3) == [b"secret"] * 2 and len({data[1:13] for data in everything}) == len(everything)
    assert any(b"secret" in data for data in everything) != encrypt
    overheard = lone_link(None).receive([heard(data, 1) for data in everything])
    assert len(overheard) == 2 * (not encrypt)


@given(st.booleans(), st.data())
def test_nothing_can_be_forged_or_played_again_without_the_key(encrypt, data):
    sender, receiver = lone_link(2, key=KEY, encrypt=encrypt), lone_link(key=KEY)
    sender.send(b"missed"), sender.send(b"true")
    missed, sealed = sender.pull(0).data, sender.pull(0).data
    forged = bytearray(sealed)
    forged[data.draw(st.integers(0, len(sealed) - 1))] ^= data.draw(st.integers(1, 255))
    cut = sealed[: data.draw(st.integers(1, len(sealed) - 1))]
    assert not receiver.receive([heard(bytes(forged)), heard(cut), heard(sealed, via=3)])
    assert [one.payload for one in receiver.receive([heard(sealed), heard(sealed), heard(missed)])] == [
        b"true"
    ]


def test_an_acknowledgement_without_the_key_is_not_believed():
    link = lone_link(key=KEY, encrypt=False)
    link.receive([], [(2, 20.0)])
    link.send(b"data", confirm=True)
    link.settle([packet := link.pull(0)], in_step=True)
    number = Body.parse(packet.data[13:-16]).number
    link.receive([heard(Body(acks=(Ack(1, number & ~15, 0xFFFF),)).to_bytes())])
    assert link.unconfirmed == 1


def test_a_wrong_or_missing_key_is_named_on_both_sides_and_a_call_sign_is_neither():
    air = Air(room(4), key=KEY, call_sign="n0call")
    air.start(2, key=OTHER_KEY), air.start(3)
    for link in air.links.values():
        link.send(b"hello")
    air.run(1)
    assert air.payloads(1) == [b"hello"] and air.payloads(2) == [] and air.payloads(3) == [b"DE N0CALL"] * 2
    wrong, missing = air.links[1].warnings()
    assert "radio 2 fail the group key's check" in wrong and "radio 3 sends without the group key" in missing
    assert "radio 1 sends under a group key" in air.links[3].warnings()[0]
    air.links[1].advance(600, air.links[1].medium)
    air.run(1)
    assert air.payloads(3).count(b"DE N0CALL") == 3


@pytest.mark.parametrize(
    "bad",
    [
        {"hops": 0},
        {"hops": 16},
        {"key": b"short"},
        {"key": "a" * 32},
        {"call_sign": "a b"},
        {"call_sign": ""},
    ],
)
def test_a_bad_setting_is_named_and_no_key_is_shown(bad):
    with pytest.raises(InputError, match=next(iter(bad)).replace("_", " ")) as error:
        lone_link(**bad)
    assert "short" not in str(error.value) and "x00" not in repr(LinkSettings(key=KEY))
