"""Interfaces radio1, radio2 ... in a line, joined by links with no waveform, in real time.

python tun_air.py COUNT HOPS LOSS
"""

import contextlib
import sys
import time

from link_air import STEP, Air, chain
from rodd.host.tun.device import TunDevice
from rodd.host.tun.tunnel import Tunnel

if __name__ == "__main__":
    count, hops, loss = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
    air = Air(chain(count), loss, pace=60_000, hops=hops)
    with contextlib.ExitStack() as stack:
        tunnels = {
            address: stack.enter_context(
                Tunnel(stack.enter_context(TunDevice(f"radio{address}")), link, print, confirm=loss > 0)
            )
            for address, link in air.links.items()
        }
        air.run(8)
        print("ready", flush=True)
        while True:
            time.sleep(STEP / 2)  # Twice as fast as the air, to keep the tests short.
            air.run(STEP)
            for address, tunnel in tunnels.items():
                for _, packet in air.packets.pop(address, ()):
                    tunnel.deliver(packet)
            if air.lost:
                print("lost", air.lost.total(), flush=True)
                air.lost.clear()
