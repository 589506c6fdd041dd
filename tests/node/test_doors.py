"""Seeing what a node receives and sends, and choosing a message's frame."""

import numpy as np
import pytest

from rodd import FrameNode, InputError, Node, Profile, TooLateError
from rodd.air.bookings import HORIZON, FrameBookings
from rodd.air.control import NO_MESSAGE

NOISE = 1e-3


class Pair:
    """Two nodes on the simplest air."""

    def __init__(self, **options):
        self.a, self.b = FrameNode(1, **options), FrameNode(2, **options)
        self.heard, self._rng = [], np.random.default_rng(0)
        while not (self.a.locked and self.b.locked):
            self.run(0.1)
            assert self.a.status().time < 10
        self.run(0.2)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            from_a, from_b = self.a.transmit(10_000), self.b.transmit(10_000)
            noise = NOISE * self._rng.standard_normal((2, 20_000), np.float32).view(np.complex64)
            self.a.receive(0.5 * from_a + 0.02 * from_b + noise[0])
            self.heard += self.b.receive(0.5 * from_b + 0.02j * from_a + noise[1])


def test_a_message_goes_in_its_chosen_frame_and_the_queue_flows_round_it():
    pair = Pair()
    first = pair.a.next_frame + 10
    pair.a.send(range(30))
    pair.a.send([700, 701], frame=first)
    with pytest.raises(InputError, match="already"):
        pair.a.send([1, 2], frame=first - 1)
    with pytest.raises(InputError, match="up to"):
        pair.a.send(1, frame=first + HORIZON)
    assert pair.a.status().queued == 32
    pair.run(0.4)
    assert [one.message for one in pair.heard] == [*range(10), 700, 701, *range(10, 30)]
    assert pair.heard[10].frame == first and pair.a.missed == 0
    with pytest.raises(TooLateError, match="too late"):
        pair.a.send(1, frame=pair.a.next_frame - 1)


def test_a_chosen_frame_that_passes_without_a_lock_is_counted_and_never_made_up():
    pair = Pair()
    pair.a.send(5, frame=pair.a.next_frame + 1)
    pair.a.interrupt()
    pair.run(0.01)
    with pytest.raises(TooLateError, match="not locked"):
        pair.a.send(6, frame=0)
    pair.run(1.5)
    assert pair.a.locked and (pair.a.missed, pair.a.queued, pair.heard) == (1, 0, [])
    assert any("chosen frames" in warning for warning in pair.a.status().warnings)


def test_chosen_frames_cross_the_wrap_of_the_frame_numbers():
    bookings, last = FrameBookings(Profile.parse("bench")), (1 << 20) * 15 * 24 - 1
    bookings.take(last - 1)
    bookings.book([7, 8], bookings.next_frame)
    assert [bookings.take(frame) for frame in (last, 0, 1)] == [7, 8, NO_MESSAGE]


@pytest.mark.parametrize("access", ["rodd", "tdma:1,2"])
def test_a_report_has_the_slots_the_erasures_and_a_residual_at_the_noise(access):
    pair, reports, sent = Pair(access=access), [], []
    for node in (pair.a, pair.b):
        node.on_frame(lambda frame: frame % 1000)
    pair.run(0.2)
    pair.b.on_superframe(reports.append)
    pair.b.on_sent(sent.append)
    pair.run(0.3)
    report = reports[-1]
    assert report.addresses.tolist() == [1] and np.array_equal(report.messages[0], report.frames % 1000)
    assert 0 < report.delay < 0.1 and 0 < pair.b.status().time - report.time < 0.2
    (own,) = (one for one in sent if np.array_equal(one.messages, report.frames % 1000))
    assert report.erased.ravel()[own.symbols[160:][: report.erased.size] != 0].all()
    power = np.mean(np.abs(report.residual[~report.erased]) ** 2)
    assert power < NOISE**2 < 0.1 * np.mean(np.abs(report.slots[~report.erased]) ** 2)


def test_the_status_has_the_address_and_a_time_that_outlasts_changes_and_restarts():
    node = Node(7)
    node.receive(np.zeros(10_000))
    node.change(sample_rate=2e6)
    node.receive(np.zeros(10_000))
    node.restart()
    node.receive(np.zeros(10_000))
    assert (node.status().address, node.status().time, node.sample_rate) == (7, 0.02, 2e6)
    with pytest.raises(InputError, match="profile cannot be changed"):
        node.change(profile="wide")
