"""What a format's reader is given, and what it finds."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from rodd.capture.metadata import NetworkSettings
from rodd.capture.samples import SampleType
from rodd.capture.source import Source


@dataclass(frozen=True)
class Request:
    source: Source
    path: Path | None  # None for standard input
    held: contextlib.ExitStack  # closes whatever else the reader opens
    sample_type: SampleType | None  # the user's, which overrules the file's
    ignore_length: bool


@dataclass(frozen=True, slots=True)
class Piece:
    """Samples that lie side by side in the file."""

    position: int  # byte
    size: int | None = None  # bytes, by the header; None for all the rest
    center: float | None = None  # Hz
    sample_rate: float | None = None
    follows_gap: bool = False


@dataclass(frozen=True)
class Contents:
    """None stands for what the file does not say."""

    form: str
    source: Source
    pieces: Iterable[Piece]  # Lazy where headers lie among the samples, since a pipe cannot be read ahead.
    sample_type: SampleType | None = None
    network: NetworkSettings = field(default_factory=NetworkSettings)
    notes: list[str] = field(default_factory=list)  # sentences on whatever was assumed
