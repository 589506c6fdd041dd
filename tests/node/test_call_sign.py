"""A radio that transmits says who it is."""

import pytest

from rodd import Node
from rodd.sim import Link, Network, Radio, Scenario


@pytest.mark.parametrize("profile", ["bench", "wide"])
def test_a_radio_that_hears_nobody_sends_its_call_sign_at_the_start_and_the_end_and_nothing_else(profile):
    lone, listener = nodes = [Node(1, profile=profile, call_sign="n0call"), Node(None, profile=profile)]
    scenario = Scenario((Radio(1), Radio(2)), (Link((1, 2), 25),), profile=profile)
    network = Network(scenario, 1, nodes, keep_frames=False)
    lone.send(b"waits for a neighbour")
    assert network.run(4, lambda: network.packets[1] and not lone.identifying)
    lone.identify()
    assert lone.identifying and network.run(network.time + 2, lambda: not lone.identifying)
    network.run(network.time + 0.2)
    assert [packet.payload for _, packet in network.packets[1]] == [b"DE N0CALL"] * 2
    assert (lone.status().state, lone.queued, listener.identifying) == ("alone", 1, False)
