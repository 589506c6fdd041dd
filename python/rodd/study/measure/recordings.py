"""Keeps each trial's samples: a recording for each radio that decodes."""

from __future__ import annotations

import dataclasses
import shutil
from collections.abc import Sequence
from pathlib import Path

from rodd.capture.recording import Recorder
from rodd.errors import InputError
from rodd.study.measure.points import Point
from rodd.study.measure.results import point_id

_SAMPLE_BYTES = 4


def with_recording(points: Sequence[Point], folder: Path) -> list[Point]:
    """Makes the folder, and refuses now what would otherwise fail halfway."""
    if any(point.model for point in points):
        raise InputError("stdma is a model with no waveform, so it has no samples to record")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(folder).free
    except OSError as error:
        raise InputError(f"cannot record into {folder}: {error.strerror}") from None
    if (needed := sum(map(_most_bytes, points))) > free:
        raise InputError(
            f"the recordings may need {needed / 1e9:.1f} GB, and {folder} has {free / 1e9:.1f} GB free; "
            "lower --trials or --seconds, or record fewer simulated radios with --sample"
        )
    for point in points:
        # A simulated trial can be made again, so only those of radios are kept from being replaced.
        if point.air != "simulated" and any(folder.glob(f"{point_id(point.parameters())}-*")):
            raise InputError(f"{folder} already holds recordings with these settings; choose another folder")
    return [dataclasses.replace(point, record=folder) for point in points]


def recording_name(point: Point, trial: int, radio: int) -> Path:
    """`radio` is as in the row's links."""
    assert point.record
    return point.record / f"{point_id(point.parameters())}-trial{trial}-radio{radio}"


def open_recorder(name: Path, point: Point, address: int, hardware: str) -> Recorder:
    is_simulated, is_ideal = point.air == "simulated", point.scenario and point.scenario.ideal
    return Recorder(
        name, sample_rate=point.sample_rate, carrier=point.carrier, profile=point.profile, address=address,
        hardware=hardware, overwrite=is_simulated, wait=is_simulated,
        compact=not (is_simulated and is_ideal),  # Only ideal air has more than 12 bits.
    )  # fmt: skip


def _most_bytes(point: Point) -> float:
    seconds = point.trials * (point.settle + point.seconds + 1)
    return (
        min(point.sample or len(point.addresses), len(point.addresses))
        * seconds
        * point.sample_rate
        * _SAMPLE_BYTES
    )
