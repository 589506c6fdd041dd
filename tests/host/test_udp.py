"""`--udp-in` and `--udp-out`, on loopback sockets and a radio that only keeps what it is given."""

import contextlib

import click
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from console_helpers import Pipe, Radio, UdpProgram, packet, wait_for
from rodd import InputError, Node
from rodd.console import FrontEnd
from rodd.host import udp
from rodd.host.sockets import LOOPBACK, Endpoint, parse_endpoint
from rodd.host.station import LinkStation
from rodd_cli.link_options import link_options
from rodd_cli.port_options import check_ports, port_options

FREE = Endpoint(LOOPBACK, 0)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def stderr(stack):
    return stack.enter_context(contextlib.closing(Pipe()))


@pytest.fixture
def front_end(stderr):
    return lambda *radios, **ports: FrontEnd(
        radios, chat=False, streams=(0, stderr.into, stderr.into), **ports
    )


def test_a_datagram_is_a_packet_both_ways_and_only_udp_out_is_written_to(front_end, stack):
    radio, (sender, reader, stranger) = Radio(), (stack.enter_context(UdpProgram()) for _ in range(3))
    with front_end(radio, udp_in=FREE, udp_out=reader.address) as front:
        payloads = [bytes([number]) * 40 for number in range(50)]
        for payload in payloads:
            sender.sendto(payload, front.udp[0].inward)
        wait_for(lambda: radio.sent == payloads)
        front.deliver(0, packet(b"\0from the air\n"))
        data, ours = reader.recvfrom(4096)
        stranger.sendto(b"not from the reader", ours)
        reader.sendto(b"an answer", ours)
        wait_for(lambda: len(radio.sent) > len(payloads))
    assert (data, radio.sent[50:], sender.unread()) == (b"\0from the air\n", [b"an answer"], [])


def test_udp_in_alone_answers_the_latest_senders_of_each_radio(front_end, stack, monkeypatch):
    monkeypatch.setattr(udp, "MAX_SENDERS", 2)
    radios, (first, second, third, other) = (
        (Radio(1), Radio(2)),
        (stack.enter_context(UdpProgram()) for _ in range(4)),
    )
    with front_end(*radios, udp_in=FREE) as front:
        for program, data, index in ((first, b"1", 0), (second, b"", 0), (third, b"3", 0), (other, b"4", 1)):
            program.sendto(data, front.udp[index].inward)
        wait_for(lambda: [radio.sent for radio in radios] == [[b"1", b"3"], [b"4"]])
        front.deliver(0, packet(b"news"))
        assert second.recv(99) == third.recv(99) == b"news"
        monkeypatch.setattr(udp, "SENDER_SECONDS", 0)
        front.deliver(0, packet(b"too late"))
    assert [one.unread() for one in (first, second, third, other)] == [[]] * 4


def test_what_cannot_be_sent_is_counted_and_told_once(front_end, stack, stderr):
    node, program = Node(1), stack.enter_context(UdpProgram())
    with front_end(LinkStation(node.link, node.status), udp_in=FREE) as front:
        dropped = front.udp[0].dropped
        for count, size in enumerate([2049, 9000, *[2048] * 20], 1):
            program.sendto(bytes(size), front.udp[0].inward)
            wait_for(lambda count=count: node.queued + dropped.total() == count)
    assert dropped["refused"] == 2 < dropped["queue_full"] and stderr.text().count("dropped a datagram") == 2
    assert f"datagrams dropped: {dropped['queue_full']} queue full, 2 refused" in stderr.text()
    assert f"waiting to be sent: {node.queued}" in stderr.text()


def test_with_publish_the_newest_datagram_waits_whichever_socket_sent_it(front_end, stack, stderr):
    node = Node(1)
    with front_end(LinkStation(node.link, node.status, publish=True), udp_in=FREE) as front:
        for number in range(5):
            stack.enter_context(UdpProgram()).sendto(b"%d" % number, front.udp[0].inward)
        wait_for(lambda: node.status().replaced == 4)
    assert node.queued == 1 and node.link.pull(0).data == b"4" and "never sent: 4 replaced" in stderr.text()


def test_a_reader_that_starts_late_is_missed_once_and_then_served(front_end, stack, stderr):
    with UdpProgram() as early:
        address = early.address
    with front_end(Radio(), udp_out=address) as front:
        for _ in range(5):
            front.deliver(0, packet(b"lost"))
        stderr.expect("nothing is listening there")
        reader = stack.enter_context(UdpProgram(address.port))
        wait_for(lambda: front.deliver(0, packet(b"found")) or b"found" in reader.unread())
    assert stderr.text().count("nothing is listening") == 1


def test_a_taken_port_and_a_loop_are_refused(front_end):
    with UdpProgram() as taken, pytest.raises(InputError, match="check --udp-in"):
        address = taken.address
        front_end(Radio(), udp_in=address).__enter__()
    with pytest.raises(InputError, match="our own --udp-in"):
        front_end(Radio(), udp_in=address, udp_out=address).__enter__()
    UdpProgram(address.port).close()  # The refusal let the port go.


@given(
    st.text("0123456789:.[]lo ²", max_size=24)
    | st.builds("{}:{}".format, st.ip_addresses(v=4), st.integers(0, 70_000))
)
def test_an_endpoint_is_refused_or_reads_back_the_same(text):
    with contextlib.suppress(InputError):
        where = parse_endpoint(text)
        assert parse_endpoint(str(where)) == where and 0 <= where.port < 65_536


@pytest.mark.parametrize(
    ("arguments", "status", "output"),
    [
        ("--udp-in 5000 --udp-out [::1]:6000", 0, "127.0.0.1:5000 [::1]:6000"),
        ("--udp-out localhost:14550 --mavlink --lifetime 2", 0, "None 127.0.0.1:14550"),
        ("--udp-in 70000", 2, "65535"),
        ("--udp-out 0", 2, "not 0"),
        ("--udp-out ground:14550", 2, "give an IP address"),
        ("--mavlink", 2, "needs --udp-in or --udp-out"),
        ("--mavlink --udp-in 0 --publish", 2, "leave out --publish"),
        ("--publish --confirm", 2, "--publish or --confirm"),
        ("--lifetime 0", 2, "--lifetime"),
    ],
)
def test_options(arguments, status, output):
    def show(ports, sending, **_):
        check_ports(ports, sending)
        print(ports["udp_in"], ports["udp_out"])

    result = CliRunner().invoke(click.command()(link_options(port_options(show))), arguments.split())
    assert result.exit_code == status and output in result.output
