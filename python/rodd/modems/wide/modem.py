"""The wide profile as a modem. What it hears of its neighbours chooses its lanes and its MCS."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.content import Content
from rodd.air.layout import layout_of
from rodd.air.queue import MessageQueue
from rodd.codebook import Codebook, check_addresses
from rodd.errors import InputError, real_number
from rodd.link.medium import Incoming, Medium
from rodd.modems.modem import BARE_ON_WIDE, Modem
from rodd.modems.outflow import Outflow
from rodd.modems.sparse.codewords import Codewords
from rodd.modems.wide.advice import RatePolicy
from rodd.modems.wide.control import Header
from rodd.modems.wide.frame import capacity
from rodd.modems.wide.lanes import LANES
from rodd.modems.wide.mcs import MCS_TABLE
from rodd.modems.wide.neighborhood import Neighborhood
from rodd.modems.wide.packets import OVERHEAD, SEQUENCES, Reassembler
from rodd.modems.wide.receiver import WideDecoded, WideDecoder, WideSuperframe, cut
from rodd.modems.wide.sender import SenderState, WideSender
from rodd.receive.diagnosis import add_troubles
from rodd.receive.neighbors import MAX_NEIGHBORS
from rodd.receive.observation import Observation
from rodd.receive.status import Status
from rodd.settings import Settings


class WideModem(Modem[WideSuperframe, WideDecoded]):
    def __init__(self, settings: Settings) -> None:
        self._settings, self.profile, self._layout = settings, settings.profile, layout_of(settings.profile)
        real_number("min_rate", settings.min_rate, 0, round(self._bit_rate(LANES, len(MCS_TABLE) - 1)))
        if not isinstance(settings.listeners, tuple | None):
            raise InputError(f"listeners must be a list of addresses or None, not {settings.listeners!r}")
        listeners = None if settings.listeners is None else frozenset(check_addresses(settings.listeners))
        self._book = Codebook(settings.address or 1, settings.profile)
        self._neighborhood = around = Neighborhood(self._book.address, RatePolicy(listeners))
        self._sending = SenderState(around.advice(), around.lone_advice())
        self._decoder = _make_decoder(settings)
        self._reassembler = functools.lru_cache(MAX_NEIGHBORS)(Reassembler)
        self.change(settings)

    def packet_content(self, outflow: Outflow) -> Content:
        return WideSender(self._book, outflow, self._sending)

    def message_content(self, queue: MessageQueue) -> Content:
        raise InputError(BARE_ON_WIDE)

    def change(self, settings: Settings) -> None:
        if settings.algorithm != self._settings.algorithm:
            self._decoder = _make_decoder(settings)
        self._settings, around = settings, self._neighborhood
        least_bytes = settings.min_rate / 8 / self._layout.frame_rate(settings.sample_rate)
        around.policy = replace(around.policy, least_bytes=least_bytes)
        self._sending.advice, self._sending.lone_advice = around.advice(), around.lone_advice()
        self._update_medium()

    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[Any]:
        return Codewords(self._settings).symbols(address, first_frame, messages)

    def cut(self, observation: Observation) -> list[WideSuperframe]:
        return [cut(observation, self._layout)]

    def decode(self, superframe: WideSuperframe) -> WideDecoded:
        decoded, around = self._decoder.decode(superframe), self._neighborhood
        pairs = zip(decoded.controls, decoded.receptions, strict=True)
        heard = dict(zip(decoded.addresses.tolist(), pairs, strict=True))
        around.update(heard, self._sending.busy, round(decoded.start / self._layout.samples))
        self._sending.advice, self.is_ready = around.advice(self._sending.repairs), around.is_answered
        self._update_medium()
        return decoded

    def unpack(self, decoded: WideDecoded) -> list[Incoming]:
        arrivals = []
        for row, one in enumerate(decoded.receptions):
            if one and one.data:
                address = one.frame.address
                quality = float(decoded.snr_db[row]), float(decoded.frequency_offsets[row])
                packets = self._reassembler(address).extend(decoded.first_frame, one.data)
                for frame, label, data, has_header in packets:
                    is_repeat, sequence = divmod(label, SEQUENCES)
                    arrivals.append(
                        Incoming(address, sequence, data, has_header, frame, frame, *quality, bool(is_repeat))
                    )
        return arrivals

    def annotate(self, status: Status) -> Status:
        """The same status with every link's rate, and a warning for each that cannot carry data."""
        peers, advice = self._neighborhood.peers, self._sending.followed
        status = add_troubles(status, self._neighborhood.troubles(advice.header if advice else None))
        neighbors = tuple(
            replace(
                one,
                rate=self._rate(peers[one.address].header),
                hears_us=self._neighborhood.is_heard_by(one.address) or one.hears_us,
            )
            if one.address in peers
            else one
            for one in status.neighbors
        )
        rate = self._rate(advice.header) if advice else None
        return replace(status, neighbors=neighbors, rate=rate)

    def _update_medium(self) -> None:
        header = (self._sending.followed or self._sending.advice).header
        self.medium = Medium(
            sequences=SEQUENCES,
            queue_limit=1 << 20,
            unit="bytes",
            sensitivity_db=2.0,
            cost=lambda size: size + OVERHEAD,
            pace=self._bit_rate(header.lanes.bit_count(), header.top_rate) / 8,
        )

    def _rate(self, header: Header | None) -> float | None:
        return self._bit_rate(header.lanes.bit_count(), header.top_rate) if header else None

    def _bit_rate(self, lanes: int, mcs: int) -> float:
        return 8 * capacity(lanes, mcs) * self._layout.frame_rate(self._settings.sample_rate)


def _make_decoder(settings: Settings) -> WideDecoder:
    # They would touch only its control messages.
    if callable(settings.algorithm) or settings.codebook is not None:
        raise InputError("the wide profile has its own code and decoder; give yours with another profile")
    return WideDecoder(settings.profile, settings.algorithm)
