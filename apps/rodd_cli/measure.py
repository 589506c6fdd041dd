"""`rodd measure`: an experiment on the waveform, over simulated air or on radios."""

from __future__ import annotations

import dataclasses
import functools
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rodd.decode.decoder import ALGORITHMS
from rodd.errors import InputError, real_number, whole_number
from rodd.profile import Profile
from rodd.sim.scenario_file import shipped_scenarios
from rodd.study.measure import points as defaults
from rodd.study.measure.log import LogWriter, score_logs
from rodd.study.measure.on_radios import WAIT_SECONDS, on_these_radios, run_on_radios
from rodd.study.measure.plot_choices import PLOTTED
from rodd.study.measure.points import Point, make_points
from rodd.study.measure.recordings import with_recording
from rodd.study.measure.results import MEASUREMENT, read_to_show
from rodd.study.measure.scenarios import ROOM, ROOM_RADIOS, check_setting
from rodd.study.ranges import parse_values
from rodd.study.results import Results, is_results_file
from rodd.study.rows import Row
from rodd.units import parse_number
from rodd_cli.measure_report import Outputs
from rodd_cli.options import NUMBER, Parsed
from rodd_cli.streaming import without_libiio_chatter
from rodd_cli.sweeping import (
    FILE,
    VALUES,
    check_outputs,
    names_or_own,
    output_options,
    sweep_with_progress,
    swept,
    words,
    worker_options,
)
from rodd_cli.virtual import VIRTUAL_OPTIONS, run_virtual, virtual_options

_OWN_CODEBOOK = "built-in"


def _spreads(text: str) -> list[Any]:
    """Values, among which LOW..HIGH is one that each radio or link draws for itself."""
    values: list[Any] = []
    for item in text.split(",") if ".." in text else [text]:
        low, dots, high = item.partition("..")
        values += [(parse_number(low), parse_number(high))] if dots else parse_values(item)
    return values


def _setting(text: str) -> tuple[str, list[Any]]:
    key, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"write KEY=VALUES, as in rice_factor=0,10, not {text!r}")
    return check_setting(key.strip()), _spreads(values)


def _profiles(text: str) -> list[Profile]:
    return [Profile.parse(part) for part in ([text] if "=" in text else text.split(","))]


def _accesses(text: str) -> list[str]:
    return re.split(r"[,\s]+(?=rodd|aloha|s?tdma)", text.strip().lower())


@click.command()
@click.argument("logs", nargs=-1, type=click.Path(path_type=Path))
@swept(
    "--scenario",
    kind=Parsed("names", lambda text: [text] if Path(text).is_file() else re.split(r"\s*,\s*", text)),
    help=f"{ROOM}, {', '.join(shipped_scenarios())} or a TOML file.  [default: {ROOM}]",
)
@swept("--radios", help=f"How many.  [default: all; {ROOM_RADIOS} in the {ROOM}]")
@swept("--snr", kind=Parsed("values", _spreads), help="Of every link, in dB; 10..35 draws each.")
@swept("--doppler", help="Of every link, in Hz.")
@click.option(
    "--set",
    "settings",
    type=Parsed("key=values", _setting),
    multiple=True,
    help="Any other scenario setting, such as rice_factor=0,10 or radio.drift=0:2:1.",
)
@swept("--profile", kind=Parsed("names", _profiles), help="[default: the scenario's, or bench]")
@swept(
    "--access",
    kind=Parsed("names", _accesses),
    help="rodd, aloha, tdma, or stdma, which is a model.  [default: rodd]",
)
@swept(
    "--algorithm",
    "--decoder",
    "algorithm",
    kind=names_or_own(ALGORITHMS),
    help=f"{', '.join(ALGORITHMS)}, or your own as file.py:Name or module:Name.  [default: bp]",
)
@swept("--codebook", kind=names_or_own((_OWN_CODEBOOK,)), help=f"{_OWN_CODEBOOK}, or your own.")
@swept("--size", help=f"Send packets of this many bytes.  [default with --interval: {defaults.SIZE}]")
@swept(
    "--interval",
    help=f"Seconds between them, or 0 for no pause.  [default with --size: {defaults.INTERVAL:g}]",
)
@click.option(
    "--publish", is_flag=True, help="Publish them as updates, so that the newest replaces one that waits."
)
@swept("--min-snr", help="Score only links whose mean SNR is at least this, in dB.  [default: all in range]")
@swept("--sample", help="Decode at only this many radios, to save time.  [default: all]")
@swept("--tx-gain", help="In dB. Simulated SNRs hold at the default.  [default: -30]")
@swept("--trials", help=f"Repeats of each point.  [default: {defaults.TRIALS}]")
@swept("--seconds", help=f"Of air counted in each trial.  [default: {defaults.SECONDS:g}]")
@swept(
    "--settle",
    help=f"Seconds before counting.  [default: until locked, at most {defaults.SETTLE_SIMULATED:g}; "
    f"{defaults.SETTLE_RADIOS:g} on radios]",
)
@swept("--seed", help="Of simulated air.  [default: 1]")
@click.option("--uri", "uris", multiple=True, help="Transmit on this radio; repeat it for each.")
@swept("--freq", "carrier", help="The frequency, such as 915M. Radios need it.")
@swept("--rate", "sample_rate", help="Samples a second.  [default: the scenario's, or 1M]")
@swept("--rx-gain", help="Of radios, in dB.  [default: 40]")
@click.option("--address", type=VALUES, help="Of each --uri, from 1 to --radios.  [default: 1, 2, ...]")
@click.option("--log", "log_path", type=FILE, help="Write these radios' log, to score with other computers'.")
@click.option(
    "--wait",
    type=NUMBER,
    help=f"Seconds for radios to find each other.  [default: {WAIT_SECONDS:g}; no limit if some are away]",
)
@virtual_options
@worker_options
@click.option("--per-link", is_flag=True, help="Show each link in the table too.")
@click.option("--per-trial", is_flag=True, help="Give each trial a line in the table and the CSV.")
@click.option(
    "--record",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep each trial's samples in this folder.",
)
@output_options
@click.option(
    "--figure", "figures", type=words(tuple(PLOTTED)), help=f"What --plot shows: {', '.join(PLOTTED)}."
)
@click.option(
    "--against", metavar="NAME", help="Its x axis: a swept setting, measured_snr, mean_snr, distance or time."
)
@click.option("--map", "map_path", type=FILE, help="Draw where the scenario's radios go.")
def command(
    logs: tuple[Path, ...],
    settings: tuple[tuple[str, list[Any]], ...],
    uris: tuple[str, ...],
    address: list[int] | None,
    log_path: Path | None,
    wait: float | None,
    workers: int | None,
    scheduler: str | None,
    results_path: Path | None,
    publish: bool,
    record: Path | None,
    map_path: Path | None,
    **given: Any,
) -> None:
    """Measure misses, wrong messages, delay and goodput, with every radio sending in every frame.

    With --size or --interval every radio sends packets instead, which count if they arrive within a second.

    It runs on simulated air; or on the radios given by --uri; or it scores the LOGS of several computers,
    or shows stored results again.
    VALUES is a number, a list such as 5,10, or a range such as 200:400:50. Every combination is run.

    \b
    rodd measure --access rodd,aloha,tdma --radios 2:6:2 --plot access.png
    rodd measure --profile crowd --radios 8,16 --size 24 --interval 0.1
    rodd measure --profile crowd --radios 8,16 --publish --plot fresh.pdf --figure updates,age
    rodd measure --profile wide --size 500 --interval 0
    rodd measure --uri ip:192.168.2.1 --uri ip:192.168.3.1 --freq 915M --tx-gain -50:-30:10
    rodd measure --uri ip:192.168.2.1 --uri ip:192.168.3.1 --freq 915M --virtual 47 --profile crowd --size 24
    rodd measure one.log two.log --csv links.csv
    """
    outputs = Outputs(*(given.pop(field.name) for field in dataclasses.fields(Outputs)))
    values: dict[str, list[Any]] = {"publish": [True]} if publish else {}
    options = ((name, part) for name in sorted(given) for part in given[name])
    for name, part in (*options, *settings):
        values.setdefault(name, []).extend(None if value == _OWN_CODEBOOK else value for value in part)
    check_outputs(results_path, outputs.csv_path, outputs.plot_path)
    written = {path.resolve() for path in (results_path, outputs.csv_path, outputs.plot_path) if path}
    if any(path and path.resolve() in written for path in (*logs, log_path, map_path)):
        raise InputError("each log, map or file of results needs a file of its own, which no output replaces")
    results = Results(results_path, MEASUREMENT)
    for_radios, for_workers = (address, log_path, wait) != (None,) * 3, (workers, scheduler) != (None,) * 2

    if map_path and (logs or uris or "virtual" in values):
        raise click.UsageError("--map is for simulated air")
    if logs:
        if values or uris or for_radios or for_workers or record:
            raise click.UsageError("logs and results hold their own settings, so give only outputs with them")
        results.add(rows := _stored_rows(logs))
        outputs.check(rows)
    elif values.keys() & VIRTUAL_OPTIONS:
        if for_radios or for_workers or (record and not uris):
            raise click.UsageError(
                "--virtual takes no --address, --log, --wait, --workers or --scheduler, and needs --uri to "
                "--record"
            )
        recorded = functools.partial(_recorded, results=results, folder=record)
        rows = run_virtual(values, uris, results, outputs, recorded, _notify)
    elif not uris:
        if for_radios:
            raise click.UsageError("--address, --log and --wait go with --uri")
        if record and scheduler:
            raise click.UsageError(
                "--record needs the trials to run on this computer, so leave out --scheduler"
            )
        points = make_points(values)
        outputs.check([point.parameters() for point in points])
        if map_path:
            _draw_map(points, map_path)
        rows = sweep_with_progress(_recorded(points, results, record), results, workers, scheduler)
    else:
        if for_workers or "scenario" in values or "seed" in values:
            raise click.UsageError("--scenario, --seed, --workers and --scheduler are for simulated air")
        if "carrier" not in values:
            raise click.UsageError(
                "radios need --freq: they transmit, so choose a frequency that you may use"
            )
        if len(uris) < 2 and "radios" not in values:
            raise click.UsageError(
                "give a --uri for each radio, or --radios N if others are on other computers"
            )
        points = make_points({"scenario": [None], "radios": [len(uris)], **values})
        radios = _by_address(uris, address, points)
        if len(radios) < len(points[0].addresses) and (written or outputs.as_json):
            raise click.UsageError("with radios elsewhere there is only --log; score the logs afterwards")
        outputs.check([point.parameters() for point in points])
        if not (rows := _run_radios(points, results, radios, wait, log_path, record)):
            _notify(
                f"Wrote {log_path}. Bring every computer's log together, and run: rodd measure LOG LOG ..."
            )
            return
    outputs.write(rows)


def _stored_rows(paths: Sequence[Path]) -> list[Row]:
    """Those of results files, and then those that logs give."""
    stored = [path for path in paths if is_results_file(path, MEASUREMENT)]
    rows = [row for path in stored for row in read_to_show(path)]
    if not (rows := rows + score_logs([path for path in paths if path not in stored], _notify)):
        raise InputError(f"{paths[0]} holds no finished point")
    return rows


def _recorded(points: list[Point], results: Results, folder: Path | None) -> list[Point]:
    if folder is None:
        return points
    new = [point for point in points if results.get(point) is None]
    if len(new) < len(points):
        _notify(f"{len(points) - len(new)} points are in {results.path} already, and will not be recorded.")
    recorded = dict(zip(new, with_recording(new, folder), strict=True))
    return [recorded.get(point, point) for point in points]


def _draw_map(points: list[Point], path: Path) -> None:
    """Of the point with most radios, for as long as its trials may last."""
    from rodd.sim.scenario_map import draw_map

    check_outputs(None, None, path)
    point = max(points, key=lambda point: len(point.addresses))
    assert point.scenario
    draw_map(dataclasses.replace(point.scenario, duration=point.settle + point.seconds)).savefig(
        path, dpi=150
    )


def _by_address(uris: Sequence[str], addresses: list[int] | None, points: list[Point]) -> dict[int, str]:
    counts = {len(point.addresses) for point in points}
    if len(counts) > 1 or min(counts) < len(uris) or len(set(uris)) < len(uris):
        raise InputError(
            "on radios, --radios is one number that counts them all, and each --uri is given once"
        )
    if addresses is None and len(uris) < min(counts):
        raise InputError(f"say which of the {min(counts)} radios are on this computer, with --address")
    checked = [
        whole_number("--address", each, 1, min(counts)) for each in addresses or range(1, len(uris) + 1)
    ]
    if not len(set(checked)) == len(checked) == len(uris):
        raise InputError("give a different --address for each --uri, as in --address 1,2")
    return dict(zip(checked, uris, strict=True))


def _run_radios(
    points: list[Point],
    results: Results,
    uris: dict[int, str],
    wait: float | None,
    log_path: Path | None,
    record: Path | None,
) -> list[Row]:
    check_outputs(log_path, None, None)
    wait = None if wait is None else real_number("--wait", wait, 1, 1e6)
    log = LogWriter(log_path) if log_path else None
    run = functools.partial(run_on_radios, uris=uris, wait=wait, log=log, notify=_notify)
    with without_libiio_chatter():
        points = _recorded(on_these_radios(points, uris, log), results, record)
        return sweep_with_progress(
            points, results, None, None, lambda *work, progress, **_: run(*work, progress=progress)
        )


def _notify(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
