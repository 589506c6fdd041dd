"""Timed positions from GPX, and from SUMO's floating-car data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from xml.parsers import expat

from rodd.errors import InputError
from rodd.sim.scenario import table
from rodd.sim.scenario.fixes import Fix, Fixes, may_be_degrees, seconds_in
from rodd.sim.scenario.text import shown, text_of

_DEEPEST_XML = 32
# Traffic covers more than 2 m and less than 2 degrees, so the extent of SUMO's x and y tells which they are.
_SUMO_DEGREES = 2


def is_xml(data: bytes) -> bool:
    return text_of(data[:400]).lstrip().startswith("<")


def read_xml_fixes(data: bytes, name: str) -> Fixes:
    """`name` is the radio's, if the file gives none."""
    return _XmlReader(name).read(data)


class _XmlReader:
    """Keeps no tree. With no DOCTYPE allowed, no entity can swell the file or read another."""

    def __init__(self, name: str) -> None:
        self._name, self._fixes = name, Fixes()
        self._open: list[str] = []  # the elements that the parser is inside
        self._text: list[str] = []
        self._point: dict[str, str] = {}
        self._tracks: list[tuple[str, list[Fix]]] = []
        self._steps: list[float] = []
        self._says_degrees = False

    def read(self, data: bytes) -> Fixes:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.CommentHandler = self._text.append, self._comment
        try:
            parser.Parse(data.lstrip(), True)
        except InputError as error:
            raise InputError(f"line {parser.CurrentLineNumber}: {error}") from None
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise InputError(f"it is not valid XML: {error}") from None
        return self._floating_cars() if self._steps else self._gpx_tracks()

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError("a DOCTYPE is not allowed, and neither GPX nor SUMO needs one")

    def _comment(self, text: str) -> None:
        # SUMO repeats its options at the top of the file.
        self._says_degrees |= '<fcd-output.geo value="true"' in text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag.rpartition(":")[2])
        self._text.clear()
        match self._open:
            case [root] if root not in ("gpx", "fcd-export"):
                raise InputError(f"it is XML of the kind {shown(root)}, and not GPX or SUMO's fcd-export")
            case ["gpx", "trk"]:
                self._tracks.append(("", []))
            case ["gpx", "trk", "trkseg", "trkpt"]:
                self._point = attributes
            case ["fcd-export", "timestep"]:
                self._steps.append(seconds_in(attributes.get("time", "")))
            case ["fcd-export", "timestep", "vehicle" | "person"]:
                self._fixes.of[attributes.get("id", "")].append(
                    _fix(self._steps[-1], attributes, "x", "y", "z")
                )
            case _ if len(self._open) > _DEEPEST_XML:
                raise InputError(f"its elements are nested more than {_DEEPEST_XML} deep")

    def _end(self, _: str) -> None:
        match self._open:
            case ["gpx", "trk", "name"]:
                self._tracks[-1] = "".join(self._text).strip(), self._tracks[-1][1]
            case ["gpx", "trk", "trkseg", "trkpt", "time" | "ele" as part]:
                self._point[part] = "".join(self._text).strip()
            case ["gpx", "trk", "trkseg", "trkpt"] if self._point.get("time"):
                self._tracks[-1][1].append(
                    _fix(seconds_in(self._point["time"]), self._point, "lon", "lat", "ele")
                )
            case ["gpx", "trk", "trkseg", "trkpt"]:
                self._fixes.unread += 1
        self._open.pop()

    def _floating_cars(self) -> Fixes:
        fixes = self._fixes
        fixes.in_degrees = may_be_degrees(fixes, _SUMO_DEGREES) or (
            self._says_degrees and all(abs(fix[2]) <= 90 for each in fixes.of.values() for fix in each)
        )
        # With a period of its own, a vehicle is in only some of the steps, so its usual gap counts.
        usual = sorted(b[0] - a[0] for each in fixes.of.values() for a, b in itertools.pairwise(each))
        fixes.max_gap = 1.5 * usual[len(usual) // 2] if usual else math.inf
        fixes.taken = (
            f"it is read as SUMO's floating-car data, in {'degrees' if fixes.in_degrees else 'metres'}"
        )
        return fixes

    def _gpx_tracks(self) -> Fixes:
        tracks = [(name, points) for name, points in self._tracks if points]
        names = [name for name, _ in tracks]
        are_distinct = len(tracks) > 1 and all(names) and len(set(names)) == len(names)
        for number, (name, points) in enumerate(tracks, 1):
            self._fixes.of[
                name if are_distinct else f"{self._name} {number}" if len(tracks) > 1 else self._name
            ] = points
        self._fixes.in_degrees, self._fixes.taken = True, "it is read as GPX, with a radio for each track"
        return self._fixes


def _fix(time: float, values: Mapping[str, str], *keys: str) -> Fix:
    if missing := [key for key in keys[:2] if key not in values]:
        raise InputError(f"a point has no {missing[0]}")
    first, second, height = (
        table.number_in(values[key].strip()) if key in values else math.nan for key in keys
    )
    return time, first, second, height
