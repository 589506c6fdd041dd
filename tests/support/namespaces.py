"""Computers for `rodd node --tun`: each is a network namespace that ends with the process that holds it.

with Emulation() as emulator, Host(1, emulator.uris[0]) as one, Host(2, emulator.uris[1]) as two:
    lock(one, two)
    one.run("ping", "-c", 1, two.ipv4)

Without root each is in a user namespace too, which gives it the privileges that it needs.
"""

import contextlib
import json
import math
import os
import socket
import subprocess
import sys
import threading
import time

from emulation import RODD, TIMEOUT, Command

INTERFACE = "rodd0"
UNPRIVILEGED = ("setpriv", "--bounding-set", "-net_admin,-sys_admin", "--inh-caps", "-all")
FORWARD = "echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding"
_AS_USER = os.geteuid() != 0
_HOLD = "import sys; print('ready', flush=True); sys.stdin.read()"
_HAND_OUT_SOCKET = """
import socket, sys
made = socket.socket(*map(int, sys.argv[1:]))
socket.send_fds(socket.socket(fileno=0), [b"."], [made.fileno()])
"""


class Namespace(contextlib.ExitStack):
    """An interface can be moved to it from its `parent`."""

    def __init__(self, parent=None):
        super().__init__()
        user = ("--user", "--map-root-user") if _AS_USER and not parent else ()
        holder = (*(parent.prefix if parent else ()), "unshare", *user, "--net", sys.executable, "-Sc", _HOLD)
        self._holder = self.enter_context(Command(*holder))
        try:
            self._holder.expect("^ready$")
        except AssertionError:
            raise AssertionError(
                "cannot make a network namespace: run as root, or allow user namespaces (docs/ip.md)\n"
                + self._holder.output
            ) from None
        self.pid = self._holder.process.pid
        user = ("--user", "--preserve-credentials") if _AS_USER else ()
        self.prefix = ("nsenter", "--target", str(self.pid), *user, "--net")
        self.ip("link set lo up")

    def start(self, *command):
        return self.enter_context(Command(*self.prefix, *command))

    def run(self, *command, **options):
        """Its output. It must succeed."""
        words = [*self.prefix, *map(str, command)]
        result = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT, **options)
        assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
        return result.stdout

    def ip(self, *lines):
        return self.run("ip", "-batch", "-", input="\n".join(lines))

    def counter(self, name):
        return json.loads(self.run("nstat", "--ignore", "--noupdate", "--zeros", "--json", name))["kernel"][
            name
        ]

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_DGRAM):
        """One that belongs to this namespace, for use from outside it."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self.run(sys.executable, "-Sc", _HAND_OUT_SOCKET, int(family), int(kind), stdin=theirs)
            made = self.enter_context(socket.socket(fileno=socket.recv_fds(ours, 1, 1)[1][0]))
        made.settimeout(TIMEOUT)
        return made

    def reach(self, uri):
        """Let an emulated radio's URI work in here too, as if it were plugged in."""
        address = "127.0.0.1", int(uri.rpartition(":")[2])
        listener = self.socket(kind=socket.SOCK_STREAM)
        listener.bind(address)
        listener.listen()
        listener.settimeout(None)
        self.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=_relay, args=(listener, address), daemon=True).start()


class Computer(Namespace):
    """Its radio's interface gets the addresses `ipv4` and `ipv6`."""

    def __init__(self, address, parent=None):
        super().__init__(parent)
        self.address, self.ipv4, self.ipv6 = address, f"10.77.0.{address}", f"fd77::{address}"

    def node_command(self, uri):
        return *RODD, "node", "--uri", uri, "--freq", "915M", "--profile", "wide", "--address", self.address

    def take_interface(self, site):
        site.ip(f"link set radio{self.address} netns {self.pid}")
        self.ip(f"link set radio{self.address} name {INTERFACE}", f"link set {INTERFACE} up")

    def add_addresses(self):
        self.ip(*(f"address add {own} dev {INTERFACE}" for own in (f"{self.ipv4}/24", f"{self.ipv6}/64")))

    def join(self, group, port):
        """A UDP socket that sends to this IPv4 multicast group by radio, and hears the others in it."""
        member, own = self.socket(), socket.inet_aton(self.ipv4)
        member.bind(("", port))
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + own)
        member.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, own)
        member.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        return member


class Host(Computer):
    """Its node runs inside it, and reaches the emulator through a relay."""

    def __init__(self, address, uri, *options, privileged=True):
        super().__init__(address)
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.reach(uri)
            if not privileged:
                self.ip(f"tuntap add {INTERFACE} mode tun user 0", f"link set {INTERFACE} up")
            prefix = () if privileged else UNPRIVILEGED
            self.node = self.start(*prefix, *self.node_command(uri), "--tun", INTERFACE, *options)
            on_failure.pop_all()


class MovedHost(Computer):
    """Its node runs in `site`, beside the emulator, and only the interface is moved: no relay takes CPU."""

    def __init__(self, site, address, uri, *options):
        super().__init__(address, site)
        self.node = site.start(*self.node_command(uri), "--tun", f"radio{address}", *options)
        self._site = site

    def add_addresses(self):
        self.take_interface(self._site)
        super().add_addresses()


def lock(*hosts, reach=math.inf):
    """Wait until each one's chat reaches all whose addresses are within `reach` of its own."""

    def has_heard_all(host):
        assert host.node.process.poll() is None, host.node.output
        others = (other for other in hosts if 0 < abs(other.address - host.address) <= reach)
        return all(f"{other.address}: hello" in host.node.lines for other in others)

    for host in hosts:
        host.node.expect("^locked")
        host.add_addresses()
    for _ in range(2 * TIMEOUT):
        if all(map(has_heard_all, hosts)):
            return
        for host in hosts:
            host.node.type("hello")
        time.sleep(0.5)
    raise AssertionError("\n\n".join(host.node.output for host in hosts))


def _relay(listener, address):
    with contextlib.suppress(OSError):
        while True:
            threading.Thread(target=_join, args=(listener.accept()[0], address), daemon=True).start()


def _join(inside, address):
    with contextlib.suppress(OSError), inside, socket.create_connection(address) as outside:
        back = threading.Thread(target=_copy, args=(outside, inside), daemon=True)
        back.start()
        _copy(inside, outside)
        back.join()


def _copy(source, sink):
    room = memoryview(bytearray(1 << 18))
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while count := source.recv_into(room):
            sink.sendall(room[:count])
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)
