"""Turns a capture's samples into those that a radio of the network would have received."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import soxr
from numpy.typing import NDArray

from rodd.profile import Profile

Chunks = Iterable[NDArray[np.complex64]]

_DC_SECONDS = 0.5


@dataclass(frozen=True)
class Tuning:
    profile: Profile
    sample_rate: float  # the network's
    offset: float = 0.0  # Hz: its carrier less the capture's centre
    stretch: float = 0.0  # how much longer than nominal its slots last by the capture's clock
    swapped: bool = False  # I and Q, which mirrors the spectrum; `offset` applies once that is undone


def tune(chunks: Chunks, capture_rate: float, tuning: Tuning) -> Chunks:
    rate = tuning.sample_rate / (1 + tuning.stretch)
    if tuning.swapped:
        chunks = (chunk.conj() for chunk in chunks)
    if tuning.offset:
        chunks = without_dc(chunks, capture_rate)
    # Shifting at the higher rate keeps the signal clear of the resampler's band edges.
    if capture_rate > 0.9 * rate:
        return _resampled(_shifted(chunks, tuning.offset / capture_rate), capture_rate, rate)
    return _shifted(_resampled(chunks, capture_rate, rate), tuning.offset / rate)


def without_dc(chunks: Chunks, rate: float) -> Iterator[NDArray[np.complex64]]:
    """The receiver removes DC too, but after a shift the capture's own is a tone, perhaps in the signal."""
    level, seen = 0j, 0
    for chunk in chunks:
        seen += len(chunk)
        level += (complex(chunk.mean()) - level) * min(len(chunk) / min(seen, _DC_SECONDS * rate), 1)
        yield chunk - np.complex64(level)


def _shifted(chunks: Chunks, cycles: float) -> Iterator[NDArray[np.complex64]]:
    """Down by this many cycles a sample."""
    if not cycles:
        yield from chunks
        return
    ramp: NDArray[np.complex64] = np.zeros(0, np.complex64)
    phase = 0.0
    for chunk in chunks:
        if len(chunk) > len(ramp):
            ramp = np.exp(-2j * np.pi * cycles * np.arange(len(chunk))).astype(np.complex64)
        yield chunk * ramp[: len(chunk)] * np.complex64(np.exp(-2j * np.pi * phase))
        phase = (phase + cycles * len(chunk)) % 1


def _resampled(chunks: Chunks, old_rate: float, new_rate: float) -> Iterator[NDArray[np.complex64]]:
    if old_rate == new_rate:
        yield from chunks
        return
    # I and Q are two channels of one real filter.
    stream = soxr.ResampleStream(old_rate, new_rate, 2, dtype="float32")

    def convert(chunk: NDArray[np.complex64], last: bool) -> NDArray[np.complex64]:
        parts = stream.resample_chunk(chunk.view(np.float32).reshape(-1, 2), last)
        return np.ascontiguousarray(parts).view(np.complex64).ravel()

    for chunk in chunks:
        yield convert(chunk, False)
    yield convert(np.zeros(0, np.complex64), True)
