"""Whole nodes on the wide profile, on the impaired channel."""

import numpy as np
import pytest
from rich.console import Console

import rodd
from measuring import measured
from rodd.air.layout import layout_of
from rodd.console.table import status_table
from rodd.sim.layouts import graded_room
from rodd.sim.network import Network
from rodd.sim.scenario import Event, Link, Radio, Scenario
from rodd.study.measure.points import make_point
from rodd.study.measure.trials import SimulatedTrial


def radios(count):
    return tuple(Radio(address, start=(0, 0.1), latency=(0.005, 0.05)) for address in range(1, count + 1))


def keep_busy(*nodes):
    def top_up():
        for node in nodes:
            while node.status().queued < 12:
                node.send(bytes(500))

    return top_up


def test_four_radios_pass_their_target():
    row = measured(graded_room(4, 20, 35), profile="wide", size=500, seconds=1)
    assert row["slowest_goodput"] > 80e3 and row["wrong"] == 0 and row["undelivered_rate"] < 0.01


def test_packets_queued_before_lock_arrive_at_5_db_and_both_ends_show_the_rate():
    network = Network(Scenario(radios(2), (Link((1, 2), 5),), profile="wide"), keep_frames=False)
    payloads = [b"x", bytes(range(256)) * 8, b"last"]
    for payload in payloads:
        network.nodes[0].send(payload)
    network.run(4, lambda: len(network.packets[1]) == 3)
    assert [packet.payload for _, packet in network.packets[1]] == payloads
    sender, listener = (node.status() for node in network.nodes)
    assert 10e3 < listener.neighbors[0].rate == sender.rate < 200e3
    assert (listener.neighbors[0].delivery_rate, sender.queued, listener.warnings) == (1, 0, ())
    console = Console(width=80, record=True)
    console.print(status_table([(2, listener)], 5))
    assert [line.split()[-1] for line in console.export_text().splitlines()] == [
        "kbit/s",
        f"{sender.rate / 1e3:.0f}",
    ]


def test_a_weak_neighbour_slows_only_the_radio_that_lets_it():
    links = (Link((1, 2), 30), Link((1, 3), 6), Link((2, 3), 6))
    nodes = [
        rodd.Node(1, profile="wide", min_rate=150e3),
        rodd.Node(2, profile="wide"),
        rodd.Node(3, profile="wide"),
    ]
    network = Network(Scenario(radios(3), links, profile="wide"), 0, nodes, keep_frames=False)
    top_up = keep_busy(*nodes[:2])
    network.run(5.5, lambda: network.time % 0.04 < 0.005 and top_up())
    fast, slow, _ = (node.status() for node in nodes)
    assert fast.rate > 150e3 > slow.rate
    assert ["radio 3 cannot decode" in warning for warning in fast.warnings] == [True]
    assert {packet.source for time, packet in network.packets[2] if time > 4} == {2}


def test_a_radio_measures_every_frame_of_a_busy_neighbour_and_few_of_an_idle_one():
    network = Network(Scenario(radios(2), (Link((1, 2), 25),), profile="wide"), keep_frames=False)
    network.run(2)
    frames = [[], []]
    for node, own in zip(network.nodes, frames, strict=True):
        node.on_superframe(lambda one, own=own: own.append(one.decoded.receptions[0].snrs.size > 0))
    top_up = keep_busy(network.nodes[0])
    network.run(3.5, top_up)
    assert 0.1 < np.mean(frames[0]) < 0.3 and all(frames[1][-15:])
    assert network.nodes[1].status().rate > 20e3


def test_a_link_comes_back_after_an_underrun():
    scenario = Scenario(radios(2), (Link((1, 2), 25),), (Event(2, "underrun", 1, duration=0.03),), "wide")
    network = Network(scenario, keep_frames=False)
    top_up = keep_busy(*network.nodes)
    network.run(4.5, lambda: network.time % 0.04 < 0.005 and top_up())
    assert network.nodes[0].status().echo_losses == 1
    assert all(sum(time > 4 for time, _ in packets) > 25 for packets in network.packets)


def talk_through(kind):
    """What each of two radios got of the 100 packets that the other sent across a stall of the first."""
    pair = tuple(Radio(address, start=(0, 0.1), latency=0.15) for address in (1, 2))
    scenario = Scenario(pair, (Link((1, 2), 25),), (Event(2.5, kind, 1, duration=0.03),), "wide")
    network = Network(scenario, keep_frames=False)
    for number in range(100):
        network.run(2 + 0.015 * number)
        for node in network.nodes:
            node.send(bytes([number]) * 40)
    network.run(4.2)
    assert network.nodes[0].status().echo_losses == 1
    return [[packet.payload[0] for _, packet in packets] for packets in network.packets]


def test_an_underrun_loses_nothing_sent_and_the_radio_hears_through_its_own_probes():
    at_stalled, at_other = talk_through("underrun")
    assert at_other == list(range(100)) and len(at_stalled) >= 85


def test_what_is_repeated_needlessly_after_an_overflow_arrives_once():
    assert talk_through("overflow")[1] == list(range(100))


def test_a_lone_sender_reaches_a_listener_in_any_chunks():
    def samples(sizes):
        node, made = rodd.Node(1, profile="wide", send_alone=True, min_rate=300e3), []
        for number in range(100):
            node.send(bytes([number]) * 500)
        for _ in range(200):
            made.append(np.concatenate([node.transmit(size) for size in sizes]))
            node.receive(0.5 * made[-1])
        return np.concatenate(made)

    whole = samples([12_000])
    assert np.abs(samples([1, 0, 7000, 299, 4700]) - whole).max() < 1e-3
    packets = rodd.Node(None, profile="wide").receive(0.1 * whole)
    assert [packet.payload[0] for packet in packets][-80:] == list(range(20, 100))
    assert packets[-1].frame - packets[-80].frame < 80 * 4000 / 300e3 * 22.1


def test_rates_in_bits_a_second_follow_a_change_of_sample_rate():
    def rate_after_a_while(node):
        for _ in range(300):
            node.receive(node.transmit(4096) * np.float32(0.5))
        return node.status().rate

    changed = rodd.Node(1, profile="wide", send_alone=True, min_rate=300e3)
    changed.change(sample_rate=2e6)
    fresh = rodd.Node(1, sample_rate=2e6, profile="wide", send_alone=True, min_rate=300e3)
    assert 300e3 <= rate_after_a_while(changed) == rate_after_a_while(fresh) < 450e3


def test_a_light_load_goes_slowly_and_is_found_without_its_control_message():
    node, listener = (
        rodd.Node(1, profile="wide", send_alone=True, min_rate=1e6),
        rodd.Node(None, profile="wide"),
    )
    layout, sent, decoded, packets = layout_of(node.profile), [], [], []
    node.on_sent(sent.append)
    listener.on_superframe(lambda report: decoded.append(report.decoded))
    noise = np.random.default_rng(0).normal(0, 1e-3, (4096, 2)) @ [1, 1j]
    for step in range(560):
        samples = node.transmit(4096)
        node.receive(0.5 * samples)
        if step >= 500:
            slots = (4096 * step + np.arange(4096) - sent[-1].clock.start) / 16 % layout.slots + 0.5
            samples[(layout.data_start <= slots) & (slots < layout.beacon_start)] = 0
        if step == 520:
            node.send(b"light")
        packets += listener.receive(0.1 * samples + np.random.default_rng(step).permutation(noise))
    assert [packet.payload for packet in packets] == [b"light"]
    assert [
        (one.controls[0], one.receptions[0].header.rate) for one in decoded[-5:] if one.receptions[0].data
    ] == [(None, 0)]


def test_of_a_wide_and_a_bench_radio_at_least_one_names_the_other():
    scenario = Scenario(radios(2), (Link((1, 2), 30),), profile="wide")
    network = Network(scenario, 0, [rodd.Node(1, profile="wide"), rodd.Node(2)], keep_frames=False)
    assert network.run(4, lambda: any(node.status().warnings for node in network.nodes))
    for node, other in zip(network.nodes, ("bench", "wide"), strict=True):
        assert all(f"profile {other}, not" in warning for warning in node.status().warnings)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rodd.FrameNode(1, profile="wide"), "not bare messages"),
        (lambda: rodd.Node(1, min_rate=1e4), "for the wide profile"),
        (lambda: rodd.Node(1, profile="wide", min_rate=1e9), "min_rate must be"),
        (lambda: rodd.Node(1, profile="wide", listeners=2), "listeners must be"),
        (lambda: rodd.Node(1, profile="wide", listeners=[0]), "address"),
        (lambda: rodd.Node(1, profile="wide").send(bytes(2049)), "1 to 2048 bytes"),
    ],
)
def test_bad_settings_are_named(make, cause):
    with pytest.raises(rodd.InputError, match=cause):
        make()


@pytest.mark.slow
def test_nine_busy_radios_overlap_and_every_link_carries_data():
    point = make_point(graded_room(9, 20, 35), profile="wide", size=100, interval=0, seconds=0.3)
    trial, controls = SimulatedTrial.build(point, 0), [[] for _ in range(9)]
    for node, own in zip(trial.network.nodes, controls, strict=True):
        node.on_superframe(lambda report, own=own: own.extend(filter(None, report.decoded.controls)))
    links = trial.run().links.values()
    assert all(any(control.home is None for control in own) for own in controls) and len(links) == 72
    assert all(8 * 100 * link.delivered / link.seconds > 30e3 and not link.wrong for link in links)


def test_small_replies_leave_most_lanes_to_a_busy_sender_and_each_knows_that_it_is_heard():
    network = Network(Scenario(radios(2), (Link((1, 2), 12),), profile="wide"), 1, keep_frames=False)
    sender, replier = network.nodes
    assert network.settle(3)
    for _ in range(200):
        sender.send(bytes(1500))
    for _ in range(8):
        replier.send(bytes(70)), replier.send(bytes(70))
        network.run(network.time + 0.25)
    assert sender.status().rate > 4 * replier.status().rate and len(network.packets[0]) > 10
    assert [node.status().neighbors[0].hears_us for node in network.nodes] == [True, True]
