"""Whatever arrives on a port is either understood or refused with a reason."""

import contextlib

import numpy as np
import pmt
import pytest
from gnuradio.rodd import _pmts
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from rodd import InputError, Profile
from rodd.air.clock import Clock
from rodd.air.control import Mode, Plan, Sent
from rodd.air.layout import layout_of
from rodd.receive.status import Neighbor, Status
from rodd.receive.superframe import Superframe
from rodd.receive.tracking import SuperframeDecoder

LAYOUT = layout_of(Profile.parse("bench"))
SHAPE = LAYOUT.frames, LAYOUT.profile.slots
ONE = np.ones(1)
SUPERFRAME = Superframe(
    48,
    1e6,
    np.ones(SHAPE, complex),
    np.zeros(SHAPE, bool),
    np.array([2]),
    ONE + 0j,
    ONE,
    0 * ONE,
    ONE,
    ONE,
    ONE,
    ONE,
    ONE > 0,
    ONE > 0,
)
PLAN = Plan(Mode.DATA, Clock(3, 12.5, 0.01, 1e-5), 2, 3, 2**32 - 1)
SENT = Sent(PLAN.clock, np.full(LAYOUT.slots, -1, np.int8), np.full(LAYOUT.frames, -1))

vectors = arrays.arrays(st.sampled_from(["u1", "i1", "i8", "f8", "c8"]), st.integers(0, 3))
leaves = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text("ab", max_size=2) | vectors
keys = st.sampled_from(["mode", "clock", "neighbors", "warnings", "state", "addresses", "source", "x"])
values = st.recursive(leaves, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner))
messages = st.recursive(
    values.map(_pmts.encode), lambda inner: st.builds(pmt.cons, inner, inner), max_leaves=3
)


@settings(max_examples=100)
@given(messages)
def test_any_pmt_is_read_or_refused(message):
    for read in (
        _pmts.read_plan,
        _pmts.read_status,
        _pmts.read_packet,
        _pmts.read_messages,
        _pmts.read_bytes_or_text,
    ):
        with contextlib.suppress(InputError):
            read(message)
    for read in (_pmts.read_sent, _pmts.read_slots):
        with pytest.raises(InputError):
            read(message, LAYOUT)


@given(st.sampled_from(sorted(vars(SUPERFRAME).keys() - {"values"})), leaves)
def test_slots_with_one_odd_field_are_refused_or_decoded(key, value):
    meta, data = _pmts.read_pdu(_pmts.slots_pdu(SUPERFRAME))
    try:
        superframe = _pmts.read_slots(_pmts.pdu({**meta, key: value}, data), LAYOUT)
    except InputError as error:
        assert "address" in str(error) or key in str(error) or "entries" in str(error)
    else:
        with np.errstate(all="ignore"):
            assert SuperframeDecoder().decode(superframe).messages.shape == (1, LAYOUT.frames)


def test_library_objects_survive_the_trip():
    status = Status("locked", (Neighbor(2, 10.0, -3.0, 1j), Neighbor(3, 1.0, 0.0, 1j, 0.5)), ("mind",), 4.5)
    assert _pmts.read_status(_pmts.encode(status)) == (None, status)
    assert _pmts.read_plan(_pmts.encode(PLAN)) == PLAN
    np.testing.assert_equal(vars(_pmts.read_sent(_pmts.encode(SENT), LAYOUT)), vars(SENT))
    np.testing.assert_equal(vars(_pmts.read_slots(_pmts.slots_pdu(SUPERFRAME), LAYOUT)), vars(SUPERFRAME))


def test_gnu_radios_own_reader_takes_every_pdu():
    decoded = SuperframeDecoder().decode(SUPERFRAME)
    for message, length in (
        (_pmts.slots_pdu(SUPERFRAME), np.prod(SHAPE)),
        (_pmts.decoded_pdu(decoded), SHAPE[0]),
    ):
        meta, data = pmt.to_python(message)
        assert (meta["addresses"].tolist(), meta["first_frame"], len(data)) == ([2], 48, length)


def test_gnu_radios_own_reader_takes_a_report():
    assert pmt.to_python(_pmts.encode(SENT))["symbols"].tolist() == SENT.symbols.tolist()


def test_mismatched_profiles_are_named():
    dense = layout_of(Profile.parse("dense"))
    with pytest.raises(InputError, match="profiles match"):
        _pmts.read_slots(_pmts.slots_pdu(SUPERFRAME), dense)
    with pytest.raises(InputError, match="profiles match"):
        _pmts.read_sent(_pmts.encode(SENT), dense)
