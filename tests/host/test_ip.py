"""IP's packets, with no interface."""

import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from datagrams import ONE, TWO, udp4
from link_helpers import lone_link
from rodd.host.ip import MAX_DATAGRAM, Datagram, Gatherer, unwrap, wrap
from rodd.link.packets import check_payload

SIX_ONE, SIX_TWO = (socket.inet_pton(socket.AF_INET6, f"fd77::{n}") for n in (1, 2))


def udp6(port=1, size=100):
    header = struct.pack("!B3xHBB16s16sHH", 0x60, size - 40, 17, 64, SIX_ONE, SIX_TWO, port, 9)
    return Datagram.parse(header.ljust(size, b"\0"))


@pytest.mark.parametrize(("make", "destination"), [(udp4, TWO), (udp6, SIX_TWO)])
@pytest.mark.parametrize(("gateway", "mark"), [(b"", b"\xf8"), (ONE, b"\xf9"), (SIX_ONE, b"\xfa")])
def test_a_packet_is_a_mark_the_gateway_and_the_datagram(make, destination, gateway, mark):
    datagram = make(size=MAX_DATAGRAM)
    payload = check_payload(wrap(datagram, gateway))
    assert payload == mark + gateway + datagram.data
    assert unwrap(payload) == (datagram, gateway) and datagram.destination == destination
    assert unwrap(payload[:-1]) is unwrap(payload + b"\0") is unwrap(datagram.data) is None


@given(
    st.sampled_from([b"", b"\xf8\x45\0\0\x18", b"\xf8\x60\0\0\0\0\0", b"\xf9", b"\xfa"]),
    st.binary(max_size=60),
)
def test_any_payload_is_either_not_ip_or_comes_back_whole(start, rest):
    for length in range(len(rest) + 1):
        payload = start + rest[:length]
        assert (found := unwrap(payload)) is None or wrap(*found) == payload


def test_flows_differ_by_port_but_a_datagrams_fragments_are_one():
    assert udp4(1).flow == udp4(1, 200).flow != udp4(2).flow
    assert udp6(1).flow == udp6(1, 200).flow != udp6(2).flow
    assert udp4(1, fragment=0x2000).flow == udp4(2, fragment=185).flow


def fragment6(offset, more):
    header = struct.pack("!B3xHBB16s16sBxHI", 0x60, 8 + 80, 44, 64, SIX_ONE, SIX_TWO, 17, offset | more, 5)
    return Datagram.parse(header + bytes(80))


FRAGMENTS = (
    [udp4(fragment=place) for place in (0x2000, 0x2000 + 10, 20)],
    [fragment6(0, 1), fragment6(80, 1), fragment6(160, 0)],
)


@given(st.sampled_from(FRAGMENTS).flatmap(st.permutations))
def test_fragments_in_any_order_wait_for_the_last_to_come(parts):
    gatherer = Gatherer()
    assert [gatherer.add(part, 0) for part in (parts[0], *parts)] == [[], [], [], parts]


def test_fragments_whose_datagram_never_ends_are_dropped():
    gatherer, (first, *rest) = Gatherer(), FRAGMENTS[0]
    assert not gatherer.add(first, 0) + gatherer.add(rest[0], 3) + gatherer.add(rest[1], 3)
    assert gatherer.dropped == 1


def tcp(acknowledged, flags=0x10, options=b"\x01\x01\x08\x0a" + bytes(8), data=b""):
    segment = struct.pack("!HHIIBB6x", 1, 9, 0, acknowledged, 4 * (20 + len(options)), flags) + options + data
    return Datagram.parse(struct.pack("!BxH4xBB2x4s4s", 0x45, 20 + len(segment), 64, 6, ONE, TWO) + segment)


def test_only_a_bare_acknowledgement_is_outdated_and_only_by_a_later_one():
    assert tcp(9).outdates(wrap(tcp(8))) and tcp(3, options=b"").outdates(wrap(tcp(2**32 - 5), ONE))
    selective = b"\x01\x01\x05\x0a" + bytes(8)
    for kept in (tcp(9), tcp(10), tcp(8, data=b"x"), tcp(8, flags=0x11), tcp(8, options=selective), udp4()):
        assert not tcp(9).outdates(wrap(kept))
    assert [one.needs_order for one in (tcp(1, data=b"x"), tcp(1), udp4())] == [True, False, False]


def test_acknowledgements_that_wait_together_go_as_one():
    link = lone_link()
    for datagram in (tcp(1), tcp(2), tcp(3), tcp(3), udp4()):
        link.offer([wrap(datagram)], datagram.flow, outdates=datagram.outdates)
    sent = [packet.data for packet in iter(lambda: link.pull(0), None)]
    assert sent == [wrap(tcp(3)), wrap(tcp(3)), wrap(udp4())]
