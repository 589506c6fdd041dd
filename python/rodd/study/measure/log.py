"""One computer's log of an experiment on radios, and scoring several together.

The format is in docs/measure-reference.md.
"""

from __future__ import annotations

import json
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rodd.air.layout import COUNTER_MODULUS, check_radio_settings
from rodd.codebook import check_address, check_addresses
from rodd.errors import InputError, real_number, whole_number
from rodd.link.packets import MAX_PAYLOAD
from rodd.radio.interface import Identity
from rodd.sim.scenario import MAX_RADIOS
from rodd.sim.traffic import MISSED, RIGHT, SENT, UNSENT, UNSURE, WRONG, Hearing, Sending
from rodd.study.measure.results import LABEL, MEASUREMENT, PACKET_PARAMETERS, PARAMETERS
from rodd.study.measure.steps import PacketArrival, PacketOffer, Step, Timetable
from rodd.study.rows import Row
from rodd.version import __version__

FORMAT, VERSION = "gr-rodd measurement log", 2

_MAX_BYTES = 2**28
_CLOCKS_APART = 600.0  # seconds
_LATEST_DATE = 2**34  # Windows cannot show one after the year 3000.


class LogWriter:
    """A line of JSON for the settings, then one as each step ends, so a kill costs only one step."""

    def __init__(self, path: Path) -> None:
        if path.exists():
            raise InputError(f"{path} exists; give the log a new name")
        self.path = path

    def begin(self, timetable: Timetable, radios: dict[int, Identity]) -> None:
        header: Row = {"format": FORMAT, "version": VERSION, "software": __version__}
        header |= {"radios": list(radios), "hardware": list(radios.values())}
        self._write("x", {**header, "gains": timetable.gains, "settings": timetable.settings})

    def write(self, step: Step) -> None:
        self._write("a", {"time": round(time.time(), 1), **vars(step)})

    def _write(self, mode: str, line: Row) -> None:
        try:
            with self.path.open(mode, encoding="utf-8") as file:
                file.write(json.dumps(line, separators=(",", ":")) + "\n")
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None


@dataclass(frozen=True)
class _Log:
    path: Path
    timetable: Timetable
    radios: dict[int, Identity | None]  # Version 1 did not say what they were.
    steps: list[Step]
    origin: float | None  # when step 0 would have ended, by its computer's clock
    date: float | None  # when its last step did

    @property
    def settings(self) -> Row:
        return {**self.timetable.settings, "tx_gain": tuple(self.timetable.gains)}


def score_logs(paths: Sequence[Path], notify: Callable[[str], None]) -> list[Row]:
    """Logs with the same settings are one experiment, and several experiments may be given at once."""
    logs = [_read(path, notify) for path in paths]
    experiments: dict[tuple[Any, ...], list[_Log]] = defaultdict(list)
    for log in logs:
        experiments[tuple(log.settings.values())].append(log)
    rows = []
    for group in experiments.values():
        first, radios = group[0], [radio for log in group for radio in log.radios]
        names = ", ".join(str(log.path) for log in group)
        if len(set(radios)) < len(radios):
            raise InputError(f"{names} have the same radio twice; score each run by itself")
        if len(radios) < 2:
            others = (log.settings for log in logs if log is not first)
            differences = [
                [name for name in other if other[name] != first.settings[name]] for other in others
            ]
            nearest = min(differences, key=len, default=[])
            hint = f"; the nearest differs in {', '.join(nearest)}" if nearest else ""
            raise InputError(f"{names} has no other radio's log to be scored with{hint}")
        if absent := sorted(set(range(1, first.settings["radios"] + 1)) - set(radios)):
            notify(
                f"{names}: there is no log of radio {', '.join(map(str, absent))}, so its links are left out"
            )
        origins = [log.origin for log in group if log.origin is not None] or [0.0]
        if max(origins) - min(origins) > _CLOCKS_APART:
            notify(f"{names} may be from different runs: by their computers' clocks they are far apart")
        known = sorted((radio, one) for log in group for radio, one in log.radios.items() if one)
        steps, date = (step for log in group for step in log.steps), max(log.date or 0 for log in group)
        rows += first.timetable.score(steps, radios, [identity for _, identity in known], date)
    return rows


def _read(path: Path, notify: Callable[[str], None]) -> _Log:
    if not path.is_file() or path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is not a file of at most {_MAX_BYTES >> 20} MiB")
    lines = path.read_bytes().strip().splitlines() or [b""]
    number, origin, date, steps = 1, None, None, {}
    try:
        timetable, radios = _read_header(json.loads(lines[0]))
        for number, line in enumerate(lines[1:], 2):
            if number == len(lines) and not line.endswith(b"}"):
                notify(f"{path} is cut short, so its last step is left out")
                break
            fields = json.loads(line)
            step = _read_step(fields, timetable)
            if step.radio not in radios or (step.radio, step.number) in steps:
                raise InputError("a step of another radio, or one given twice")
            steps[step.radio, step.number] = step
            date = real_number("time", fields["time"], 0, _LATEST_DATE)
            origin = date - step.number * timetable.length * timetable.superframe
    except InputError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise InputError(f"{path}, line {number}: this is not a line of a {FORMAT}") from None
    return _Log(path, timetable, radios, list(steps.values()), origin, date)


def _read_header(header: Any) -> tuple[Timetable, dict[int, Identity | None]]:
    if header["format"] != FORMAT:
        raise ValueError
    if header["version"] not in (1, VERSION):
        raise InputError(f"the version is {header['version']!r}, and this gr-rodd reads up to {VERSION}")
    given = {**dict.fromkeys(PACKET_PARAMETERS), **header["settings"]}
    settings = {name: given[name] for name in PARAMETERS}
    for name, value in settings.items():
        if not MEASUREMENT.is_valid(name, value) or (isinstance(value, str) and not LABEL.fullmatch(value)):
            raise InputError(f"{name} is not valid")
    check_radio_settings(settings["sample_rate"], settings["carrier"])
    whole_number("radios", settings["radios"], 2, MAX_RADIOS)
    whole_number("trials", settings["trials"], 1, 10_000)
    for name in ("seconds", "settle"):
        real_number(name, settings[name], 0, 3600)
    if settings["size"] is not None:
        whole_number("size", settings["size"], 1, MAX_PAYLOAD)
        real_number("interval", settings["interval"], 0, 3600)
    if not (gains := {real_number("a gain", gain, -100, 0) for gain in header["gains"]}):
        raise ValueError
    radios: dict[int, Identity | None] = dict.fromkeys(check_addresses(header["radios"]))
    for radio, one in zip(radios, header["hardware"], strict=True) if header["version"] > 1 else ():
        radios[radio] = Identity(
            model=one["model"], serial=one["serial"], firmware=one["firmware"], emulated=one["emulated"]
        )
    return Timetable(settings, list(gains)), radios


def _read_step(fields: Any, timetable: Timetable) -> Step:
    entries = (
        _read_packets(fields) if timetable.has_packets else _read_frames(fields, timetable.layout.frames)
    )
    number = whole_number("the step's number", fields["number"], 0, COUNTER_MODULUS)
    return Step(check_address(fields["radio"]), number, bool(fields["settled"]), *entries)


def _read_packets(fields: Any) -> tuple[list[Any], list[Any]]:
    def moment(value: object) -> float:
        return real_number("a time", value, -1e12, 1e12)

    def packet(number: object) -> int | None:
        return None if number is None else whole_number("a packet's number", number, 0, 2**32)

    return [PacketOffer(moment(time), packet(number)) for time, number in fields["sent"]], [
        PacketArrival(
            moment(time), check_address(source), packet(number), real_number("an SNR", snr_db, -1e4, 1e4)
        )
        for time, source, number, snr_db in fields["heard"]
    ]


def _read_frames(fields: Any, frames: int) -> tuple[list[Any], list[Any]]:
    def marks(text: str, alphabet: str) -> str:
        if not re.fullmatch(f"[{alphabet}]{{{frames}}}", text):
            raise ValueError
        return text

    def frame(number: object) -> int:
        return whole_number("a frame", number, 0, COUNTER_MODULUS * frames)

    sent = [Sending(frame(first), marks(text, SENT + UNSENT)) for first, text in fields["sent"]]
    heard = [
        Hearing(
            check_address(source), frame(first), marks(text, RIGHT + WRONG + UNSURE + MISSED),
            real_number("a delay", delay, 0, 1e6), real_number("an SNR", snr_db, -1e4, 1e4),
        )
        for source, first, text, delay, snr_db in fields["heard"]
    ]  # fmt: skip
    return sent, heard
