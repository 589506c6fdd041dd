"""IP over several hops: real interfaces, routes and daemons, on links with no waveform."""

import contextlib

from emulation import TIMEOUT, until
from ip_line import line
from ip_ping import ping
from namespaces import INTERFACE


def pings(source, target, count, *options):
    return source.run("ping", "-n", "-i", 0.2, "-c", count, "-W", 10, *options, target).count("bytes from")


def test_a_relay_with_linuxs_default_settings_sends_no_redirect_that_cuts_the_ends_apart():
    with line(3) as (_, near, relay, far):
        near.ip(f"route add {far.ipv4} via {relay.ipv4}")
        far.ip(f"route add {near.ipv4} via {relay.ipv4}")
        assert pings(near, far.ipv4, 6) == 6
        assert relay.counter("IcmpOutRedirects") > 0 == near.counter("IcmpInRedirects")


def test_a_route_that_a_source_rule_chooses_names_its_gateway():
    with line(4) as (_, wrong, near, relay, far):
        near.ip(
            "address add 10.79.0.1/32 dev lo",
            f"route add {far.ipv4} via {wrong.ipv4}",
            "rule add from 10.79.0.1 table 7",
            f"route add {far.ipv4} via {relay.ipv4} table 7",
        )
        relay.ip(f"route add 10.79.0.1 via {near.ipv4}")
        far.ip(f"route add 10.79.0.1 via {relay.ipv4}")
        assert pings(near, far.ipv4, 2, "-I", "10.79.0.1") == 2


def test_babeld_finds_a_route_over_three_hops(tmp_path):
    with line(4) as (_, *hosts):
        for host in hosts:
            files = ("-I", tmp_path / f"{host.address}.pid", "-S", tmp_path / f"{host.address}.state")
            host.start("babeld", "-c", "/dev/null", *files, "-h", 0.5, "-w", INTERFACE)
        near, far = hosts[0], hosts[-1]
        until(lambda: hosts[1].ipv4 in near.ip(f"route show {far.ipv4}"))
        until(lambda: hosts[2].ipv4 in far.ip(f"route show {near.ipv4}"))
        assert "ttl=62" in ping(near, far.ipv4)
        assert "ttl=62" in ping(near, far.ipv6)


def test_multicast_is_flooded_once_to_each_and_a_link_local_group_is_not():
    with line(4, hops=3) as (_, *hosts):
        sender, *members = (host.join("239.77.0.1", 5004) for host in hosts)
        local, near, *beyond = (host.join("224.0.0.77", 5005) for host in hosts)
        local.sendto(b"local", ("224.0.0.77", 5005))
        for number in range(3):
            sender.sendto(b"%d" % number, ("239.77.0.1", 5004))
        for member in members:
            assert sorted(member.recv(9) for _ in range(3)) == [b"0", b"1", b"2"]
        assert near.recv(9) == b"local"
        assert not any(map(has_more, members + beyond))


def has_more(member):
    member.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        return bool(member.recv(9))
    return False


def test_with_confirm_unicast_does_not_see_the_airs_losses():
    with line(2, loss=0.04) as (air, one, two):
        ping(one, two.ipv4)  # Now each knows the other's radio.
        ping(one, two.ipv4)
        listener, sender = two.socket(), one.socket()
        listener.bind(("", 5004))
        listener.settimeout(TIMEOUT / 4)
        for first in range(0, 300, 100):
            for number in range(first, first + 100):
                sender.sendto(b"%d" % number, (two.ipv4, 5004))
            assert sorted(int(listener.recv(9)) for _ in range(100)) == list(range(first, first + 100))
        air.expect("^lost")
