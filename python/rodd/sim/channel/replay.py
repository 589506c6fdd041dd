"""A capture as an interferer: looped, moved into the scenario's band, and scaled to unit power."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rodd.capture.reader import Capture, Segment
from rodd.capture.samples import SampleType
from rodd.capture.tuner import Tuning, tune, without_dc
from rodd.errors import InputError, real_number
from rodd.sim.channel.filters import interferer_response
from rodd.sim.scenario import CAPTURE_RATES, Interferer, Scenario

Chunks = Iterator[NDArray[np.complex64]]

_log = logging.getLogger("rodd")

_FEWEST_SAMPLES = 1000  # Looping fewer would spend the run on reopening them.
_PIECE_SECONDS = 0.05  # Raising the rate of a longer piece of a slow capture would fill the memory.
# The level is measured on no more than this, so that a large capture starts quickly.
_MEASURED_SECONDS = 10.0
_MEASURED_SAMPLES = 1 << 25


def replay(interferer: Interferer, scenario: Scenario, frequency: float) -> Chunks:
    """Endless samples at the scenario's rate, with the capture's centre `frequency` Hz from the carrier."""
    with _open(interferer) as capture:
        rate = real_number(f"the sample rate of {interferer.file}", capture.sample_rate, *CAPTURE_RATES)
        count = sum(run.count for run in capture.runs)
        if count < _FEWEST_SAMPLES:
            raise InputError(f"{interferer.file} holds {count} samples, and a loop needs {_FEWEST_SAMPLES}")
        seconds = min(min(count, _MEASURED_SAMPLES) / rate, _MEASURED_SECONDS)
        power = _power(_in_band(capture, scenario, frequency), seconds, scenario)
        if not 0 < power < np.inf:
            raise InputError(f"{interferer.file} has no signal within the band in its first {seconds:.3g} s")
        # A wrong guess at its type or rate would otherwise pass for interference.
        _log.warning("Interferer %s: %s", interferer.file, capture.describe())
        for chunk in _in_band(capture, scenario, frequency):
            yield chunk * np.float32(power**-0.5)


def _open(interferer: Interferer) -> Capture:
    path = Path(interferer.file or "").absolute()
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a stream, which cannot be looped; save it to a file first")
    sample_type = None if interferer.format is None else SampleType.parse(interferer.format)
    try:
        return Capture(path, interferer.sample_rate, sample_type)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        hint = " (in a scenario, the only such options are the keys sample_rate and format)"
        raise InputError(f"{error}{hint * (' --' in str(error))}") from None


def _in_band(capture: Capture, scenario: Scenario, frequency: float) -> Chunks:
    rate, first_center = capture.sample_rate, capture.runs[0].center
    overlap = (rate + scenario.sample_rate) / 2  # Centres any further apart share no frequency.
    # One resampler runs on through every seam of the loop, until the capture's tuning changes.
    for center, runs in itertools.groupby(itertools.cycle(capture.runs), lambda run: run.center):
        shift = frequency + (center - first_center if center and first_center else 0.0)
        pieces = _pieces(capture, runs)
        if abs(shift) >= overlap:
            lengths = (round(len(piece) * scenario.sample_rate / rate) for piece in pieces)
            yield from (np.zeros(max(length, 1), np.complex64) for length in lengths)
            continue
        # At this rate, what the shift pushes over one edge does not come round into the band.
        roomy = max(rate, abs(shift) + overlap) if shift else rate
        # The DC is the recording receiver's own, and was never in the air.
        widened = tune(without_dc(pieces, rate), rate, Tuning(scenario.profile, roomy))
        yield from tune(filter(len, widened), roomy, Tuning(scenario.profile, scenario.sample_rate, -shift))


def _pieces(capture: Capture, runs: Iterable[Segment]) -> Chunks:
    size = round(_PIECE_SECONDS * capture.sample_rate)
    for run in runs:
        count = 0
        for chunk in capture.read(run):
            count += len(chunk)
            yield from (chunk[first : first + size] for first in range(0, len(chunk), size))
        if not count:
            raise InputError("an interferer's capture was cut short while it was being played")


def _power(chunks: Chunks, seconds: float, scenario: Scenario) -> float:
    """The mean power that a receiver's filter lets in."""
    taps = interferer_response(scenario.ideal)
    count = left = max(round(seconds * scenario.sample_rate), 1)
    energy = 0.0
    for chunk in filter(len, chunks):
        passed = np.convolve(chunk[:left].astype(complex), taps)
        energy += float(np.vdot(passed, passed).real)
        left -= len(chunk)
        if left <= 0:
            break
    return energy / count
