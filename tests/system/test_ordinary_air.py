"""One seed of each kind of ordinary air, and links that must not fail in silence."""

import re

import numpy as np
import pytest
from gnuradio import blocks, channels, gr

import air_trials as trials
from rodd import Node
from rodd.sim.network import Network
from rodd.sim.scenario import Link, Radio, Scenario

EARLY = [b"early%02d" % number for number in range(20)]


@pytest.mark.parametrize(
    ("name", "runs"), [("driving", 3), ("two-tones", 1), ("bursts", 1), ("cycling-multipath-long", 2)]
)
def test_99_percent_of_packets_get_through(name, runs):
    """A fade takes a few packets at a time, so fading air needs more of them to show its share."""
    flows = [trials.packet_flow(seed, seconds=2.0, **trials.ORDINARY_AIR[name]) for seed in range(runs)]
    assert sum(flow.delivered for flow in flows) >= 0.99 * sum(flow.expected for flow in flows) > 190 * runs
    assert not any(flow.wrong for flow in flows)


def with_queues(*nodes):
    for node in nodes:
        for payload in EARLY:
            node.send(payload)
    return nodes


def pair(*nodes, delay=5e-7, seed=1, **settings):
    radios = Radio(1, 0.0, ppm=-25.0), Radio(2, (0.0, 0.3), ppm=25.0)
    return Network(Scenario(radios, (Link((1, 2), 25, delay),), **settings), seed, with_queues(*nodes))


def all_arrive(network, until):
    network.run(until, lambda: min(map(len, network.packets)) == len(EARLY))
    return all([packet.payload for _, packet in packets] == EARLY for packets in network.packets)


@pytest.mark.parametrize("delay", [2e-6, 6e-6])
def test_nothing_queued_is_lost_at_the_end_of_a_long_path(delay):
    assert all_arrive(pair(Node(1), Node(2), delay=delay), 3.5)


def through_the_stock_channel_model(samples):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(samples), channels.channel_model(0.0, 0.0, 1.0, [0.1]), sink)
    top.run()
    return np.array(sink.data())


def test_nothing_queued_is_lost_through_the_stock_channel_model():
    response = through_the_stock_channel_model(np.eye(200)[100])[90:111]
    assert np.abs(response).argmax() < 10  # It is early, as no real path can be.
    nodes, rng, heard = with_queues(Node(1), Node(2)), np.random.default_rng(0), ([], [])
    sent = [node.transmit(20) for node in nodes]
    for _ in range(600):
        sent = [
            np.concatenate([old[-20:], node.transmit(5000)]) for old, node in zip(sent, nodes, strict=True)
        ]
        for own, other, node, packets in zip(sent, sent[::-1], nodes, heard, strict=True):
            air = 0.5 * own[10:-10] + np.convolve(other, response, "valid")
            packets += node.receive(air + rng.normal(size=(5000, 2)) @ [0.0035, 0.0035j])
    assert [[packet.payload for packet in packets] for packets in heard] == [EARLY, EARLY]


def warnings_of(network):
    return " ".join(warning for node in network.nodes for warning in node.status().warnings)


@pytest.mark.parametrize(("carrier", "suggested"), [(2.4e9, r"2[2-6]00"), (433e6, r"4\d0")])
def test_a_wrong_carrier_setting_is_overcome_and_named(carrier, suggested):
    network = pair(Node(1), Node(2), carrier=carrier)
    assert network.run(3.0, lambda: "carrier is set to 915 MHz" in warnings_of(network))
    for status in (node.status() for node in network.nodes):
        # A radio whose own frequency the network keeps has no offset to work the carrier out from.
        for warning in status.warnings:
            assert re.search(f"it is wrong here|roughly {suggested} MHz", warning)
    assert all_arrive(network, 3.5)


@pytest.mark.parametrize(("neighbors", "delay"), [([7], 5e-7), (None, 20e-6)])
def test_a_radio_that_is_not_heard_keeps_its_queue_and_says_why(neighbors, delay):
    network = pair(Node(1), Node(2, neighbors), delay=delay)
    assert network.run(4.0, lambda: "one-way link" in warnings_of(network))
    assert [node.status().queued for node in network.nodes] == [len(EARLY)] * 2


def test_radios_on_different_profiles_say_so():
    network = pair(Node(1), Node(2, profile="dense"))
    wanted = "profile dense, not bench", "profile bench, not dense"
    assert network.run(3.5, lambda: all(text in warnings_of(network) for text in wanted))
