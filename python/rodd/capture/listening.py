"""From a network's samples to its packets. Nothing else in this package knows how that is done."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rodd.air.window import BLOCK
from rodd.capture.recording_receiver import RecordedEcho, listener
from rodd.capture.tuner import Chunks, Tuning
from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm
from rodd.link.packets import Packet, PacketReceiver
from rodd.profile import Profile
from rodd.receive.receiver import Receiver
from rodd.receive.tracking import SuperframeDecoder
from rodd.wide.receiver import WideDecoder, WideReceiver
from rodd.wiring.wide import wide_decoder
from rodd.wiring.wide_payload import WidePackets


def packets_in(
    chunks: Chunks,
    tuning: Tuning,
    carrier: float,
    own_address: int | None,
    radios: set[int],
    algorithm: Algorithm,
    codebook: CodebookMaker | None,
) -> Iterator[tuple[float, Packet]]:
    """Each packet, after the seconds at which it was complete. Every radio heard is added to `radios`."""
    receiver, decoder, packets = _stages(
        tuning.profile, tuning.sample_rate, carrier, own_address, algorithm, codebook
    )
    for chunk in _filled_up(chunks):
        for superframe in receiver.receive(chunk):
            radios.update(superframe.addresses.tolist())
            end = (superframe.start + receiver.layout.samples) / tuning.sample_rate
            for packet in packets.receive(decoder.decode(superframe)):
                yield end, packet


def has_headers(chunks: Chunks, tuning: Tuning) -> Iterator[bool]:
    """For each chunk of a wide network's samples, whether it completes a header that decodes."""
    # With the carrier unknown, the receiver measures the slot rate for itself.
    receiver = WideReceiver(None, tuning.profile, tuning.sample_rate)
    decoder = WideDecoder(tuning.profile)
    for chunk in _filled_up(chunks):
        decoded = [decoder.decode(superframe) for superframe in receiver.receive(chunk)]
        yield any(one and one.header for each in decoded for one in each.receptions)


def _stages(
    profile: Profile,
    sample_rate: float,
    carrier: float,
    own_address: int | None,
    algorithm: Algorithm,
    codebook: CodebookMaker | None,
) -> tuple[Receiver, SuperframeDecoder, PacketReceiver | WidePackets]:
    if not profile.is_wide:
        receiver = listener(profile, sample_rate, carrier, own_address)
        return receiver, SuperframeDecoder(profile, algorithm, codebook), PacketReceiver(profile)
    echo = None if own_address is None else RecordedEcho(own_address, profile)
    return (
        WideReceiver(None, profile, sample_rate, carrier, own_signal=echo),
        wide_decoder(profile, algorithm, codebook),
        WidePackets(),
    )


def _filled_up(chunks: Chunks) -> Chunks:
    """The receiver acts only on whole blocks."""
    yield from chunks
    yield np.zeros(BLOCK, np.complex64)
