"""The radios under test, and nodes running on them. Time is counted in samples received."""

import contextlib
import functools
import time
from dataclasses import dataclass

from rodd.node import Node
from rodd.radio.live import LiveNode
from rodd.radio.pluto.device import PlutoSettings

LOCK_SECONDS = 10.0

_PAYLOAD_BYTES = 16
_QUEUE_DEPTH = 3


@dataclass(frozen=True)
class Rig:
    radios: list[PlutoSettings]
    watch: float
    packets: int
    attenuation_step: float
    soak: float
    virtual: int


class Station:
    """A live node that remembers what it sent and heard."""

    def __init__(self, address, settings):
        self.address = address
        self.sent, self.heard, self.notices = [], [], []
        new_node = functools.partial(Node, address, None, settings.sample_rate, settings.carrier)
        self.live = LiveNode(settings, new_node)
        self.status = self.live.status

    def keep_sending(self, total=float("inf")):
        while len(self.sent) < total and self.status().queued < _QUEUE_DEPTH:
            self.sent.append(f"{self.address}:{len(self.sent)}".encode().ljust(_PAYLOAD_BYTES, b"."))
            self.live.send(self.sent[-1])

    def heard_from(self, sender):
        return [packet for packet in self.heard if packet.source == sender.address]

    def knows(self, others):
        status = self.status()
        wanted = {other.address for other in others} - {self.address}
        return status.locked and wanted <= {neighbor.address for neighbor in status.neighbors}


@contextlib.contextmanager
def stations(radios, section):
    """A running Station on each radio, numbered from 1. Whatever they complain of goes in the report."""
    started = [Station(address, settings) for address, settings in enumerate(radios, 1)]
    with contextlib.ExitStack() as running:
        for station in started:
            running.enter_context(station.live).start(station.heard.append, station.notices.append)
        try:
            yield started
        finally:
            for station in started:
                for message in (*station.notices, *station.status().warnings):
                    section.note(f"radio {station.address} said", message)


def ticks(group, seconds):
    """Yields the air time gone, many times a second, until `seconds` of it have passed on every radio."""
    starts = [station.live.air_time for station in group]
    gone = 0.0
    while gone < seconds:
        time.sleep(0.02)
        for station in group:
            if station.live.failure:
                raise station.live.failure
            assert station.live.connected, f"lost the radio at {station.live.settings.uri}"
        gone = min(station.live.air_time - start for station, start in zip(group, starts, strict=True))
        yield gone


def wait(group, seconds, condition=lambda: False):
    """The air time after which the condition held, or None if it never did."""
    return next((gone for gone in ticks(group, seconds) if condition()), None)


def wait_for_lock(group):
    taken = wait(group, LOCK_SECONDS, lambda: all(station.knows(group) for station in group))
    states = ", ".join(f"radio {station.address} is {station.status().state}" for station in group)
    assert taken is not None, f"no lock in {LOCK_SECONDS:g} s: {states}"
    return taken


def wait_for_echo(station):
    taken = wait([station], LOCK_SECONDS, lambda: station.status().echo_offset is not None)
    assert taken is not None, (
        "no echo: raise --tx-gain or --rx-gain, or couple the radio's ports more closely"
    )
    return taken
