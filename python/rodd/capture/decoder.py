"""The packets in a capture, in memory that does not depend on its length."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rodd.air.layout import CARRIERS, SAMPLE_RATES, layout_of
from rodd.air.pulse import SHIFT
from rodd.capture.listening import CaptureListener
from rodd.capture.metadata import NetworkSettings
from rodd.capture.reader import Capture, Segment
from rodd.capture.search import search, window_seconds
from rodd.capture.tuner import Chunks, Tuning, tune
from rodd.codebook import CodebookMaker
from rodd.decode.decoder import Algorithm, check_algorithm
from rodd.errors import InputError, real_number
from rodd.link.packets import Packet
from rodd.node.report import SuperframeReport
from rodd.profile import Profile

USUAL_RATE, USUAL_CARRIER, USUAL_PROFILES = 1e6, 915e6, ("bench", "dense", "crowd", "wide")
RATE_RATIOS = (0.25, 64.0)  # A capture's sample rate over the network's. Any less cannot hold the signal.

_CORE = 0.06  # Of the network's sample rate: the signal's half-width, without its skirts.
_WIDE_CORE = 0.33
_CRYSTALS = 50e-6  # How far two radios' tunings may differ.
_KEPT_WINDOWS = 2  # Of a pipe, while searching. The network may have begun before the window it is found in.
_DOUBT_SECONDS = 5.0  # How long samples that look unlike their stated type are given to show a network.


@dataclass(frozen=True)
class CapturedPacket:
    time: float  # seconds into the file at which the packet was complete
    packet: Packet  # its frequency_offset is from the network's carrier if known, else the capture's centre


@dataclass(frozen=True)
class CapturedSuperframe:
    time: float  # seconds into the file at which its first frame began
    report: SuperframeReport
    tuning: Tuning


class CaptureDecoder:
    """Iterate over it for the packets. What `network` leaves open is searched for.

    `on_progress` gets "searching" or "decoding", and the seconds of the file reached. The functions in
    `on_superframe` get each `CapturedSuperframe`, before its packets.
    """

    def __init__(
        self,
        capture: Capture,
        network: NetworkSettings | None = None,
        on_progress: Callable[[str, float], None] = lambda stage, seconds: None,
        *,
        algorithm: Algorithm = "bp",
        codebook: CodebookMaker | None = None,
        key: bytes | None = None,
    ) -> None:
        check_algorithm(algorithm)
        self._options = {"algorithm": algorithm, "codebook": codebook, "key": key}
        self._listeners: dict[tuple[Profile, float], CaptureListener] = {}
        self.on_superframe: list[Callable[[CapturedSuperframe], object]] = []
        self.warnings: dict[str, None] = {}  # the link's so far, in order
        self._capture, self._on_progress = capture, on_progress
        self.network = network or capture.network
        self.found: Tuning | None = None  # by the latest search that succeeded
        self.radios: set[int] = set()  # heard so far, with or without packets
        if self.network.carrier is not None:
            real_number("the network's frequency", self.network.carrier, *CARRIERS)
        profiles = [self.network.profile] if self.network.profile else map(Profile.parse, USUAL_PROFILES)
        self._guesses = [
            Tuning(layout_of(profile).profile, rate)
            for rate, profile in itertools.product(self._network_rates(), profiles)
        ]
        if not any(self._guesses_for(run) for run in capture.runs):
            raise InputError(
                f"a capture of {capture.sample_rate / 1e6:g} MS/s around "
                f"{(capture.runs[0].center or 0) / 1e6:.9g} MHz does not hold the signal of a network at "
                f"{(self.network.carrier or 0) / 1e6:.9g} MHz; check --freq and --center"
            )

    def __iter__(self) -> Iterator[CapturedPacket]:
        for run in self._capture.runs:
            if guesses := self._guesses_for(run):
                yield from self._find_and_decode(run, guesses)
        self._check_doubt()

    def _network_rates(self) -> list[float]:
        own, given = self._capture.sample_rate, self.network.sample_rate
        if given is not None:
            rates = [real_number("the network's sample rate", given, *SAMPLE_RATES)]
        else:
            # A file sink in a node's flowgraph runs at the network's rate, whatever that is.
            rates = [USUAL_RATE] + [own] * (own != USUAL_RATE and SAMPLE_RATES[0] <= own <= SAMPLE_RATES[1])
        if usable := [rate for rate in rates if RATE_RATIOS[0] <= own / rate <= RATE_RATIOS[1]]:
            return usable
        raise InputError(
            f"a network at {rates[0] / 1e6:g} MS/s needs a capture at {RATE_RATIOS[0] * rates[0] / 1e6:g} to "
            f"{RATE_RATIOS[1] * rates[0] / 1e6:g} MS/s, not {own / 1e6:g}"
        )

    def _stated_offset(self, run: Segment) -> float | None:
        carrier = self.network.carrier
        return None if carrier is None or run.center is None else carrier - run.center

    def _guesses_for(self, run: Segment) -> list[Tuning]:
        if (offset := self._stated_offset(run)) is None:
            return self._guesses
        return [
            replace(guess, offset=offset)
            for guess in self._guesses
            if _reach(guess, offset) <= self._capture.sample_rate / 2
        ]

    def _find_and_decode(self, run: Segment, guesses: list[Tuning]) -> Iterator[CapturedPacket]:
        capture, roam = self._capture, self._stated_offset(run) is None
        is_told = not roam and bool(self.network.profile and self.network.sample_rate)
        if is_told and capture.network.profile:  # Our own recording, whose I and Q are in order.
            yield from self._decode(run, guesses[0], capture.read(run), run.start)
            return
        rest = capture.read(run)
        recent = _Recent(_KEPT_WINDOWS * window_seconds(guesses) * capture.sample_rate)
        chunks = self._reporting(recent.keep(rest) if capture.is_stream else rest, "searching", run.start)
        found = search(chunks, capture.sample_rate, guesses, roam, _CRYSTALS * self._carrier(run))
        self.found = found or self.found
        if not (tuning := found or (guesses[0] if is_told else None)):
            return
        if capture.is_stream:
            yield from self._decode(run, tuning, itertools.chain(recent.replay(), rest), recent.start)
        else:
            yield from self._decode(run, tuning, capture.read(run), run.start)

    def _decode(self, run: Segment, tuning: Tuning, chunks: Chunks, start: int) -> Iterator[CapturedPacket]:
        rate = self._capture.sample_rate
        moved = tuning.offset - (self._stated_offset(run) or 0.0)
        tuned = tune(self._reporting(chunks, "decoding", start), rate, tuning)
        listener = self._listener(tuning, self._carrier(run))
        began = listener.status().time - start / rate  # The file's start, on the listener's clock.
        for reports, packets in listener.listen(tuned):
            for report in reports:
                self.radios.update(report.superframe.addresses.tolist())
                for watcher in self.on_superframe:
                    watcher(CapturedSuperframe(report.time - began, report, tuning))
            for packet in packets:
                end = listener.latest_end + start / rate
                yield CapturedPacket(end, replace(packet, frequency_offset=packet.frequency_offset + moved))
            self.warnings.update(dict.fromkeys(listener.link.warnings()))

    def _listener(self, tuning: Tuning, carrier: float) -> CaptureListener:
        """The same one after a gap, so that it knows a packet that is repeated across it."""
        kind = tuning.profile, tuning.sample_rate
        if listener := self._listeners.get(kind):
            listener.change(carrier=carrier)
            listener.restart()
        else:
            listener = CaptureListener(tuning, carrier, self.network.own_address, **self._options)
        return self._listeners.setdefault(kind, listener)

    def _carrier(self, run: Segment) -> float:
        carrier = self.network.carrier or run.center or USUAL_CARRIER
        return carrier if CARRIERS[0] <= carrier <= CARRIERS[1] else USUAL_CARRIER

    def _reporting(self, chunks: Chunks, stage: str, reached: int) -> Chunks:
        for chunk in chunks:
            yield chunk
            reached += len(chunk)
            self._on_progress(stage, seconds := reached / self._capture.sample_rate)
            if seconds > _DOUBT_SECONDS:
                self._check_doubt()

    def _check_doubt(self) -> None:
        if self._capture.doubt and not (self.found or self.radios):
            raise InputError(f"{self._capture.name}: {self._capture.doubt}")


def _reach(guess: Tuning, offset: float) -> float:
    """How far from the capture's centre, in Hz, the signal goes that it cannot do without."""
    centre, core = (0.0, _WIDE_CORE) if guess.profile.is_wide else (SHIFT, _CORE)
    return abs(offset + centre * guess.sample_rate) + core * guess.sample_rate


class _Recent:
    """The last `count` samples of a pipe, which cannot be read again."""

    def __init__(self, count: float) -> None:
        self.start = 0  # sample
        self._count = count
        self._chunks: deque[NDArray[np.complex64]] = deque()

    def keep(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            while sum(map(len, self._chunks)) > self._count:
                self.start += len(self._chunks.popleft())
            self._chunks.append(chunk)
            yield chunk

    def replay(self) -> Chunks:
        while self._chunks:
            yield self._chunks.popleft()
