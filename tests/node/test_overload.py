"""What a node knows of the load, and does about it, through the simulated air."""

import struct

import numpy as np
import pytest

from rodd import Node
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.modems.sparse.load import busy_neighbors, capacity
from rodd.profile import Profile
from rodd.sim import Event, Link, Network, Radio, Scenario


class Slots:
    """A superframe of `crowd`, in which `busy` of 100 neighbours send."""

    def __init__(self, busy, snr_db, rng):
        self.snr_db, self.erased = snr_db, rng.random((28, 112)) < 0.1
        self.powers = 10 ** ((snr_db + SLOT_GAIN_DB) / 10)
        self.gains = np.sqrt(self.powers / 2) * (rng.normal(size=(100, 2)) @ [1, 1j])
        pulses = rng.choice([-1, 0, 1], (28, 112, 100), p=[6 / 112, 100 / 112, 6 / 112])
        noise = rng.normal(size=(28, 112, 2)) @ [1, 1j] / np.sqrt(2)
        self.values = pulses @ (self.gains * (rng.permutation(100) < busy)) + noise


@pytest.mark.parametrize("busy", [0, 30, 60, 100])
@pytest.mark.parametrize("strongest_db", [40, 65])
def test_senders_are_counted_without_decoding_even_beside_one_that_is_far_stronger(busy, strongest_db):
    rng, snr_db = np.random.default_rng(busy), np.append(np.linspace(10, 40, 99), strongest_db)
    counts = [busy_neighbors(Slots(busy, snr_db, rng), 12 / 112) for _ in range(16)]
    assert np.mean(counts) == pytest.approx(busy, abs=12)


def test_a_crowd_of_64_is_not_held_back_and_a_greater_one_is():
    crowd = Profile.parse("crowd")
    assert capacity(crowd, 63) > 63 > capacity(crowd, 95) > capacity(crowd, 127) > 0


def test_updates_are_as_fresh_after_an_outage_as_before_it_and_the_status_tells_of_both():
    outage = Event(3, "disconnect", between=(1, 2)), Event(6, "connect", between=(1, 2))
    network = Network(Scenario((Radio(1), Radio(2)), (Link((1, 2), 25),), outage), 1, keep_frames=False)
    sender, listener = network.nodes

    def publish():
        sender.publish(struct.pack("d", network.time).ljust(100))

    network.run(3, publish)
    busy, heard = sender.status(), listener.status()
    assert busy.allowed_rate == pytest.approx(5, abs=0.5) and 1.5 * heard.duty_cycle < busy.duty_cycle < 0.2
    assert heard.load == pytest.approx(1 / capacity(sender.profile, 1), rel=0.5) and heard.duty_cycle < 0.06
    network.run(5.9, publish)
    status = sender.status()
    assert status.time - status.neighbors[0].last_heard == pytest.approx(2.9, abs=0.2)
    network.run(9, publish)
    ages = {time: time - struct.unpack_from("d", one.payload)[0] for time, one in network.packets[1]}
    before, after = ([age for time, age in ages.items() if (time > 6) == late] for late in (False, True))
    assert len(after) > 5 and max(after) < max(before) + 0.1 < 0.7 and sender.status().replaced > 100


@pytest.mark.parametrize("verb", ["interrupt", "restart"])
def test_nothing_with_a_lifetime_outlasts_a_break_of_unknown_length(verb):
    node = Node(1)
    node.publish(b"old"), node.send(b"kept")
    getattr(node, verb)()
    assert (node.status().queued, node.status().expired) == (1, 1)
