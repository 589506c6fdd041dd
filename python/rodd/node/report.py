"""What `on_superframe` shows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import SLOT_SAMPLES, layout_of
from rodd.modems.modem import Modem
from rodd.node.reception import Reception
from rodd.receive.superframe import Decoded, Superframe

_LIKELY = 0.5  # A codeword with more confidence than this is taken to be on the air.


class SuperframeReport:
    """What a node received in one superframe, and what it decoded. On `wide`, that is the control frame.

    The arrays are yours to keep, but not to change.

    Args:
        superframe, decoded, modem, reception: The node's own records, which may change between releases.

    Attributes:
        frames: [frame] Their numbers, which are the same across the network.
        time: When the first of them began, in seconds of received samples.
        delay: The seconds from then until the node had received enough to decode them.
        slots: [frame, slot] The matched filter's output. A full-scale pulse is 1.
        erased: [frame, slot] Where the radio was sending, or clipped, and so could not listen.
        addresses: [neighbour] Whose the rows below are.
        snr_db: [neighbour] A full-scale signal from it over the noise in one sample.
        frequency_offsets: [neighbour] Of its carrier from this radio's tuning, in Hz.
        messages: [neighbour, frame] The likeliest.
        confidence: [neighbour, frame] The probability that it sent that message; near 0 if it was silent.
        gains: [neighbour, frame] Of a full-scale pulse, at the centre of the frame.

    Examples:
        >>> import rodd
        >>> sender, listener, reports = rodd.FrameNode(7, send_alone=True), rodd.FrameNode(None), []
        >>> listener.on_superframe(reports.append)
        >>> sender.send([600] * 2000)
        >>> for _ in range(200):
        ...     samples = 0.5 * sender.transmit(10_000)
        ...     _ = sender.receive(samples), listener.receive(samples)
        >>> last = reports[-1]
        >>> last.addresses.tolist(), int(last.messages[0, 0]), last.slots.shape
        ([7], 600, (24, 96))
        >>> bool(abs(last.residual).max() < 0.1 * abs(last.slots).max())
        True
    """

    def __init__(
        self, superframe: Superframe, decoded: Decoded, modem: Modem[Any, Any], reception: Reception
    ) -> None:
        self.superframe, self.decoded, self._modem = superframe, decoded, modem
        self.frames = superframe.first_frame + np.arange(len(superframe.values))
        began = superframe.start + layout_of(modem.profile).data_start * SLOT_SAMPLES
        self.delay = (reception.position - began) / reception.settings.sample_rate
        self.time = reception.time - self.delay
        self.slots, self.erased = superframe.values, superframe.erased
        self.addresses, self.snr_db = decoded.addresses, decoded.snr_db
        self.frequency_offsets = decoded.frequency_offsets
        self.messages, self.confidence, self.gains = decoded.messages, decoded.confidence, decoded.gains

    @functools.cached_property
    def signals(self) -> NDArray[np.complex128]:
        """[neighbour, frame, slot] Each decoded codeword as it arrived. It is 0 for an unlikely message."""
        return rebuild_signals(self.superframe, self.decoded, self._modem.symbols)

    @property
    def residual(self) -> NDArray[np.complex128]:
        """[frame, slot] The slots less all the `signals`, and 0 where they are erased."""
        return residual_of(self.superframe, self.signals)


def rebuild_signals(
    superframe: Superframe, decoded: Decoded, symbols: Callable[[int, int, NDArray[np.int64]], NDArray[Any]]
) -> NDArray[np.complex128]:
    """[neighbour, frame, slot] Each likely codeword as it arrived. `symbols` is as a modem's."""
    frames, slots = superframe.values.shape
    signals = np.zeros((len(decoded.addresses), frames, slots), complex)
    from_centre = np.arange(slots) - (slots - 1) / 2
    row_of = {address: row for row, address in enumerate(superframe.addresses.tolist())}
    for row, address in enumerate(decoded.addresses.tolist()):
        gains = decoded.gains[row, :, None] + decoded.slopes[row, :, None] * from_centre
        gains *= decoded.confidence[row, :, None] > _LIKELY
        cfo = superframe.cfos[row_of[address]] if address in row_of else 0.0
        sent = symbols(address, superframe.first_frame, decoded.messages[row])
        signals[row] = gains * sent * np.exp(1j * cfo * from_centre)
    return signals


def residual_of(superframe: Superframe, signals: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """[frame, slot] What those signals leave unexplained, and 0 in the erased slots."""
    return np.where(superframe.erased, 0, superframe.values - signals.sum(axis=0))
