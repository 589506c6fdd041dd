"""Packets cut into frames of any size, and put together again."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd import Node, QueueFullError
from rodd.modems.wide.packets import Reassembler
from wide_packets import frames_of, sending

PAYLOADS = st.lists(st.binary(min_size=1, max_size=80) | st.just(b"\0" * 2048), min_size=1, max_size=8)


def packets_in(frames, address=9):
    reassembler = Reassembler(address)
    return [packet[1:3] for number, data in enumerate(frames) for packet in reassembler.extend(number, data)]


@given(PAYLOADS, st.lists(st.integers(13, 3000), min_size=1, max_size=5), st.booleans())
def test_packets_come_back_whatever_the_frames(payloads, sizes, with_parity):
    assert packets_in(frames_of(payloads, sizes, with_parity=with_parity)) == list(enumerate(payloads))


@given(st.lists(st.integers(400, 700), min_size=1, max_size=3), st.integers(30, 64))
def test_parity_makes_up_for_any_one_frame_of_a_long_packet(lengths, size):
    payloads = [random.Random(length).randbytes(length) for length in lengths]
    frames, bare = frames_of(payloads, [size], with_parity=True), frames_of(payloads, [size])
    assert len(packets_in(bare[1:])) < len(payloads)
    for lost in range(len(frames)):
        assert packets_in(frames[:lost] + frames[lost + 1 :]) == list(enumerate(payloads))
    assert packets_in(frames[:1] + frames[3:]) == list(enumerate(payloads))[1:]


def test_a_packet_of_few_frames_has_no_parity():
    assert frames_of([bytes(500)] * 3, [117], with_parity=True) == frames_of([bytes(500)] * 3, [117])


def test_a_lost_frame_costs_only_the_packets_in_it():
    frames = frames_of([bytes([n]) * 100 for n in range(6)], [150])
    assert [sequence for sequence, _ in packets_in(frames[:1] + frames[2:])] == [0, 3, 4, 5]


@given(PAYLOADS, st.data())
def test_a_damaged_frame_never_gives_a_wrong_packet(payloads, data):
    frame = bytearray(frames_of(payloads, [20_000])[0])
    frame[data.draw(st.integers(0, 120))] ^= data.draw(st.integers(1, 255))
    assert set(packets_in([bytes(frame)])) <= set(enumerate(payloads))


@given(st.lists(st.binary(max_size=60), max_size=4))
def test_rubbish_gives_nothing(frames):
    assert packets_in(frames) == []


def test_halves_from_before_and_after_a_restart_do_not_join():
    before, after = frames_of([b"a" * 50], [40]), frames_of([b"b" * 50], [40])
    assert packets_in([before[0], after[1]]) == packets_in(before, address=8) == []


def test_a_packet_that_was_cut_off_starts_again():
    fragmenter = sending([b"x" * 100])
    fragmenter.gather(50, 0), fragmenter.take(50, 0), fragmenter.abandon()
    assert len(packets_in([fragmenter.take(fragmenter.gather(500, 1), 1)])) == 1


def test_the_queue_is_bounded():
    node = Node(9, profile="wide")
    with pytest.raises(QueueFullError):
        for _ in range(600):
            node.send(bytes(2048))
    assert node.status().queued == 509
