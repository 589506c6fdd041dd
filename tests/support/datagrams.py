"""IP datagrams made by hand."""

import socket
import struct

from rodd.host.ip import Datagram

ONE, TWO = socket.inet_aton("10.77.0.1"), socket.inet_aton("10.77.0.2")


def udp4(port=1, size=100, fill=0, fragment=0):
    header = struct.pack("!BxH2xHBB2x4s4sHH", 0x45, size, fragment, 64, 17, ONE, TWO, port, 9)
    return Datagram.parse(header.ljust(size, bytes([fill])))
