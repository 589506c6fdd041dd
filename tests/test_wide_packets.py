"""Packets cut into frames of any size, and put together again."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rodd import QueueFullError
from rodd.wide.packets import SEQUENCES, PacketQueue, Reassembler

PAYLOADS = st.lists(st.binary(min_size=1, max_size=80) | st.just(b"\0" * 2048), min_size=1, max_size=8)


def frames_of(payloads, sizes):
    queue, frames = PacketQueue(9), []
    for payload in payloads:
        queue.put(payload)
    while queue:
        frames.append(queue.take(sizes[len(frames) % len(sizes)]))
    assert queue.backlog == 0
    return frames


def packets_in(frames, address=9):
    reassembler = Reassembler(address)
    return [packet[1:] for number, data in enumerate(frames) for packet in reassembler.extend(number, data)]


@given(PAYLOADS, st.lists(st.integers(13, 3000), min_size=1, max_size=5))
def test_packets_come_back_whatever_the_frames(payloads, sizes):
    assert packets_in(frames_of(payloads, sizes)) == list(enumerate(payloads))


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
    queue = PacketQueue(9)
    queue.put(b"x" * 100)
    queue.take(50)
    queue.rewind()
    assert packets_in([queue.take(queue.backlog)]) == [(0, b"x" * 100)]


def test_the_queue_is_bounded():
    queue = PacketQueue(9)
    with pytest.raises(QueueFullError):
        for _ in range(600):
            queue.put(bytes(2048))
    assert len(queue) == 509


@given(st.lists(st.sampled_from(["arrives", "lost", "confirm", "repeat"]), max_size=100))
@example(["lost", "arrives", "arrives", "repeat"])
def test_whatever_is_repeated_each_packet_comes_once_and_in_order(happenings):
    queue, frames = PacketQueue(9), []
    for number in range(200):
        queue.put(bytes([number]) * 10)
    for time, happening in enumerate(happenings):
        if happening == "confirm":
            queue.confirm(time)
        elif happening == "repeat":
            queue.repeat()
        elif (frame := queue.take(30, time)) and happening == "arrives":
            frames.append(frame)
    frames.append(queue.take(queue.backlog))
    numbers = [payload[0] for _, payload in packets_in(frames)]
    assert numbers == sorted(set(numbers)) and numbers[-1] == 199


def test_only_the_unconfirmed_packets_are_repeated():
    queue = PacketQueue(9)
    for time, payload in enumerate((b"a", b"b", b"c")):
        queue.put(payload)
        queue.take(50, time)
    queue.confirm(0.5)
    queue.repeat()
    assert packets_in([queue.take(queue.backlog)]) == [(1, b"b"), (2, b"c")]


def test_repeats_are_known_across_the_wrap_of_the_sequence_numbers():
    queue, frames = PacketQueue(9), []
    for _ in range(SEQUENCES + 2):
        queue.put(b"x")
    frames += [queue.take(queue.backlog - 40, 0), queue.take(30, 1)]
    queue.confirm(1)
    queue.repeat()
    frames.append(queue.take(queue.backlog))
    assert [sequence for sequence, _ in packets_in(frames)] == [*range(SEQUENCES), 0, 1]


def test_a_sender_that_starts_afresh_or_a_replay_is_no_repeat():
    assert packets_in(frames_of([b"a", b"b"], [100]) * 2) == [(0, b"a"), (1, b"b")] * 2
