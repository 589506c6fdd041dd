"""What the decoder saw and concluded, frame by frame, as NumPy tables (docs/export-format.md)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rodd.air.layout import SLOT_SAMPLES
from rodd.capture.decoder import CapturedSuperframe
from rodd.capture.tables import TableWriter, make_folder, write_about
from rodd.capture.truth import UNKNOWN_MESSAGE, Truth
from rodd.capture.tuner import Tuning
from rodd.errors import InputError
from rodd.version import __version__

FORMAT, VERSION = "gr-rodd export", 1
FRAMES, LINKS = "frames.npy", "links.npy"

_LINK_COLUMNS = [
    ("row", "<i8"),
    ("frame", "<i8"),
    ("superframe", "<i8"),
    ("time", "<f8"),
    ("address", "<i4"),
    ("message", "<i4"),
    ("confidence", "<f4"),
    ("gain", "<c8"),
    ("snr_db", "<f4"),
    ("true_message", "<i4"),
    ("true_gain", "<c8"),
]


class Export:
    """The tables are made with the first superframe, whose profile gives their shape."""

    def __init__(self, folder: Path, truth: Truth | None, overwrite: bool, **about: Any) -> None:
        make_folder(folder, (FRAMES, LINKS), overwrite)
        self._folder, self._truth, self._about = folder, truth, about
        self._tuning: Tuning | None = None

    def __enter__(self) -> Export:
        return self

    def __exit__(self, *_: object) -> None:
        if self._tuning:
            self._frames.close()
            self._links.close()

    def summary(self) -> str:
        if not self._tuning:
            return f"No frame was heard, so nothing was written to {self._folder}."
        truth = ", with the simulator's true gains and messages" if self._truth else ""
        return f"Wrote {self._frames.rows:,} frames to {self._folder}{truth}."

    def add(self, heard: CapturedSuperframe) -> None:
        report, tuning = heard.report, self._tuning or self._begin(heard.tuning)
        if (heard.tuning.profile, heard.tuning.sample_rate) != (tuning.profile, tuning.sample_rate):
            raise InputError("an export holds one network: choose it with --profile and --network-rate")
        frames, addresses = len(report.frames), report.addresses.tolist()
        times = (
            heard.time + (np.arange(frames) + 0.5) * tuning.profile.slots * SLOT_SAMPLES / tuning.sample_rate
        )
        by_link: dict[str, Any] = {
            "row": self._frames.rows + np.arange(frames),
            "frame": report.frames,
            "superframe": report.frames[0] // frames,
            "time": times,
            "address": report.addresses[:, None],
            "message": report.messages,
            "confidence": report.confidence,
            "gain": report.gains,
            "snr_db": report.snr_db[:, None],
            "true_message": UNKNOWN_MESSAGE,
            "true_gain": complex(np.nan, np.nan),
        }
        if self._truth:
            by_link["true_message"] = self._truth.messages(addresses, report.frames, heard.time)
            by_link["true_gain"] = self._truth.gains(addresses, times)
        self._frames.append(frames, frame=report.frames, time=times, slots=report.slots, erased=report.erased)
        # Frame by frame, so that the rows are in order of time.
        shape = len(addresses), frames
        columns = {name: np.broadcast_to(values, shape).T.ravel() for name, values in by_link.items()}
        self._links.append(len(addresses) * frames, **columns)

    def _begin(self, tuning: Tuning) -> Tuning:
        profile = tuning.profile
        if profile.is_wide:
            raise InputError("--export is for the paper's codewords, and the wide profile sends OFDM")
        write_about(
            self._folder,
            FORMAT,
            VERSION,
            written_by=f"gr-rodd {__version__}",
            profile=str(profile),
            sample_rate=tuning.sample_rate,
            has_truth=bool(self._truth),
            **self._about,
        )
        slots = [("slots", "<c8", (profile.slots,)), ("erased", "?", (profile.slots,))]
        self._frames = TableWriter(self._folder / FRAMES, [("frame", "<i8"), ("time", "<f8"), *slots])
        self._links = TableWriter(self._folder / LINKS, list(_LINK_COLUMNS))
        self._tuning = tuning
        return tuning
