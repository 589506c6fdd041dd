import numpy as np
import pytest
import reedsolo
from hypothesis import given
from hypothesis import strategies as st

from rodd import InputError, Node, Profile, QueueFullError
from rodd.modems.sparse.packet_format import PacketFormat, packet_format
from rodd.modems.sparse.reed_solomon import repair, with_parity
from rodd.receive.status import Neighbor, Status
from rodd.receive.superframe import Decoded


def listener(profile="dense"):
    return Node(None, profile=profile)


def deliver(messages, confidence=1.0, bits=10, chunk=24, source=7, receiver=None, first=0):
    """The packets in one neighbour's run of frames, handed over `chunk` frames at a time."""
    receiver = receiver or listener(Profile(bits))
    confidence = np.broadcast_to(confidence, len(messages))
    packets = []
    for at in range(0, len(messages), chunk):
        span, one = slice(at, at + chunk), np.ones(1)
        rows = messages[None, span], confidence[None, span], np.ones((1, chunk))
        packets += receiver.link.receive(
            receiver._modem.unpack(Decoded(first + at, 0.0, np.array([source]), one, one, *rows))
        )
    return [packet.payload for packet in packets]


def frames_for(length, bits):
    return PacketFormat(bits).frames_for(length)


def frames_of(payloads, bits=10):
    return np.concatenate(
        [PacketFormat(bits).encode(7, number, payload) for number, payload in enumerate(payloads)]
    )


@given(
    st.lists(st.binary(min_size=1, max_size=300), min_size=1, max_size=4),
    st.integers(1, 16),
    st.integers(1, 200),
)
def test_packets_survive_any_frame_size_and_chunking(payloads, bits, chunk):
    messages = frames_of(payloads, bits)
    assert len(messages) == sum(frames_for(len(payload), bits) for payload in payloads)
    assert deliver(messages, bits=bits, chunk=chunk) == payloads


@pytest.mark.parametrize("length", [1, 48, 203, 204, 2048])
def test_erased_and_wrong_frames_are_repaired(length):
    rng = np.random.default_rng(length)
    payload = rng.bytes(length)
    messages = frames_of([payload])
    confidence = np.ones(len(messages))
    confidence[2::41] = 0
    messages[2::41] ^= 0x3FF
    messages[9::101] ^= 0x155
    assert deliver(messages, confidence) == [payload]


@given(st.integers(3, 55))
def test_a_receiver_that_joins_in_mid_packet_gets_the_next(missed):
    payloads = [bytes([number]) * 48 for number in range(3)]
    assert deliver(frames_of(payloads)[missed:]) == payloads[1:]


def test_a_gap_costs_only_the_packets_it_touches_and_shows_in_the_delivery_rate():
    payloads = [bytes([number]) * 48 for number in range(4)]
    messages, size, receiver = frames_of(payloads), frames_for(48, 10), listener()
    got = deliver(messages[: size + 10], receiver=receiver)
    got += deliver(messages[size + 40 :], receiver=receiver, first=size + 40)
    assert got == [payloads[0], *payloads[2:]]
    assert receiver.link.delivery_rate(7) == 0.75


def test_a_packet_is_never_credited_to_another_address():
    assert deliver(frames_of([b"mine"]), source=8) == []


def test_heavy_damage_loses_packets_but_never_alters_one():
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(8) for _ in range(1500)]
    messages = frames_of(payloads)
    hit = rng.random(len(messages)) < 0.22
    messages[hit] = rng.integers(1024, size=hit.sum())
    got = deliver(messages, np.where(hit, rng.random(len(messages)), 1.0))
    assert 300 < len(got) < 1200
    assert set(got) <= set(payloads)


@pytest.mark.parametrize(
    ("payload", "cause"), [(b"", "1 to 2048"), (bytes(2049), "1 to 2048"), ("text", "bytes"), (5, "bytes")]
)
def test_bad_payloads_are_refused(payload, cause):
    with pytest.raises(InputError, match=cause):
        Node(1).send(payload)


def test_a_full_queue_refuses_and_keeps_what_it_has():
    node, accepted = Node(1), 0
    with pytest.raises(QueueFullError, match="full"):
        while accepted < 1000:
            node.send(bytes(2048))
            accepted += 1
    assert node.status().queued == accepted > 10


def erased(messages, *spans):
    confidence = np.ones(len(messages))
    for span in spans:
        messages[span], confidence[span] = 0, 0
    return messages, confidence


@pytest.mark.parametrize("lost", [slice(0, 7), slice(1, 4), slice(2, 8)])
def test_packets_in_a_row_are_found_without_their_headers(lost):
    payloads = [bytes([number]) * 48 for number in range(5)]
    spans = [
        slice(lost.start + at * frames_for(48, 10), lost.stop + at * frames_for(48, 10)) for at in (1, 2, 3)
    ]
    assert deliver(*erased(frames_of(payloads), *spans)) == payloads


@pytest.mark.parametrize("length", [5, 48, 700])
@pytest.mark.parametrize("lost", [slice(30, 36), slice(31, 34)])
def test_a_lone_packet_is_found_without_its_header(length, lost):
    messages = np.pad(frames_of([bytes(length)]), 30)
    assert deliver(*erased(messages, slice(30), lost, slice(-30, None))) == [bytes(length)]


@pytest.mark.parametrize(("of_right", "of_wrong"), [(0.5, 0.2), (0.9, 0.7)])
def test_the_least_confident_frames_are_the_ones_erased(of_right, of_wrong):
    messages = frames_of([bytes(48)])
    confidence = np.ones(len(messages))
    confidence[8:40:2] = of_right  # More than the code can erase.
    messages[41:50:2] ^= 0x3FF
    confidence[41:50:2] = of_wrong
    assert deliver(messages, confidence) == [bytes(48)]


def test_a_link_whose_packets_all_fail_says_so():
    messages, receiver = frames_of([bytes(48)] * 12), listener()
    messages.reshape(12, -1)[:, 10:40] ^= 0x155
    status = Status("locked", (Neighbor(7, 0, 0, 0),))
    assert not deliver(messages, receiver=receiver)
    assert "packets from radio 7 are heard but do not survive" in receiver._modem.annotate(status).warnings[0]
    assert deliver(frames_of([b"back"]), receiver=receiver, first=len(messages))
    assert not receiver._modem.annotate(status).warnings


@given(st.binary(min_size=1, max_size=190), st.integers(1, 31), st.data())
def test_the_code_is_reedsolos_and_mends_all_that_it_can(content, half, data):
    parity = 2 * half
    block = with_parity(np.frombuffer(content, np.uint8), parity)
    assert block.tobytes() == reedsolo.RSCodec(parity).encode(content)
    erasures = data.draw(st.integers(0, parity))
    rng, damaged = np.random.default_rng(data.draw(st.integers(0, 99))), block.copy()
    places = rng.permutation(len(block))[: erasures + (parity - erasures) // 2]
    damaged[places] ^= rng.integers(256, size=len(places), dtype=np.uint8)
    assert repair(damaged, parity, places[:erasures]) and (damaged == block).all()


def test_crowd_packets_have_distinct_headers_and_survive_a_fade_on_one():
    crowd = Profile.parse("crowd")
    form, payloads = packet_format(crowd), [bytes([number]) * 24 for number in range(4)]
    assert len(set(form.header_words.tolist())) == len(form.header_words)
    messages = np.concatenate([np.pad(form.encode(7, n, one), (0, 3)) for n, one in enumerate(payloads)])
    start = 2 * (form.frames_for(24) + 3)
    idle = [slice(end - 3, end) for end in range(start // 2, len(messages) + 1, start // 2)]
    assert (
        deliver(*erased(messages, slice(start - 6, start + 8), *idle), receiver=listener(crowd)) == payloads
    )
