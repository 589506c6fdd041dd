"""Writes a radio's received samples as SigMF, without making the radio wait for the disk."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rodd.air.layout import check_radio_settings
from rodd.capture.recording_format import global_fields, pair_paths, truth_folder
from rodd.capture.tables import ABOUT
from rodd.codebook import check_address
from rodd.errors import InputError, RoddError, whole_number
from rodd.profile import Profile

BACKLOG_BYTES = 64 << 20  # Eight seconds at 1 MS/s, or sixteen when compact.

_log = logging.getLogger("rodd")


class RecordingError(RoddError):
    """The recording could not go on. What was written before is kept, and decodes."""


@dataclass(frozen=True)
class _Segment:
    """The next samples do not follow on from the last."""

    index: int  # of the next sample, counting those that were left out
    time: str
    is_estimated: bool  # the step in its index was timed, not counted


class Recorder:
    """Makes PATH.sigmf-meta and PATH.sigmf-data at once, and appends whatever `write` is given.

        with Recorder("run", sample_rate=1e6, carrier=915e6, profile="bench", address=1) as recorder:
            recorder.write(samples)  # exactly what Node.receive is given

    `address` is the recording radio's own, or None if it only listens. Existing files are refused unless
    `overwrite` is set. `compact` stores 16-bit integers: half the size, and exact for a 12-bit radio.

    A thread does the writing. When the disk falls BACKLOG_BYTES behind, samples are left out: `on_notice` is
    told, `dropped` counts them and the metadata marks the gap. With `wait`, which suits a simulation, `write`
    waits instead. After a disk error the next `write`, or else `close`, raises RecordingError, once; later
    samples are ignored. A recording that is closed with no samples in it is removed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        sample_rate: float,
        carrier: float,
        profile: Profile | str,
        address: int | None = None,
        hardware: str = "",
        overwrite: bool = False,
        compact: bool = False,
        wait: bool = False,
        on_notice: Callable[[str], None] = _log.warning,
    ) -> None:
        check_radio_settings(sample_rate, carrier)
        if not os.path.basename(path) or os.path.isdir(path):
            raise InputError(f"a recording needs a file name, such as {os.path.join(path, 'capture')}")
        self.meta_path, self.data_path = pair_paths(path)
        self.dropped = 0
        self._sample_rate, self._carrier = float(sample_rate), float(carrier)
        self._compact, self._wait, self._on_notice = compact, wait, on_notice
        self._sample_bytes = 4 if compact else 8
        self._fields = global_fields(
            "ci16_le" if compact else "cf32_le",
            self._sample_rate,
            self._carrier,
            Profile.parse(profile),
            None if address is None else check_address(address),
            hardware,
        )
        self._captures: list[dict[str, Any]] = [{"core:sample_start": 0, "core:frequency": self._carrier}]

        self._changed = threading.Condition()
        self._queue: deque[bytes | _Segment] = deque()
        self._backlog = self._offered = self._written = 0  # bytes, samples, bytes
        self._starts_segment, self._dropping, self._closed, self._failed = True, False, False, False
        self._last_write: float | None = None  # by the monotonic clock
        self._gap_is_untold = self._index_is_estimated = False
        self._unreported: RecordingError | None = None
        self._create(overwrite)
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def seconds(self) -> float:
        """Air time in the file so far."""
        return self._written // self._sample_bytes / self._sample_rate

    def write(self, samples: ArrayLike) -> None:
        """Append complex samples, full scale 1.0. They are copied, so the caller may reuse the array."""
        data = self._encode(np.ascontiguousarray(samples, "<c8"))
        with self._changed:
            if self._wait:
                self._changed.wait_for(lambda: self._backlog < BACKLOG_BYTES or self._failed)
            self._raise_failure()
            if self._closed or self._failed or not data:
                return
            was_dropping = self._dropping
            self._offer(data)
        if self._dropping and not was_dropping:
            self._on_notice(
                f"the disk is too slow for {self.data_path}: samples are being left out, and the metadata "
                "marks the gap; record to a faster disk"
            )

    def mark_gap(self, lost: int | None = None) -> None:
        """Note that samples are missing before the next `write`, as when a radio has come back.

        `lost` is how many, if that is known. Otherwise it is estimated from the time between the writes.
        """
        with self._changed:
            self._starts_segment = True
            if lost is None:
                self._gap_is_untold = True
            else:
                self._offered += whole_number("lost", lost, 1, 2**62)

    def close(self) -> None:
        """Returns once all is on disk."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
        self._raise_failure()

    def _encode(self, samples: NDArray[np.complex64]) -> bytes:
        if not self._compact:
            return samples.tobytes()
        parts = np.nan_to_num(samples.view("<f4")).clip(-1, 32767 / 32768)
        return np.rint(parts * 32768).astype("<i2").tobytes()

    def _offer(self, data: bytes) -> None:
        # Resuming only at half the backlog gives a few long gaps; many short ones would leave nothing whole.
        self._dropping = self._backlog >= BACKLOG_BYTES // (2 if self._dropping else 1)
        count = len(data) // self._sample_bytes
        self._time_gap(count)
        if self._dropping:
            self.dropped += count
        else:
            if self._starts_segment:
                now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
                self._queue.append(_Segment(self._offered, now, self._index_is_estimated))
                self._index_is_estimated = False
            self._queue.append(data)
            self._backlog += len(data)
            self._changed.notify_all()
        self._starts_segment = self._dropping
        self._offered += count

    def _time_gap(self, count: int) -> None:
        now = time.monotonic()
        if self._gap_is_untold and self._last_write is not None:
            # The `count` samples in hand took up the end of that time. A gap always shows in the index.
            self._offered += max(round((now - self._last_write) * self._sample_rate) - count, 1)
            self._index_is_estimated = True
        self._last_write, self._gap_is_untold = now, False

    def _raise_failure(self) -> None:
        error, self._unreported = self._unreported, None
        if error:
            raise error

    def _create(self, overwrite: bool) -> None:
        with contextlib.ExitStack() as undo:
            try:
                if not overwrite:
                    for path in (self.meta_path, self.data_path):
                        path.touch(exist_ok=False)
                        undo.callback(path.unlink)
                self._save_metadata()
                # An earlier recording's truth must not pass for this one's.
                (truth_folder(self.meta_path) / ABOUT).unlink(missing_ok=True)
                # Unbuffered, so that all but the backlog outlives a SIGKILL.
                self._file = self.data_path.open("wb", buffering=0)
            except FileExistsError as error:
                raise InputError(
                    f"{error.filename} already exists; choose another name, or give --overwrite"
                ) from None
            except OSError as error:
                raise RecordingError(f"cannot record to {self.data_path}: {error.strerror}") from None
            undo.pop_all()

    def _save_metadata(self) -> None:
        """Replaced whole, so that neither a full disk nor a kill leaves half of it."""
        metadata = {"global": self._fields, "captures": self._captures, "annotations": []}
        draft = self.meta_path.with_name(f".rodd-{os.getpid()}-{id(self):x}.tmp")
        try:
            draft.write_text(json.dumps(metadata, indent=2) + "\n", encoding="utf-8")
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)

    def _run(self) -> None:
        try:
            with self._file:
                while item := self._take():
                    if isinstance(item, _Segment):
                        self._start_segment(item)
                    else:
                        self._append(item)
            if not self._written:
                self.meta_path.unlink()
                self.data_path.unlink()
        except OSError as error:
            self._fail(error)

    def _take(self) -> bytes | _Segment | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            return self._queue.popleft() if self._queue else None

    def _start_segment(self, segment: _Segment) -> None:
        if not self._written:
            self._captures.clear()
        self._captures.append(
            {
                "core:sample_start": self._written // self._sample_bytes,
                "core:global_index": segment.index,
                "core:frequency": self._carrier,
                "core:datetime": segment.time,
                **({"rodd:gap_estimated": True} if segment.is_estimated else {}),
            }
        )
        self._save_metadata()

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            count = self._file.write(rest)
            self._written += count
            rest = rest[count:]
        with self._changed:
            self._backlog -= len(data)
            self._changed.notify_all()

    def _fail(self, error: OSError) -> None:
        with contextlib.suppress(OSError):
            os.truncate(self.data_path, self._written - self._written % self._sample_bytes)
        with self._changed:
            self._failed = True
            self._unreported = RecordingError(
                f"recording to {self.data_path} stopped: {error.strerror or error}; "
                f"its first {self.seconds:.1f} s are kept"
            )
            self._queue.clear()
            self._changed.notify_all()
