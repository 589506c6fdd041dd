"""One seed of each kind of ordinary air, and links that must not fail in silence."""

import re

import numpy as np
import pytest
from gnuradio import blocks, channels, gr

from measuring import measured
from rodd import Node
from rodd.sim import Interferer
from rodd.sim.layouts import room
from rodd.sim.network import Network
from rodd.sim.scenario import Link, Radio, Scenario

FOUR_PATHS = ((0.0, 0.0), (1e-6, -1.0), (2e-6, -4.0), (5e-6, -8.0))
TONE = Interferer("tone", 20, frequency=(130e3, 270e3))
EARLY = [b"early%02d" % number for number in range(20)]


@pytest.mark.parametrize(
    ("air", "longest_delay", "runs"),
    [
        ({"rice_factor": 0, "doppler": 80}, 1e-6, 3),
        ({"interferers": (TONE, TONE)}, 1e-6, 1),
        ({"interferers": (Interferer("bursts", 40, duration=5e-3, period=0.1),)}, 1e-6, 1),
        ({"rice_factor": 0, "doppler": 20, "paths": FOUR_PATHS}, 5e-6, 2),
    ],
    ids=["driving", "two-tones", "bursts", "cycling-multipath-long"],
)
def test_99_percent_of_packets_get_through(air, longest_delay, runs):
    """A fade takes a few packets at a time, so fading air needs more of them to show its share."""
    row = measured(room(4, **air), seconds=2, trials=runs, **{"link.delay": (0, longest_delay)})
    assert row["messages"] > 192 * runs and row["undelivered_rate"] <= 0.01 and row["wrong"] == 0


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


@pytest.mark.parametrize("delay", [6e-6, 34e-6])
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


def test_a_radio_that_is_not_heard_keeps_its_queue_and_says_why():
    network = pair(Node(1), Node(2, [7]))
    assert network.run(4.0, lambda: "one-way link" in warnings_of(network))
    assert [node.status().queued for node in network.nodes] == [len(EARLY)] * 2


def test_radios_on_different_profiles_say_so():
    network = pair(Node(1), Node(2, profile="dense"))
    wanted = "profile dense, not bench", "profile bench, not dense"
    assert network.run(3.5, lambda: all(text in warnings_of(network) for text in wanted))
