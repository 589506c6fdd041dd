"""What a simulator knew while it made a recording: a folder beside it (docs/export-format.md).

It is for scoring an export. No receiver reads it.
"""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from rodd.air.control import NO_MESSAGE
from rodd.capture.recording_format import truth_folder
from rodd.capture.tables import ABOUT, TableReader, read_about
from rodd.errors import InputError

FORMAT, VERSION = "gr-rodd truth", 1
GAINS, MESSAGES = "gains.npy", "messages.npy"
GAIN_SPACING = 256  # samples
UNKNOWN_MESSAGE = -2

_LONGEST_LATENCY = 1.5  # seconds from a superframe being decided to its being heard


class Truth:
    def __init__(self, folder: Path) -> None:
        about = read_about(folder, FORMAT, VERSION)
        self._gains = TableReader(folder / GAINS, ["gains"])
        self._messages = TableReader(folder / MESSAGES, ["address", "first_frame", "messages"])
        try:
            self._rate = float(about["sample_rate"])
            self._columns = {address: column for column, address in enumerate(about["addresses"])}
            is_whole = self._gains.dtype["gains"].shape == (len(about["addresses"]),)
        except (KeyError, TypeError, ValueError):
            is_whole = False
        if not is_whole:
            raise InputError(f"the files in {folder} do not belong together")

    @classmethod
    def beside(cls, recording: str | os.PathLike[str]) -> Truth | None:
        return cls(folder) if ((folder := truth_folder(recording)) / ABOUT).is_file() else None

    def gains(self, addresses: list[int], times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """[neighbour, time], or NaN where it is not known. Times are in seconds into the recording."""
        samples, margin = times * self._rate, 3 * GAIN_SPACING
        rows = self._gains.between(samples[0] - margin, samples[-1] + margin)
        gains = np.full((len(addresses), len(times)), complex(np.nan, np.nan))
        if len(rows) > 1:
            every = CubicSpline(rows["sample"], rows["gains"], extrapolate=False)(samples)
            for row, address in enumerate(addresses):
                if address in self._columns:
                    gains[row] = every[:, self._columns[address]]
        return gains

    def messages(self, addresses: list[int], frames: NDArray[np.int64], time: float) -> NDArray[np.int64]:
        """[neighbour, frame] of the superframe with these frames, which was heard at about this time."""
        rows = self._messages.between(*((time + way * _LONGEST_LATENCY) * self._rate for way in (-1, 1)))
        rows = rows[rows["first_frame"] == frames[0]]
        messages = np.full((len(addresses), len(frames)), UNKNOWN_MESSAGE)
        if rows.dtype["messages"].shape == frames.shape:
            for row, address in enumerate(addresses):
                if len(sent := rows["messages"][rows["address"] == address]):
                    # A quiet superframe has the next one's number, and no messages.
                    messages[row] = sent.max(axis=0)
                elif address not in self._columns:  # Noise made it up.
                    messages[row] = NO_MESSAGE
        return messages
