"""Links at the edge of their reach in distance and in speed, and past it."""

import pytest

from rodd import FrameNode
from rodd.sim import Link, Network, Radio, Scenario


def pair(sample_rate=1e6, nodes=None, **link):
    radios = Radio(1, latency=0.06), Radio(2, 0.3, latency=0.06)
    return Network(
        Scenario(radios, (Link((1, 2), 25, **link),), sample_rate=sample_rate), 0, nodes, keep_frames=False
    )


def warnings_of(network):
    return " ".join(warning for node in network.nodes for warning in node.status().warnings)


def all_arrive(network, sender, count=8):
    for number in range(count):
        network.nodes[sender].send(b"%d" % number)
    others = [packets for index, packets in enumerate(network.packets) if index != sender]
    return network.run(network.time + 1.5, lambda: all(len(packets) == count for packets in others))


def test_a_radio_5_km_from_a_group_is_heard_by_all():
    places = enumerate((0, 500, 1000, 5000), 1)
    radios = tuple(Radio(address, position=(x, 0, 0), latency=0.06) for address, x in places)
    network = Network(Scenario(radios, path_loss_exponent=2, reference_snr_db=93), keep_frames=False)
    assert network.settle(until=4)
    assert all_arrive(network, 3)
    assert not warnings_of(network)


def test_a_link_that_is_shifted_by_850_hz_carries_packets():
    network = pair(shift=-850)
    assert network.settle(until=3)
    network.run(network.time + 1)  # by when their common frequency has been falling for a while
    assert all_arrive(network, 0)
    assert not warnings_of(network)


@pytest.mark.parametrize(
    ("air", "text"),
    [
        ({"sample_rate": 2e6, "delay": 1e-4}, "too far: a radio about 30 km away"),
        ({"shift": 3000}, "too fast: a radio with a Doppler shift of about 3000 Hz"),
        ({"doppler": 700, "rice_factor": 0}, "lost to fast fading"),
    ],
)
def test_past_its_reach_a_link_names_the_cause_and_does_not_advise_more_gain(air, text):
    network = pair(**air)
    network.keep_busy(16)
    assert any(network.run(time / 4) or text in warnings_of(network) for time in range(1, 28))
    assert "gain" not in warnings_of(network)


def test_fast_fading_casts_doubt_on_bare_messages():
    network = pair(nodes=[FrameNode(1), FrameNode(2)], doppler=300, rice_factor=0)
    assert any(
        network.run(time / 4) or "may be lost or wrong" in warnings_of(network) for time in range(1, 16)
    )
