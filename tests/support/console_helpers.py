"""Pipes, and a radio that only keeps what it is given."""

import os
import select
import socket
import time

from rodd import Packet, QueueFullError
from rodd.host.sockets import LOOPBACK, Endpoint
from rodd.receive.status import Status

PATIENCE = 60


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return result


def packet(payload, source=7):
    return Packet(source, payload, 20.0, 0.0, 0)


class Radio:
    def __init__(self, address=1, room=10**9):
        self.address, self.room, self.wait = address, room, 0
        self.sent, self.refused, self.warnings, self.polls = [], 0, (), 0

    def wait_of(self, flow):
        return self.wait

    def send(self, payload, flow):
        if len(payload) > self.room:
            self.refused += 1
            raise QueueFullError("full")
        self.room -= len(payload)
        self.sent.append(payload)

    def status(self):
        self.polls += 1
        return Status("locked", warnings=self.warnings)


class Pipe:
    def __init__(self, ends=None):
        self.out, self.into = ends or os.pipe()
        self._open, self._data = {self.out, self.into}, b""

    def text(self):
        while select.select([self.out], [], [], 0)[0]:
            self._data += os.read(self.out, 65536)
        return self._data.decode(errors="replace")

    def expect(self, text):
        wait_for(lambda: text in self.text())

    def close(self, *ends):
        for end in ends or tuple(self._open):
            self._open.remove(end)
            os.close(end)


class UdpProgram(socket.socket):
    """A program's UDP socket on loopback."""

    def __init__(self, port=0):
        super().__init__(type=socket.SOCK_DGRAM)
        self.bind((LOOPBACK, port))
        self.settimeout(PATIENCE)
        self.address = Endpoint(*self.getsockname())

    def unread(self):
        found = []
        while select.select([self], [], [], 0)[0]:
            found.append(self.recv(65536))
        return found
