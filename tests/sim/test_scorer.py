"""What counts as delivered, lost and wrong, and what the sources of traffic offer."""

from types import SimpleNamespace

import pytest

from rodd import InputError, Node, Profile
from rodd.sim import Network
from rodd.sim.layouts import room
from rodd.sim.ledger import Arrival, Ledger, Tally
from rodd.sim.scorer import Scorer
from rodd.sim.traffic import PacketTraffic, SaturatingTraffic, packet_seconds

LINK = 1, 2


def test_the_ledger_counts_by_when_a_thing_was_offered():
    ledger = Ledger()
    for time, content in enumerate(["a", "b", None, "d"]):
        ledger.offer(1, time, content)
    for content in ("b", "b", "d", "never sent"):
        ledger.hear(2, 9, Arrival(1, content))
    assert (ledger.tally(LINK, 0, 3), ledger.tally(LINK, 3, 10)) == (Tally(3, 1), Tally(1, 1))
    assert ledger.wrong == {LINK: 2} and ledger.tally((1, 3), 0, 10) == Tally(4, 0)


def test_an_arrival_may_be_noted_before_its_offer():
    ledger = Ledger()
    ledger.hear(2, 1, Arrival(1, "a"))
    ledger.offer(1, 1.1, "a")
    assert ledger.tally(LINK, 0, 2) == Tally(1, 1) and not ledger.wrong[LINK]


def test_a_late_packet_is_lost_but_renews_the_age_and_none_is_owed_out_of_range():
    scorer = Scorer(deadline=1, timed=True)
    for time in range(7):
        scorer.advance(time, {LINK} if time <= 4 else set())
        scorer.offer(1, time, time)
    scorer.hear(2, 0.5, Arrival(1, 0))
    scorer.hear(2, 3, Arrival(1, 1))
    # The age runs from 0 to 3 s, and then from 2 to 3.
    expected = Tally(
        4, 1, total_delay=0.5, worst_delay=0.5, seconds=4, total_age=7, meetings=1, total_wait=0.5
    )
    assert scorer.tallies(0, 10) == {LINK: expected}


@pytest.fixture
def radio():
    def send(payload):
        node.queued += 1

    node = SimpleNamespace(address=1, locked=True, queued=0, profile=Profile.parse("bench"), sample_rate=1e6)
    node.send = send
    return node


def test_what_a_radio_cannot_take_is_offered_and_lost(radio):
    traffic = PacketTraffic(radio, 24, 0.1)
    offers = [offer for step in range(96) for offer in traffic.offers(step / 100)]
    assert [offer.time for offer in offers] == pytest.approx([number / 10 for number in range(10)])
    assert len({offer.content for offer in offers[:8]}) == 8 and offers[8].content is None
    radio.locked, radio.queued = False, 0
    assert [offer.content for offer in traffic.offers(1.05)] == [None]


def test_a_saturating_load_counts_packets_as_they_leave_and_air_time_without_lock(radio):
    traffic = SaturatingTraffic(radio, 48)
    assert not list(traffic.offers(0)) and radio.queued == 3
    radio.queued -= 2
    assert [offer.time for offer in traffic.offers(0.01)] == [0.01, 0.01] and radio.queued == 3
    radio.locked = False
    owed = list(traffic.offers(10.5 * packet_seconds(48, radio.profile, 1e6)))
    assert [offer.content for offer in owed] == [None] * 10


def test_a_network_needs_a_node_for_each_radio():
    with pytest.raises(InputError, match="3 radios, but nodes has 1"):
        Network(room(3), nodes=[Node(1)])
