"""From a network's samples to its packets, through a node that only listens."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rodd.air.window import BLOCK
from rodd.capture.recorded_echo import RecordedEcho
from rodd.capture.tuner import Chunks, Tuning
from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.link.link import LinkLayer
from rodd.link.packets import Packet
from rodd.receive.superframe import Superframe
from rodd.wiring import Settings, Wiring


def packets_in(
    chunks: Chunks,
    tuning: Tuning,
    carrier: float,
    own_address: int | None,
    radios: set[int],
    link: LinkLayer,
    algorithm: Algorithm,
    codebook: CodebookMaker | None,
) -> Iterator[tuple[float, Packet]]:
    """Each packet, after the seconds at which it was complete. Every radio heard is added to `radios`."""
    settings = Settings(None, None, tuning.sample_rate, carrier, tuning.profile, False, algorithm, codebook)
    listener = Wiring(
        settings, link, None if own_address is None else RecordedEcho(own_address, tuning.profile)
    )
    for superframe in _superframes(listener, chunks):
        radios.update(superframe.addresses.tolist())
        end = (superframe.start + listener.transmitter.layout.samples) / tuning.sample_rate
        for packet in listener.read(superframe):
            yield end, packet


def has_headers(chunks: Chunks, tuning: Tuning) -> Iterator[bool]:
    """For each chunk of a wide network's samples, whether it completes a header that decodes."""
    # The carrier is unknown, and with a wrong one the receiver measures the slot rate for itself.
    listener = Wiring(Settings(None, None, tuning.sample_rate, 915e6, tuning.profile), LinkLayer())
    listener.reception.logs = False
    for chunk in _filled_up(chunks):
        decoded = list(map(listener.modem.decode, listener.reception.receive(chunk)))
        yield any(one and one.header for each in decoded for one in each.receptions)


def _superframes(listener: Wiring, chunks: Chunks) -> Iterator[Superframe]:
    listener.reception.logs = False
    for chunk in _filled_up(chunks):
        yield from listener.reception.receive(chunk)


def _filled_up(chunks: Chunks) -> Chunks:
    """The receiver acts only on whole blocks."""
    yield from chunks
    yield np.zeros(BLOCK, np.complex64)
