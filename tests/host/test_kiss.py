import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd.host.kiss import Fault, KissDeframer, encode_frame

awkward = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00\x01a"), max_size=40).map(bytes)
payloads = st.one_of(awkward, st.binary(max_size=300)).filter(bool)
cuts = st.lists(st.integers(0, 6000), max_size=12)


def deframe(stream, cuts=()):
    edges = [0, *sorted(cut % (len(stream) + 1) for cut in cuts), len(stream)]
    deframer = KissDeframer()
    found = [item for a, b in pairwise(edges) for item in deframer.feed(stream[a:b])]
    return found + deframer.finish()


def test_a_frame_is_spelt_as_the_protocol_says():
    assert encode_frame(b"a\xc0\xdb\xdc").hex(" ") == "c0 00 61 db dc db dd dc c0"


@given(st.lists(payloads, max_size=5), cuts)
def test_payloads_come_back_however_the_stream_is_cut(sent, cuts):
    assert deframe(b"".join(map(encode_frame, sent)), cuts) == sent


@given(st.lists(st.one_of(awkward, st.just(b"x" * 2500)), max_size=6).map(b"".join), cuts, payloads)
def test_junk_reads_the_same_in_any_chunks_and_spares_the_next_frame(junk, cuts, payload):
    stream = junk + encode_frame(payload)
    assert deframe(stream, cuts) == deframe(stream)
    assert deframe(stream)[-1] == payload


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (b"\xc0\xc0\xc0\x00a\xc0\x00b\xc0\xc0", [b"a", b"b"]),
        (b"\xc0\x01\x32\xc0\x02\xdb\xdc\xc0\x03\x0a\xc0\x04\x01\xc0\x15\x01\xc0\x06TNC:\xc0\xff\xc0", []),
        (b"KISS ON\r\xc0\x00a\xc0", [Fault.UNFRAMED, b"a"]),
        (b"\xc0\x00\xc0", [Fault.EMPTY]),
        (b"\xc0\x00a\xdbb\xc0", [Fault.BROKEN_ESCAPE]),
        (b"\xc0\x00a\xdb\xc0\x00b\xc0", [Fault.BROKEN_ESCAPE, b"b"]),
        (b"\xc0\x00\xdb\xdb\xdd\xc0", [Fault.BROKEN_ESCAPE]),
        (b"\xc0\x10a\xc0\xdb\xdca\xc0", [Fault.OTHER_PORT] * 2),
        (b"\xc0\x0c\x00\x01a\xc0", [Fault.UNKNOWN_COMMAND]),
        (b"\xc0\x00half", [Fault.UNFINISHED]),
    ],
)
def test_only_sound_data_frames_become_payloads(stream, expected):
    assert deframe(stream) == expected


@pytest.mark.parametrize("byte", [b"a", b"\xc0"])
def test_the_limit_is_on_the_payload_not_its_escapes(byte):
    assert deframe(encode_frame(byte * 2048) + encode_frame(byte * 2049)) == [byte * 2048, Fault.TOO_LONG]


def test_an_endless_frame_is_refused_at_once_and_not_kept():
    deframer, chunk = KissDeframer(), b"x" * 8192
    assert deframer.feed(b"\xc0\x00" + chunk) == [Fault.TOO_LONG]
    tracemalloc.start()
    try:
        assert not any(deframer.feed(chunk) for _ in range(2000))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
    assert deframer.feed(encode_frame(b"next")) == [b"next"]
