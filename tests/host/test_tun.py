"""`rodd node --tun`: each node in a network namespace of its own, on emulated radios."""

import contextlib
import json
import re
import socket
import sys

import pytest
from click.testing import CliRunner

from datagrams import udp4
from emulation import RODD, TIMEOUT, Emulation, until
from ip_ping import ping
from link_helpers import lone_link
from namespaces import FORWARD, INTERFACE, UNPRIVILEGED, Host, Namespace, lock
from rodd.errors import InputError
from rodd.host.tun.device import TunDevice
from rodd.host.tun.tunnel import Tunnel
from rodd_cli import node

RADIO = ("--uri", "ip:127.0.0.1:30431", "--freq", "915M", "--address", "1")
NODE = (*RODD, "node", *RADIO)
HOLD_DEVICE = """
from rodd.host.tun.device import TunDevice
with TunDevice("rodd0"): input("held\\n")
"""


def refusal(command):
    assert command.wait() == 1
    [line] = command.lines
    return line


@pytest.fixture(scope="module")
def hosts():
    """Node 1 has no privileges. Host 2 forwards, as any computer with Docker does."""
    with Emulation("--radios", 3, "--ppm", "20,-20,0") as emulator, contextlib.ExitStack() as stack:
        hosts = [
            stack.enter_context(Host(n, uri, privileged=n > 1)) for n, uri in enumerate(emulator.uris, 1)
        ]
        one, two, three = hosts
        two.run("sh", "-c", FORWARD)
        lock(*hosts)
        yield hosts

        three.ip(f"link delete {INTERFACE}")
        assert (one.node.stop(), two.node.stop(), three.node.wait()) == (0, 0, 1)
        assert three.node.lines[-1] == f"Error: lost the interface {INTERFACE}: it was deleted"
        assert re.search(r"datagrams sent \d+, received \d+", one.node.output)
        assert INTERFACE in one.run("ip", "link") and INTERFACE not in two.run("ip", "link")
        for host in hosts:
            assert "\\xf8" not in host.node.output, "datagrams were printed as chat"
            assert "cannot read the routes" not in host.node.output


@pytest.mark.parametrize("name", ["", "a" * 16, "a/b", "two words", "..", "rodd%d", "ü"])
def test_a_name_that_linux_would_refuse_or_change(name):
    with pytest.raises(InputError, match="such as rodd0"):
        TunDevice(name)


class Wire:
    """Stands in for the device."""

    name = INTERFACE

    def __init__(self, end):
        self.fileno, self._end = end.fileno, end

    def read(self):
        with contextlib.suppress(BlockingIOError):
            return self._end.recv(4096, socket.MSG_DONTWAIT)

    def netlink(self):
        raise PermissionError(1, "Operation not permitted")


def test_fragments_are_queued_together_and_routes_that_cannot_be_read_are_named_once():
    link, notices = lone_link(), []
    computer, end = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with computer, end, Tunnel(Wire(end), link, notices.append) as tunnel:
        for datagram in (udp4(size=820, fragment=0x2000), udp4(fill=1)):
            computer.send(datagram.data)
        until(lambda: tunnel.summary().endswith("sent 1, received 0, dropped 0"))
        assert link.queued == 1
        computer.send(udp4(fragment=100).data)
        until(lambda: link.queued == 3)
    assert len(notices) == 1 and "cannot read the routes" in notices[0]


def test_without_the_privilege_one_line_says_so_before_the_radio_is_touched():
    # Nothing listens in a new namespace, so the radio's error would come instead.
    with Namespace() as computer:
        line = refusal(computer.start(*UNPRIVILEGED, *NODE, "--tun", "rodd0"))
    assert "needs CAP_NET_ADMIN" in line and "sudo ip tuntap add rodd0 mode tun user $USER" in line


def test_the_transmit_latency_reaches_the_radios_settings(monkeypatch):
    monkeypatch.delattr(node, "StopSignals")  # so that it can get no further, whatever happens
    result = CliRunner().invoke(node.command, [*RADIO, "--tx-latency", "5"])
    assert "transmit latency in seconds must be" in str(result.exception)


def test_a_name_that_is_taken_is_refused():
    with Namespace() as computer:
        computer.start(sys.executable, "-c", HOLD_DEVICE).expect("^held")
        assert "another program is using" in refusal(computer.start(*NODE, "--tun", "rodd0"))
        assert "not a plain TUN interface" in refusal(computer.start(*NODE, "--tun", "lo"))


def test_ping_on_ipv4_and_ipv6_and_nobody_repeats_what_it_overhears(hosts):
    one, two, three = hosts
    link_local = re.search(r"fe80:[\w:]+", three.run("ip", "address", "show", INTERFACE))[0]
    for target in (three.ipv4, three.ipv6, f"{link_local}%{INTERFACE}"):
        assert f"3008 bytes from {target}" in ping(one, "-s", 3000, target)
    assert two.counter("IpForwDatagrams") == two.counter("Ip6OutForwDatagrams") == 0


def test_broadcast_and_multicast_reach_everyone(hosts):
    port, group = 5004, socket.inet_pton(socket.AF_INET6, "ff02::77")
    fours, sixes = [host.join("239.77.0.1", port) for host in hosts], []
    for host in hosts:
        index = int(host.run("ip", "link", "show", INTERFACE).partition(":")[0])
        sixes.append(member := host.socket(socket.AF_INET6))
        member.bind(("::", port + 1))
        member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group + index.to_bytes(4, "little"))
        member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)
    fours[0].setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    fours[0].setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, INTERFACE.encode())
    targets = [(fours, (name, port)) for name in ("239.77.0.1", "10.77.0.255", "255.255.255.255")]
    for (sender, *receivers), target in (*targets, (sixes, ("ff02::77", port + 1))):
        # Nothing repeats a lost one.
        for _ in range(3):
            sender.sendto(target[0].encode(), target)
        for receiver in receivers:
            while receiver.recv(100) != target[0].encode():
                pass


def test_only_the_gateway_that_a_route_names_passes_a_datagram_on(hosts):
    one, two, three = hosts
    with Namespace(three) as behind:
        three.run("sh", "-c", FORWARD)
        three.ip(
            f"link add wire type veth peer name wire netns {behind.pid}",
            "address add 10.78.0.1/24 dev wire",
            "link set wire up",
        )
        addresses = (f"address add 10.78.0.{n}/24 dev wire" for n in (2, 3, 4))
        behind.ip(*addresses, "link set wire up", "route add default via 10.78.0.1")
        # Host 2 could take them further too, were it asked to.
        two.ip("tuntap add other mode tun", "link set other up", "route add 10.78.0.0/24 dev other")
        for target, via in (("10.78.0.2", three.ipv4), ("10.78.0.3", f"inet6 {three.ipv6}")):
            one.ip(f"route add {target} via {via} dev {INTERFACE}")
            assert "ttl=63" in ping(one, target)
        assert two.counter("IpForwDatagrams") == 0
        two.ip("link delete other")
        one.ip(f"route add 10.78.0.4 dev {INTERFACE}")
        assert "ttl=63" in ping(one, "10.78.0.4")


def test_an_interface_moved_to_another_namespace_follows_the_routes_there(hosts):
    one, _, three = hosts
    with Namespace(three) as other:
        three.ip(f"link set {INTERFACE} netns {other.pid}")
        other.ip(f"address add 10.77.0.33/24 dev {INTERFACE}")
        one.start("ping", "-n", "-c", 1, "-i", 1, "-w", TIMEOUT, "10.77.0.33")
        three.node.expect(f"it is down; run `sudo ip link set {INTERFACE} up`")
        other.ip(f"link set {INTERFACE} up")
        ping(one, "10.77.0.33")
        other.ip(f"link set {INTERFACE} netns {three.pid}")
    three.ip(f"link set {INTERFACE} up")
    three.add_addresses()


def test_iperf3_carries_tcp(hosts):
    one, two, _ = hosts
    two.start("iperf3", "--server", "--one-off", "--forceflush").expect("listening")
    amount = ("--reverse", "--bytes", 12_000, "--length", 4000, "--window", 8000)
    totals = json.loads(one.run("iperf3", "--client", two.ipv4, *amount, "--json"))["end"]
    assert totals["sum_received"]["bytes"] >= 12_000


def test_a_datagram_too_long_for_a_packet_is_explained(hosts):
    two = hosts[1]
    two.ip(f"link set {INTERFACE} mtu 3000")
    two.socket().sendto(bytes(2500), (hosts[0].ipv4, 9))
    two.node.expect("drops datagrams of over 2031 bytes: lower its MTU")
    two.ip(f"link set {INTERFACE} mtu 1500")
