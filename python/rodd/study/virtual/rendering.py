"""A rendered crowd on disk: SigMF samples, and beside them all that scoring needs (docs/virtual-crowd.md)."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.capture.reader import Capture
from rodd.capture.recording_format import pair_paths
from rodd.capture.tables import ABOUT, TableReader, read_about, write_about
from rodd.errors import InputError, real_number, whole_number
from rodd.sim.ledger import Pair, Tally
from rodd.sim.scorer import Span

FORMAT, VERSION = "gr-rodd rendering", 1
OFFERS, FRAMES = "offers.npy", "frames.npy"
NO_CONTENT = 0

_LOUDEST = 0.9  # Of full scale. It leaves room for the ripple of the transmitter's filter.


@dataclass(frozen=True)
class Script:
    """Times are seconds of the simulation, and radios go by the scenario's addresses."""

    seat: int  # the radio whose place the real node takes
    on_air: dict[int, int]  # the address that each radio sends
    samples: int
    peak: float  # the largest of their I and Q
    began: float  # the time of the first
    start: float  # of the offers that count, as is the next
    end: float
    spans: dict[Pair, list[Span]]
    simulated: dict[Pair, Tally]  # what the simulated radio in the seat made of the same air
    settled: bool


def script_folder(name: str | os.PathLike[str]) -> Path:
    return pair_paths(name)[0].with_suffix(".crowd")


def content_digest(content: Hashable) -> int:
    """What a table holds in place of an offer's content."""
    if content is None:
        return NO_CONTENT
    data = content if isinstance(content, bytes) else str(content).encode()
    return int.from_bytes(hashlib.blake2b(data, digest_size=7).digest(), "big") + 1


def write_script(name: Path, script: Script, **notes: Any) -> None:
    """It comes last, so a rendering that has one is whole."""
    fields = {field.name: getattr(script, field.name) for field in dataclasses.fields(script)}
    fields["on_air"] = list(script.on_air.items())
    fields["spans"] = [
        [sender, span.began, min(span.ended, script.end)]
        for (sender, _), spans in script.spans.items()
        for span in spans
    ]
    fields["simulated"] = [[sender, vars(tally)] for (sender, _), tally in script.simulated.items()]
    write_about(script_folder(name), FORMAT, VERSION, **notes, **fields)


class Rendering:
    """One that is checked, and ready to be played."""

    def __init__(self, name: str | os.PathLike[str]) -> None:
        self.path, folder = pair_paths(name)[0], script_folder(name)
        if not Rendering.exists(name):
            raise InputError(
                f"{name} is not a rendered crowd, or was copied without the folder {folder.name}; "
                "make one with rodd measure --virtual"
            )
        about = read_about(folder, FORMAT, VERSION)
        try:
            self.script = _script_of(about)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{folder / ABOUT} is damaged; delete it, and render again") from None
        self.offers = TableReader(folder / OFFERS, ["time", "sender", "content"])
        self._frames = TableReader(folder / FRAMES, ["time"])
        with Capture(self.path) as capture:
            samples, carrier = sum(run.count for run in capture.runs), capture.runs[0].center
            if samples != self.script.samples or carrier is None:
                raise InputError(
                    f"{self.path} has {samples:,} of its {self.script.samples:,} samples, or no frequency; "
                    f"copy it again, or delete {folder} to render it again"
                )
            self.sample_rate, self.carrier, self.seconds = capture.sample_rate, carrier, capture.seconds

    @staticmethod
    def exists(name: str | os.PathLike[str]) -> bool:
        return (script_folder(name) / ABOUT).is_file()

    @property
    def scale(self) -> float:
        """What `chunks` multiplies by, so that the transmitter's 12 bits are all used."""
        return _LOUDEST / self.script.peak

    @property
    def link_levels(self) -> dict[int, float]:
        """The mean SNR in dB of each virtual radio that counts."""
        tallies = self.script.simulated.items()
        return {sender: one.total_mean_snr_db / one.known for (sender, _), one in tallies if one.known}

    def chunks(self) -> Iterator[NDArray[np.complex64]]:
        with Capture(self.path) as capture:
            for run in capture.runs:
                yield from (chunk * np.float32(self.scale) for chunk in capture.read(run))

    def time_of(self, frame: int) -> float | None:
        """When the superframe with this first frame arrived, if the file has it."""
        with contextlib.suppress(IndexError):
            return float(self._frames.between(frame - 1, frame)["time"][0])
        return None


def _script_of(about: dict[str, Any]) -> Script:
    seat = int(about["seat"])
    on_air = {int(name): int(address) for name, address in about["on_air"]}
    spans: dict[Pair, list[Span]] = {}
    for sender, began, ended in about["spans"]:
        spans.setdefault((int(sender), seat), []).append(Span(float(began), float(ended)))
    blank = vars(Tally())
    simulated = {
        (int(sender), seat): Tally(**{name: type(blank[name])(tally[name]) for name in blank.keys() & tally})
        for sender, tally in about["simulated"]
    }
    whole_number("the seat's address", on_air[seat], 1, 2**16)
    return Script(
        seat, on_air, int(about["samples"]), real_number("peak", about["peak"], 1e-9, 1),
        float(about["began"]), float(about["start"]), float(about["end"]),
        spans, simulated, bool(about["settled"]),
    )  # fmt: skip
