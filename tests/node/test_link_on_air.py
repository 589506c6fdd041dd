"""The link's options on each modem, through the simulated air."""

import pytest

from link_helpers import KEY
from rodd import Node, Receipt
from rodd.sim.network import Network
from rodd.sim.scenario import Event, Link, Radio, Scenario


@pytest.mark.parametrize(
    ("profile", "access"), [("bench", "rodd"), ("crowd", "rodd"), ("wide", "rodd"), ("bench", "tdma:1,2,3")]
)
def test_a_confirmed_packet_is_relayed_under_the_key(profile, access):
    nodes = [Node(address, profile=profile, access=access, hops=2, key=KEY) for address in (1, 2, 3)]
    links = Link((1, 2), 25), Link((2, 3), 25)
    network = Network(
        Scenario(tuple(map(Radio, (1, 2, 3))), links, profile=profile), 1, nodes, keep_frames=False
    )
    assert network.run(6, network.settled)
    ticket, receipts = nodes[0].send(b"far", confirm=True), []
    assert network.run(15, lambda: receipts.extend(nodes[0].receipts()) or (receipts and network.packets[2]))
    assert receipts == [Receipt(ticket, (2,), ())]
    arrivals = [[(one.source, one.via, one.hops, one.payload) for _, one in at] for at in network.packets]
    assert arrivals == [[], [(1, 1, 1, b"far")], [(1, 2, 2, b"far")]]


@pytest.mark.parametrize(("profile", "count"), [("wide", 300), ("bench", 8)])
def test_what_a_restarted_radio_sends_into_an_underrun_arrives_once(profile, count):
    radios, underrun = (Radio(1, latency=0.15), Radio(2)), Event(4.6, "underrun", 1, duration=0.2)
    network = Network(Scenario(radios, (Link((1, 2), 25),), (underrun,), profile), 1, keep_frames=False)
    for _ in range(count):
        network.nodes[0].send(b"same")
    network.run(2.5)
    assert len(network.packets[1]) == count
    network.nodes[0] = restarted = Node(1, profile=profile)
    network.run(4.5)
    assert restarted.locked
    for _ in range(count):
        restarted.send(b"same")
    network.run(7.5)
    assert restarted.status().echo_losses and len(network.packets[1]) == 2 * count


def test_a_receipt_names_a_neighbor_of_which_nothing_has_been_decoded_yet():
    network = Network(Scenario((Radio(1), Radio(2)), (Link((1, 2), 25),)), 1, keep_frames=False)
    sender, receipts = network.nodes[0], []
    sender.change(decode=False)
    assert network.run(4, network.settled)
    ticket = sender.send(b"hello", confirm=True)
    network.run(network.time + 0.3)
    sender.change(decode=True)
    assert network.run(8, lambda: receipts.extend(sender.receipts()) or receipts)
    assert receipts == [Receipt(ticket, (2,), ())]
