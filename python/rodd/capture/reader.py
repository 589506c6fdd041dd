"""Opening a capture, whoever wrote it, and reading it a piece at a time."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rodd.capture import guess
from rodd.capture.contents import Contents, Piece, Request
from rodd.capture.formats import read_contents, sigmf
from rodd.capture.metadata import CAPTURE_RATES, CENTERS
from rodd.capture.names import Named, parse_name
from rodd.capture.recording_format import DATA, META
from rodd.capture.samples import SampleType
from rodd.capture.source import STANDARD_INPUT, open_source
from rodd.errors import InputError, real_number

MAX_PIECES = 250_000

_CHUNK = 1 << 16  # samples
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Segment:
    """A stretch of the capture with one tuning and no gap."""

    start: int  # sample
    count: int  # 0 in a pipe, whose length is not known
    center: float | None  # Hz
    pieces: Iterable[Piece]


class Capture:
    """A file in any form of docs/recordings.md, a pipe, or "-" for standard input.

    `sample_rate`, `sample_type` and `center` overrule the header, which overrules the file's name. With
    `ignore_length`, a file is read to its end whatever length its header gives.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_rate: float | None = None,
        sample_type: SampleType | None = None,
        center: float | None = None,
        ignore_length: bool = False,
    ) -> None:
        is_stdin = os.fspath(path) == STANDARD_INPUT
        self.name = "standard input" if is_stdin else os.fspath(path)
        self.doubt: str | None = None  # why the type that the file states looks wrong
        self._ignore_length = ignore_length
        self._facts: list[str] = []
        with contextlib.ExitStack() as self._held, self._naming_errors():
            file = None if is_stdin else sigmf.locate(Path(path))
            request = Request(open_source(file, self._held), file, self._held, sample_type, ignore_length)
            self._contents = read_contents(request)
            self._notes = list(self._contents.notes)
            self.network = self._contents.network
            self.is_stream = self._contents.source.size is None  # It can be read only once.
            pieces = self._whole_pieces(self._contents)
            if not (first := next(pieces, None)):
                raise InputError("it holds no samples")
            named = parse_name(file.name) if file else Named()
            self.sample_type = self._choose_type(sample_type, named, first)
            self.sample_rate = self._choose_rate(sample_rate, named, first)
            self.runs = self._find_runs(first, pieces)
            self._choose_center(center, named)
            self._reached = self.runs[-1].start + self.runs[-1].count
            self._held = self._held.pop_all()

    def __enter__(self) -> Capture:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def seconds(self) -> float:
        """Of a pipe, those read so far."""
        return self._reached / self.sample_rate

    def describe(self) -> str:
        """What is being read, and what was assumed."""
        return "\n".join([f"Read as {self._contents.form}: {', '.join(self._facts)}.", *self._notes])

    def read(self, run: Segment) -> Iterator[NDArray[np.complex64]]:
        """In chunks of one size, however the file or the pipe cuts them."""
        if self.is_stream and self._reached:
            raise InputError(f"{self.name}: a pipe can be read only once; save it to a file first")
        reached = run.start
        with self._naming_errors():
            for data in self._gather(run.pieces, _CHUNK * self.sample_type.size):
                if len(chunk := self.sample_type.convert(data)):
                    reached += len(chunk)
                    self._reached = max(self._reached, reached)
                    yield chunk

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        except sigmf.ARCHIVE_ERRORS:
            raise InputError(f"{self.name}: the archive is cut short, or is not a tar file") from None

    def _gather(self, pieces: Iterable[Piece], count: int) -> Iterator[bytes]:
        gathered = b""
        for piece in pieces:
            done = 0
            while done != piece.size:
                wanted = count - len(gathered)
                wanted = wanted if piece.size is None else min(wanted, piece.size - done)
                data = self._contents.source.read(piece.position + done, wanted)
                gathered, done = gathered + data, done + len(data)
                if len(data) < wanted:
                    yield gathered
                    self._check_length(piece, done)
                    return
                if len(gathered) == count:
                    yield gathered
                    gathered = b""
        yield gathered

    def _whole_pieces(self, contents: Contents) -> Iterator[Piece]:
        """Those that are not empty; of a file, each with the size that it really has."""
        source, follows_gap = contents.source, False
        for number, piece in enumerate(contents.pieces):
            if source.size is not None:
                if number == MAX_PIECES:
                    raise InputError(f"it has more than the limit of {MAX_PIECES:,} segments")
                held = max(source.size - piece.position, 0)
                self._check_length(piece, held)
                piece = replace(piece, size=held if piece.size is None else min(piece.size, held))
            follows_gap |= piece.follows_gap
            if piece.size != 0 and (source.size or source.read(piece.position, 1)):
                yield replace(piece, follows_gap=follows_gap)
                follows_gap = False

    def _check_length(self, piece: Piece, held: int) -> None:
        if piece.size is not None and held < piece.size and not self._ignore_length:
            raise InputError(
                f"it is cut short, or its header is wrong: {piece.size:,} bytes of samples should follow, "
                f"and {held:,} do; --ignore-length reads what is there"
            )

    def _choose_type(self, given: SampleType | None, named: Named, first: Piece) -> SampleType:
        is_ours = self.network.profile is not None
        data = b"" if is_ours else guess.probe(self._contents.source, first.position, first.size)
        chosen, origin = _first_known(given, self._contents.sample_type, named.sample_type)
        if chosen is None and not data:
            chosen, origin = SampleType.parse("cf32_le"), "assumed, with too little to tell by"
        elif chosen is None:
            chosen, origin = guess.likeliest_type(data), "guessed from the samples"
            if chosen is None:
                raise InputError("its bytes look random, not like samples; if they are, give --format")
        elif data and (other := guess.likelier_type(data, chosen)):
            doubt = f"the samples look like {other}, not {chosen} ({origin}); choose with --format"
            self._notes.append(f"Warning: {doubt}.")
            self.doubt = None if given else doubt
        self._facts.append(f"{chosen} ({origin})")
        if data and (scale := guess.converter_scale(data, chosen)):
            self._notes.append(f"Its values exceed 1, so full scale was taken to be {scale:.0f}.")
            return replace(chosen, full_scale=scale)
        return chosen

    def _choose_rate(self, given: float | None, named: Named, first: Piece) -> float:
        rate, origin = _first_known(given, first.sample_rate, named.sample_rate)
        if rate is None:
            is_orphan = self.name.endswith(DATA) and not self._contents.sample_type
            missing = f"its metadata, {Path(self.name).stem}{META}, is missing, and " * is_orphan
            raise InputError(f"{missing}nothing says what its sample rate is; give it, as in --rate 2.4M")
        rate = real_number("the sample rate", rate, *CAPTURE_RATES)
        self._facts.append(f"{rate / 1e6:.9g} MS/s ({origin})")
        return rate

    def _choose_center(self, given: float | None, named: Named) -> None:
        stated = next((run.center for run in self.runs if run.center), None)
        center, origin = _first_known(given, stated, named.center)
        if center is None:
            self._facts.append("tuning unknown")
            return
        center = real_number("the centre frequency", center, *CENTERS)
        self._facts.append(f"tuned to {center / 1e6:.9g} MHz ({origin})")
        if given is not None or stated is None:
            self.runs = [replace(run, center=center) for run in self.runs]

    def _find_runs(self, first: Piece, rest: Iterator[Piece]) -> list[Segment]:
        if self.is_stream:
            return [Segment(0, 0, first.center, itertools.chain([first], _with_tuning_of(first, rest)))]
        groups = [[first]]
        for piece in rest:
            if piece.follows_gap or _tuning(piece) != _tuning(groups[-1][-1]):
                groups.append([])
            groups[-1].append(piece)
        runs, start = [], 0
        for group in groups:
            if count := sum(piece.size or 0 for piece in group) // self.sample_type.size:
                runs.append(Segment(start, count, group[0].center, group))
                start += count
        if not runs:
            raise InputError("it holds no samples")
        if len(runs) > 1:
            self._notes.append(f"Gaps or retuning divide it into {len(runs)} parts, each decoded afresh.")
        if len(rates := {group[0].sample_rate or 0 for group in groups}) > 1:
            listed = ", ".join(f"{rate / 1e6:g}" for rate in sorted(rates)[:8])
            self._notes.append(f"Its parts are at {listed} MS/s; --rate chooses which of them decode.")
        return runs


def _first_known(
    given: _Value | None, stated: _Value | None, named: _Value | None
) -> tuple[_Value | None, str]:
    """And where it came from."""
    choices = (given, "as given"), (stated, "from its metadata"), (named, "from its name")
    return next((choice for choice in choices if choice[0] is not None), (None, ""))


def _tuning(piece: Piece) -> tuple[float | None, float | None]:
    return piece.center, piece.sample_rate


def _with_tuning_of(first: Piece, pieces: Iterable[Piece]) -> Iterator[Piece]:
    for piece in pieces:
        if _tuning(piece) != _tuning(first):
            raise InputError("its tuning or rate changes, which can be followed only in a file")
        yield piece
