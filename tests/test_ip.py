"""IP's packets and its queue, with no interface."""

import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rodd.host.ip import MAX_DATAGRAM, Datagram, unwrap, wrap
from rodd.host.ip_queue import MOST_BYTES, STALE_SECONDS, WAIT_SECONDS, FairQueue
from rodd.link.packets import check_payload

ONE, TWO = socket.inet_aton("10.77.0.1"), socket.inet_aton("10.77.0.2")
SIX_ONE, SIX_TWO = (socket.inet_pton(socket.AF_INET6, f"fd77::{n}") for n in (1, 2))


def udp4(port=1, size=100, fill=0, fragment=0):
    header = struct.pack("!BxH2xHBB2x4s4sHH", 0x45, size, fragment, 64, 17, ONE, TWO, port, 9)
    return Datagram.parse(header.ljust(size, bytes([fill])))


def udp6(port=1, size=100):
    header = struct.pack("!B3xHBB16s16sHH", 0x60, size - 40, 17, 64, SIX_ONE, SIX_TWO, port, 9)
    return Datagram.parse(header.ljust(size, b"\0"))


def filled(datagrams, now=0):
    queue = FairQueue()
    for datagram in datagrams:
        queue.put(datagram, now)
    return queue


def drain(queue):
    taken = []
    while queue.size:
        taken.append(queue.take())
    return taken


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


def test_a_ping_does_not_wait_behind_a_download():
    queue = filled([udp4(1, 1500)] * 10)
    queue.take()
    queue.put(ping := udp4(2), 0)
    assert queue.take() == ping


def test_flows_share_by_bytes_and_each_keeps_its_order():
    large, small = [udp4(1, 1500, n) for n in range(10)], [udp4(2, 150, n) for n in range(100)]
    taken = drain(filled(large + small))
    assert [one for one in taken if one in large] == large and [one for one in taken if one in small] == small
    assert sum(one in large for one in taken[:55]) == 5


def test_a_flow_gains_no_turns_by_never_having_two_waiting():
    queue, taken = filled([udp4(1, 1000)] * 20), []
    queue.take()
    for _ in range(12):
        if not taken or taken[-1] == udp4(2, 1000):
            queue.put(udp4(2, 1000), 0)
        taken.append(queue.take())
        queue.trim(0)
    assert taken.count(udp4(2, 1000)) in (6, 7)


def test_a_burst_is_kept_until_it_has_waited_and_then_the_largest_flow_loses_its_oldest():
    ping, download = udp4(2), [udp4(1, 1000, n) for n in range(10)]
    queue = filled([ping, *download])
    queue.trim(WAIT_SECONDS - 0.1)
    assert not queue.dropped
    queue.trim(WAIT_SECONDS + 0.1)
    assert (drain(queue), queue.dropped) == ([ping, *download[5:]], 5)


def test_a_flood_cannot_fill_the_memory():
    queue = filled([udp4(1, 1000)] * 500)
    queue.trim(0)
    assert queue.size == MOST_BYTES


def test_what_has_waited_too_long_is_dropped():
    queue = filled([udp4(1)], now=0)
    queue.put(fresh := udp4(1, fill=1), 1)
    queue.trim(STALE_SECONDS + 0.5)
    assert drain(queue) == [fresh]
