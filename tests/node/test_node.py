import itertools
import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rodd import InputError, Node
from rodd.air.layout import SLOT_SAMPLES
from rodd.receive.receiver import Receiver
from rodd.receive.superframe import MIN_CONFIDENCE
from rodd.receive.tracking import SuperframeDecoder
from rodd.sim.layouts import room
from rodd.sim.network import Network
from rodd.sim.scenario import Event, Link, Radio, Scenario, full_mesh
from rodd.study.measure.locking import BusyNetwork
from signals import transmitter_of


def busy_network(*arguments):
    network = Network(*arguments)
    network.keep_busy()
    return network


def in_chunks(samples, sizes):
    at = 0
    for size in itertools.cycle(sizes):
        if at >= len(samples):
            return
        yield samples[at : at + size]
        at += size


def listen(chunks, **settings):
    node = Node(None, **settings)
    return [packet for chunk in chunks for packet in node.receive(chunk)]


@pytest.fixture(scope="module")
def capture():
    """1.1 s of what a listener hears of two busy radios, and the payloads that they offered."""
    nodes, offered, parts = [Node(4660), Node(22136), Node(None)], [], []
    for node in nodes[:2]:
        node.on_queued(offered.append)
    network = busy_network(room(3), 1, nodes)
    network.run(20, lambda: nodes[0].locked and nodes[1].locked)
    network.run(network.time + 1.1, lambda: parts.append(network.heard[2]))
    return np.concatenate(parts), set(offered)


@pytest.fixture(scope="module")
def packets(capture):
    return listen([capture[0]])


def test_a_listener_decodes_a_capture(capture, packets):
    assert len(packets) >= 10
    assert len({packet.source for packet in packets}) == 2
    assert {packet.payload for packet in packets} <= capture[1]


@settings(max_examples=6)
@given(st.lists(st.integers(200, 1_000_000), min_size=1, max_size=5))
def test_chunk_sizes_do_not_matter(capture, packets, sizes):
    assert listen(in_chunks(capture[0], sizes)) == packets


def test_one_sample_at_a_time_gives_the_same(capture, packets):
    assert listen(in_chunks(capture[0], [1] * 9000 + [90_001])) == packets


@pytest.mark.parametrize("scale", [1e-6, 2048.0])
def test_the_scale_of_the_samples_does_not_matter(capture, packets, scale):
    assert [packet.payload for packet in listen([capture[0] * scale])] == [
        packet.payload for packet in packets
    ]


def test_nan_and_infinity_are_survived(capture, packets):
    samples = capture[0].astype(complex)
    samples[:30_000] = np.nan
    samples[100_000::5003] = np.resize(
        [np.inf, complex(0, -np.inf), np.nan, 1e300, 1e30], len(samples[100_000::5003])
    )
    assert {packet.payload for packet in listen([samples])} >= {packet.payload for packet in packets[3:]}


@pytest.mark.parametrize("lost", [96 * SLOT_SAMPLES, 7, 5000])
def test_nothing_is_reported_from_frames_that_lost_samples_have_moved(capture, lost):
    """A loss of exactly one frame is the trap: the later frames decode perfectly, under wrong numbers."""

    def messages(samples):
        found = set()
        for decoded in map(SuperframeDecoder().decode, Receiver(None).receive(samples)):
            rows, frames = decoded.reported.nonzero()
            found |= set(
                zip(
                    decoded.addresses[rows],
                    decoded.first_frame + frames,
                    decoded.messages[rows, frames],
                    strict=True,
                )
            )
        return found

    whole, cut = messages(capture[0]), messages(np.delete(capture[0], slice(500_000, 500_000 + lost)))
    moved = {(source, frame + step, message) for source, frame, message in whole for step in range(-4, 5)}
    assert not (cut - whole) & moved
    assert len(cut - whole) <= (1 - MIN_CONFIDENCE) * len(cut)
    assert len(cut) > 0.55 * len(whole)
    assert max(frame for _, frame, _ in cut) >= max(frame for _, frame, _ in whole) - 24


@settings(max_examples=10)
@given(st.lists(st.integers(1, 30_000), min_size=1, max_size=4).filter(lambda sizes: sum(sizes) > 400))
def test_the_transmitter_gives_the_same_samples_in_any_chunks(sizes):
    def samples(counts):
        transmitter = transmitter_of(1, standalone=True)
        transmitter.content.queue.put(np.arange(100))
        return np.concatenate([transmitter.transmit(count) for count in counts])

    whole = samples([650_000])
    assert 0.99 < np.abs(whole).max() <= 1.0001
    np.testing.assert_allclose(samples(map(len, in_chunks(whole, sizes))), whole, atol=1e-5)


def test_single_messages_between_silences_are_reported():
    transmitter, rng = transmitter_of(1, standalone=True), np.random.default_rng(0)
    parts = [transmitter.transmit(600_000)]
    for message in range(20):
        transmitter.content.queue.put(message)
        parts.append(transmitter.transmit(60_000))
    samples = np.concatenate([*parts, transmitter.transmit(100_000)])
    superframes = Receiver(None).receive(samples + rng.normal(size=(len(samples), 2)) @ [0.4, 0.4j])
    decoded = map(SuperframeDecoder().decode, superframes)
    assert [message for each in decoded for message in each.messages[each.reported]] == list(range(20))


def test_garbage_in_a_radios_own_on_slots_changes_nothing():
    def heard(garbage):
        network = busy_network(room(3, ideal=True), 2)
        rng = np.random.default_rng(0)

        modem = network.nodes[0]._modem
        decode = modem.decode

        def spoil(superframe):
            superframe.values[superframe.erased] += garbage * rng.normal(size=superframe.erased.sum())
            return decode(superframe)

        modem.decode = spoil
        network.run(1.8)
        return [packet for _, packet in network.packets[0]]

    clean = heard(0)
    assert len(clean) > 5
    assert heard(1e6) == clean


def test_packets_queued_before_lock_arrive_with_their_link_quality():
    scenario = Scenario((Radio(1, 0, 20, 0), Radio(2, 1.0, -20, 0)), (Link((1, 2), 20),))
    network = Network(scenario, 3)
    payloads = [b"x", bytes(range(256)) * 2]
    for payload in payloads:
        network.nodes[0].send(payload)
    network.run(1.0)
    assert not network.nodes[0].locked
    network.run(3.5)
    packets = [packet for _, packet in network.packets[1]]
    assert [(packet.source, packet.payload) for packet in packets] == [(1, payload) for payload in payloads]
    assert packets[0].snr_db == pytest.approx(20, abs=4)
    assert packets[0].frequency_offset == pytest.approx(40 * 915, abs=50)


def test_a_lone_radio_reaches_a_listener_only_when_told_to():
    for send_alone in (False, True):
        nodes = [Node(1, send_alone=send_alone), Node(None)]
        network = Network(Scenario((Radio(1, 0), Radio(2, 0)), full_mesh([1, 2])), 4, nodes)
        nodes[0].send(b"anyone?")
        network.run(1.6)
        assert [packet.payload for _, packet in network.packets[1]] == [b"anyone?"] * send_alone
        assert not nodes[1].transmit(100_000).any()


def test_given_neighbours_are_the_only_ones_decoded():
    network = busy_network(
        Scenario(tuple(map(Radio, (1, 2, 3))), full_mesh([1, 2, 3], 20)), 5, [Node(1, [2]), Node(2), Node(3)]
    )
    network.run(2.5)
    assert {packet.source for _, packet in network.packets[0]} == {2}
    assert {packet.source for _, packet in network.packets[1]} == {1, 3}


@pytest.mark.parametrize("start", [0.0, (0.0, 1.0)])
def test_two_radios_with_one_address_produce_a_warning_that_names_it(start, caplog):
    scenario = Scenario(tuple(Radio(address, start) for address in (1, 2, 3)), full_mesh([1, 2, 3]))
    nodes = [Node(77), Node(77), Node(3)]
    network = busy_network(scenario, 6, nodes)
    with caplog.at_level(logging.WARNING, "rodd"):
        network.run(5.0, lambda: caplog.text)
        network.run(8.0, lambda: network.packets[2])
    assert "duplicate address 77" in caplog.text
    assert sorted(node.locked for node in nodes[:2]) == [False, True]
    assert any("duplicate address 77" in warning for node in nodes for warning in node.status().warnings)
    assert network.packets[2]


def test_a_radio_without_an_echo_says_so_and_still_listens():
    scenario = Scenario((Radio(1, 0, echo_db=-60), Radio(2, 0), Radio(3, 0)), full_mesh([1, 2, 3]))
    network = busy_network(scenario, 7)
    network.run(3.3)
    status = network.nodes[0].status()
    assert not status.locked
    assert "no echo" in status.warnings[0]
    assert len(network.packets[0]) > 20


def test_a_packet_cut_by_an_underrun_is_sent_again():
    events = (Event(2.0, "underrun", 1, duration=0.3),)
    network = Network(Scenario((Radio(1, 0), Radio(2, 0)), full_mesh([1, 2]), events), 8)
    network.run(1.7)
    network.nodes[0].send(bytes(400))
    network.run(4.5)
    assert [packet.payload for _, packet in network.packets[1]] == [bytes(400)]
    assert network.nodes[0].status().echo_losses == 1


@pytest.mark.parametrize(
    ("profile", "sample_rate"),
    [("bits=5,slots=60,duty=0.2", 521e3), ("bits=8,slots=200,duty=0.1,codebook=independent", 2e6)],
)
def test_other_profiles_and_rates_work_on_the_air(profile, sample_rate):
    network = BusyNetwork(room(2, start=(0.0, 0.1), profile=profile, sample_rate=sample_rate), 9, size=8)
    assert network.locking < 5
    frames = network.frames(network.time, network.time + 0.4)
    assert frames.undelivered <= 0.01 * frames.expected > 0


def test_bad_arguments_name_their_cause():
    for cause, call in {
        "address": lambda: Node(0),
        "duplicate address 2": lambda: Node(1, [2, 2]),
        "own neighbour": lambda: Node(1, [1]),
        "list of addresses": lambda: Node(1, 2),
        "sample_rate": lambda: Node(1, sample_rate=0),
        "carrier": lambda: Node(1, carrier=float("nan")),
        "unknown profile": lambda: Node(1, profile="fast"),
        "algorithm": lambda: Node(1, algorithm="magic"),
        "count": lambda: Node(1).transmit(-1),
        "vector of complex": lambda: Node(1).receive(np.zeros((2, 2))),
        "only listens": lambda: Node(None).send(b"x"),
        "out of range": lambda: transmitter_of(1).content.queue.put(1024),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
