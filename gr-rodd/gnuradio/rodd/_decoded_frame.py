"""One frame decoded again, keeping the steps that a radio's own decoder throws away."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rodd.air.pulse import SLOT_GAIN_DB
from rodd.codebook import CodebookMaker
from rodd.errors import InputError
from rodd.modems.sparse.codewords import Codewords
from rodd.node.report import rebuild_signals, residual_of
from rodd.profile import Profile
from rodd.receive.superframe import Superframe
from rodd.settings import Settings

from ._warm import warm

_BUSY = 4.0  # times the noise: a slot with more power than this holds a pulse
_TINY = 1e-30


@dataclass(frozen=True)
class DecodedFrame:
    """The strongest neighbour comes first. Levels are in dB over the noise in a slot."""

    number: int
    # [slot]
    erased: NDArray[np.bool_]
    received_db: NDArray[np.float64]
    residual_db: NDArray[np.float64]
    # [neighbour]
    addresses: NDArray[np.int64]
    snr_db: NDArray[np.float64]
    messages: NDArray[np.int64]
    reported: NDArray[np.bool_]
    # [neighbour, slot]
    codewords: NDArray[np.int8]  # -1, 0 or +1, and all 0 if no message is likely
    pulses_db: NDArray[np.float64]
    # [round, neighbour] and [round]
    confidences: NDArray[np.float64]
    noise_estimates_db: NDArray[np.float64]  # the decoder's own estimate


class FrameInspector:
    def __init__(self, profile: Profile | str, codebook: CodebookMaker | None = None) -> None:
        settings = Settings(None, profile=Profile.parse(profile), codebook=codebook)
        if settings.profile.is_wide:
            raise InputError("the Decoder View is for bare codewords; on wide, use the Constellation View")
        self._code = Codewords(settings)
        self._decoder = self._code.make_decoder(settings)
        self.layout = self._decoder.layout
        warm(settings.profile, codebook=codebook)

    def inspect(self, superframe: Superframe) -> DecodedFrame:
        """Its busiest frame, among those in which this radio sent if there are any. It needs a neighbour."""
        # Neighbours that are listed only to be removed are part of the sum too.
        superframe = replace(superframe, wanted=np.ones_like(superframe.wanted))
        noise = float(np.median(superframe.powers / 10 ** ((superframe.snr_db + SLOT_GAIN_DB) / 10))) + _TINY
        busy = (np.abs(superframe.values) ** 2 > _BUSY * noise) & ~superframe.erased
        # Chosen before decoding, so that a frame that fails is as likely to be shown.
        frame = int(np.lexsort((busy.sum(axis=1), superframe.erased.any(axis=1)))[-1])

        rounds, decoded = self._decoder.rounds(superframe, frame), self._decoder.decode(superframe)
        symbols = functools.partial(self._placed_symbols, superframe)
        signals = rebuild_signals(superframe, decoded, symbols)
        order = np.argsort(-superframe.snr_db, kind="stable")
        addresses, messages, pulses = decoded.addresses[order], decoded.messages[order], signals[order, frame]
        codewords = [
            symbols(address, superframe.first_frame, sent)[frame]
            for address, sent in zip(addresses.tolist(), messages, strict=True)
        ]

        def level(power: NDArray[np.float64]) -> NDArray[np.float64]:
            return 10 * np.log10(np.nan_to_num(power) / noise + _TINY)

        return DecodedFrame(
            number=superframe.first_frame + frame,
            erased=superframe.erased[frame],
            received_db=level(np.abs(superframe.values[frame]) ** 2),
            residual_db=level(np.abs(residual_of(superframe, signals)[frame]) ** 2),
            addresses=addresses,
            snr_db=decoded.snr_db[order],
            messages=messages[:, frame],
            reported=decoded.reported[order, frame],
            codewords=np.array(codewords) * (pulses != 0),
            pulses_db=level(np.abs(pulses) ** 2),
            confidences=rounds.confidence[:, order],
            noise_estimates_db=level(rounds.noise_variance),
        )

    def _placed_symbols(
        self, superframe: Superframe, address: int, first_frame: int, messages: NDArray[np.int64]
    ) -> NDArray[np.int8]:
        """[frame, slot] Where they lie in the slots, which for a far neighbour is some slots late."""
        shift = superframe.slot_shifts[superframe.addresses.tolist().index(address)]
        symbols = self._code.symbols(address, first_frame, messages)
        sent_in = np.arange(symbols.shape[1]) - shift
        return np.roll(symbols, shift, axis=1) * ((sent_in >= 0) & (sent_in < len(sent_in)))
