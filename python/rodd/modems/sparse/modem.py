"""The paper's codewords as a modem: a message in each frame, and a packet as a run of frames."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.air.clock import Clock
from rodd.air.content import Content, Spell
from rodd.air.control import NO_MESSAGE, Mode, Plan
from rodd.air.layout import layout_of
from rodd.air.pulse import SLOT_GAIN_DB
from rodd.air.queue import MAX_QUEUED_FRAMES, MessageQueue
from rodd.codebook import Codebook, make_book
from rodd.errors import InputError
from rodd.link.medium import AirLoad, Incoming, Medium
from rodd.modems.modem import Modem
from rodd.modems.outflow import Outflow
from rodd.modems.sparse.codewords import Codewords, FrameCode
from rodd.modems.sparse.deframer import Deframer
from rodd.modems.sparse.load import busy_neighbors, capacity
from rodd.modems.sparse.packet_format import packet_format
from rodd.receive.diagnosis import add_troubles
from rodd.receive.neighbors import MAX_NEIGHBORS
from rodd.receive.observation import Observation
from rodd.receive.slots import cut_slots
from rodd.receive.status import Status
from rodd.receive.superframe import Decoded, Superframe
from rodd.settings import Settings


class _Framer(Content):
    def __init__(self, book: Codebook, spell: Spell | None, outflow: Outflow) -> None:
        super().__init__(book, spell)
        self._outflow, self._form = outflow, packet_format(book.profile)
        self._frames = layout_of(book.profile).frames
        self._left: list[int] = []  # of the packet under way, last first

    def interrupt(self) -> None:
        self._outflow.abandon()
        self._left = []

    def close(self) -> None:
        self._outflow.close()

    def message(self, plan: Plan, clock: Clock, frame: int) -> int:
        if not self._left:
            if plan.mode != Mode.DATA or not (packet := self._outflow.pull(frame // self._frames)):
                return NO_MESSAGE
            messages = self._form.encode(self.address, packet.sequence, packet.data, packet.has_header)
            self._left = messages[::-1].tolist()
        if len(self._left) == 1:
            self._outflow.finish(clock.start)
        return self._left.pop()


class SparseModem(Modem[Superframe, Decoded]):
    def __init__(self, settings: Settings, code: FrameCode | None = None) -> None:
        if settings.min_rate or settings.listeners is not None:
            raise InputError(
                f"min_rate and listeners are for the wide profile; {settings.profile} has one rate"
            )
        self._code = code or Codewords(settings)
        self.profile = profile = self._code.profile
        self._layout, self._form = layout_of(profile), packet_format(profile)
        self._deframer = functools.lru_cache(2 * MAX_NEIGHBORS)(functools.partial(Deframer, form=self._form))
        self._algorithm, self._decoder = settings.algorithm, self._code.make_decoder(settings)
        # Without an address it is never given a plan, and so stays silent.
        self._book = make_book(settings.codebook, settings.address or 1, profile)
        self.change(settings)

    def packet_content(self, outflow: Outflow) -> Content:
        return _Framer(self._book, self._code.spell, outflow)

    def message_content(self, queue: MessageQueue) -> Content:
        return Content(self._book, self._code.spell, queue)

    def change(self, settings: Settings) -> None:
        if settings.algorithm != self._algorithm:
            self._algorithm, self._decoder = settings.algorithm, self._code.make_decoder(settings)
        self.medium = Medium(
            sequences=256,
            queue_limit=MAX_QUEUED_FRAMES,
            unit="frames",
            # A codeword must gather about 1.5 times the noise for each bit that it carries.
            sensitivity_db=10 * math.log10(1.5 * self.profile.bits / self.profile.weight) - SLOT_GAIN_DB,
            cost=self._form.frames_for,
            pace=self._layout.frame_rate(settings.sample_rate),
        )

    def symbols(self, address: int, first_frame: int, messages: NDArray[np.int64]) -> NDArray[Any]:
        return self._code.symbols(address, first_frame, messages)

    def cut(self, observation: Observation) -> list[Superframe]:
        return cut_slots(observation, self._layout)

    def load(self, superframe: Superframe) -> AirLoad | None:
        # ALOHA and TDMA fix each radio's share by their schedule.
        if self._code.spell or (busy := busy_neighbors(superframe, self.profile.duty)) is None:
            return None
        neighbors = len(superframe.addresses)
        return AirLoad(busy, capacity(self.profile, neighbors), neighbors)

    def decode(self, superframe: Superframe) -> Decoded:
        return self._decoder.decode(superframe)

    def unpack(self, decoded: Decoded) -> list[Incoming]:
        arrivals = []
        for row, address in enumerate(decoded.addresses.tolist()):
            quality = float(decoded.snr_db[row]), float(decoded.frequency_offsets[row])
            frames = decoded.first_frame, decoded.messages[row], decoded.confidence[row]
            for frame, sequence, data, has_header in self._deframer(address).extend(*frames):
                superframe = frame // self._layout.frames
                arrivals.append(Incoming(address, sequence, data, has_header, superframe, frame, *quality))
        return arrivals

    def annotate(self, status: Status) -> Status:
        cause = "are heard but do not survive: the link is too weak, or too often jammed"
        failing = [one.address for one in status.neighbors if self._deframer(one.address).is_failing]
        return add_troubles(status, [(one, f"packets from radio {one} {cause}") for one in failing])
