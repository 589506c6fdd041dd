"""Computers in a line, joined by links with no waveform."""

import contextlib
import sys
from pathlib import Path

from namespaces import FORWARD, Computer, Namespace


@contextlib.contextmanager
def line(count, hops=1, loss=0):
    with Namespace() as site:
        air = site.start(sys.executable, Path(__file__).with_name("tun_air.py"), count, hops, loss)
        hosts = [site.enter_context(Computer(address, site)) for address in range(1, count + 1)]
        air.expect("^ready")
        for host in hosts:
            host.take_interface(site)
            host.add_addresses()
            host.run("sh", "-c", FORWARD)
        yield air, *hosts
