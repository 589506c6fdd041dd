"""Bare messages, and what is common to both kinds of node."""

from dataclasses import replace

import numpy as np
import pytest

from rodd import FrameNode, InputError, Node, QueueFullError
from rodd.modems.sparse.modem import SparseModem
from rodd.modems.table import MODEMS
from rodd.sim.ledger import Tally
from rodd.sim.network import Network
from rodd.sim.scenario import Event, Radio, Scenario, full_mesh


def pair(*nodes, events=(), **air):
    radios = (Radio(1, start=0.0, latency=0.05), Radio(2, start=0.0, latency=0.05))
    network = Network(Scenario(radios, full_mesh([1, 2], 25.0), events, **air), 3, nodes)
    assert network.run(5, network.settled)
    return network


def heard(network, index):
    return [one.message for _, one in network.messages(index)]


def test_messages_arrive_in_order_with_their_frame_and_quality_and_are_scored():
    network = pair(FrameNode(1), FrameNode(2), rice_factor=1e9)
    start, sent = network.time, np.random.default_rng(0).integers(1024, size=(2, 100))
    for node, messages in zip(network.nodes, sent, strict=True):
        node.send(messages)
    network.run(start + 0.7)
    assert [heard(network, 1), heard(network, 0)] == sent.tolist()
    messages = [one for _, one in network.messages(1)]
    assert set(np.diff([one.frame for one in messages])) == {1}
    (neighbor,) = network.nodes[1].status().neighbors
    for one in messages:
        assert (one.source, type(one.message)) == (1, int) and one.confidence >= 0.99
        assert abs(one.gain) == pytest.approx(abs(neighbor.gain), rel=0.1)
        assert one.snr_db == pytest.approx(25, abs=2)
    assert network.tally(start, network.time) == Tally(200, 200, 0)
    assert network.packets == [[], []]


def test_a_packet_is_messages_that_a_frame_node_can_relay():
    network = pair(Node(1), FrameNode(2))
    network.nodes[0].send(b"hello")
    network.run(network.time + 0.5)
    again = pair(FrameNode(1), Node(2))
    again.nodes[0].send(heard(network, 1))
    again.run(again.time + 0.5)
    assert [packet.payload for _, packet in again.packets[1]] == [b"hello"]


def test_losing_lock_does_not_repeat_messages():
    network = pair(FrameNode(1), FrameNode(2), events=(Event(2.5, "underrun", 1, duration=0.02),))
    network.run(2.2)
    network.nodes[0].send(range(800))
    network.run(5.5)
    messages = heard(network, 1)
    assert network.nodes[0].status().echo_losses
    assert messages == sorted(set(messages)) and (messages[0], messages[-1]) == (0, 799)


@pytest.mark.parametrize("messages", [[], [1, 1024], [3, -1], [1.5], "5", None, [[1], [2, 3]], [True], b"ab"])
def test_bad_messages_are_refused_whole(messages):
    node = FrameNode(1)
    with pytest.raises(InputError, match="message"):
        node.send(messages)
    assert node.status().queued == 0


def test_a_full_queue_takes_none_of_a_run_and_a_listener_none_at_all():
    node = FrameNode(1)
    node.send([7] * 32_760)
    with pytest.raises(QueueFullError):
        node.send(range(9))
    assert node.status().queued == 32_760
    with pytest.raises(InputError, match="only listens"):
        FrameNode(None).send(1)


def test_a_waveform_is_a_modem_and_a_row_in_the_table(monkeypatch, caplog):
    class Shouting(SparseModem):
        def unpack(self, decoded):
            return [replace(one, data=one.data.upper()) for one in super().unpack(decoded)]

        def annotate(self, status):
            return replace(status, warnings=("mind the gap",))

    sender = Node(1, send_alone=True)
    monkeypatch.setitem(MODEMS, "sparse", Shouting)
    listener, packets = Node(None), []
    for step in range(200):
        if step == 150:
            sender.send(b"hello")
        sender.receive(samples := 0.5 * sender.transmit(10_000))
        packets += listener.receive(samples)
    assert [one.payload for one in packets] == [b"HELLO"] and caplog.messages == ["mind the gap"]


def test_after_a_retune_the_queue_waits_for_a_neighbour_that_has_not_followed():
    network = pair(Node(1), Node(2), events=(Event(3, "leave", 2),))
    network.run(3)
    node = network.nodes[0]
    node.change(carrier=2.4e9)
    node.send(b"kept")
    network.run(4.5)
    assert (node.locked, node.status().locked, node.status().queued) == (False, False, 1)


@pytest.mark.parametrize(
    "change", [{"carrier": 915.1e6}, {"neighbors": [2]}, {"send_alone": True}, {"sample_rate": 1e6 + 1}]
)
def test_a_change_of_settings_keeps_the_queue_and_the_sample_count(change):
    network = pair(Node(1), Node(2))
    node, starts = network.nodes[0], []
    offset = node.status().echo_offset
    node.change(**change)
    node.on_superframe(lambda report: starts.append(report.superframe.start))
    node.send(b"kept")
    assert not node.locked
    assert network.run(network.time + 3, lambda: network.packets[1])
    assert node.status().echo_offset == pytest.approx(offset, abs=1)
    assert starts[-1] == pytest.approx(network.time * 1e6, abs=200_000)


def test_an_unchanged_or_bad_setting_leaves_the_link_alone():
    node = pair(Node(1, iter([2])), Node(2)).nodes[0]
    node.change(carrier=915e6, neighbors=[2])
    for name, value in {"carrier": 915, "sample_rate": 1, "neighbors": 5}.items():
        with pytest.raises(InputError, match=name):
            node.change(**{name: value})
    assert node.locked and node.settings.carrier == 915e6


def test_rounding_does_not_change_a_radios_random_choices():
    def probes(noise):
        node = FrameNode(1)
        node.receive(noise)
        return node.transmit(20_000)

    noise, other = 1e-3 * np.random.default_rng(0).normal(size=(2, 10_000))
    assert np.array_equal(probes(noise), probes(noise * (1 + 1e-6)))
    assert not np.array_equal(probes(noise), probes(other))
