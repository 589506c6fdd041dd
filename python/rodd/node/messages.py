"""Bare messages, as a `FrameNode` receives them."""

from dataclasses import dataclass

from rodd.receive.superframe import Decoded


@dataclass(frozen=True)
class Message:
    """What one neighbour sent in one frame.

    Attributes:
        source: The sender's address.
        frame: The frame's number, which is the same across the network.
        message: From 0 to `2**bits - 1`.
        confidence: The probability that `source` sent this message.
        gain: Of a full-scale pulse from `source`, at the centre of the frame.
        snr_db: A full-scale signal from `source` over the noise in one sample.
        frequency_offset: Of its carrier from this radio's tuning, in Hz.
    """

    source: int
    frame: int
    message: int
    confidence: float
    gain: complex
    snr_db: float
    frequency_offset: float


def messages_in(decoded: Decoded) -> list[Message]:
    """Those that the decoder is sure enough of to report, frame by frame."""
    frames, rows = decoded.reported.T.nonzero()
    columns = (
        decoded.addresses[rows],
        decoded.first_frame + frames,
        decoded.messages[rows, frames],
        decoded.confidence[rows, frames],
        decoded.gains[rows, frames],
        decoded.snr_db[rows],
        decoded.frequency_offsets[rows],
    )
    return list(map(Message, *(column.tolist() for column in columns)))
