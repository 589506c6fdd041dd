"""`rodd measure`: an experiment on the waveform, over simulated air or on radios."""

from __future__ import annotations

import functools
import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from rodd.decode.decoder import ALGORITHMS
from rodd.errors import InputError, real_number, whole_number
from rodd.profile import Profile
from rodd.sim.scenario_file import shipped_scenarios
from rodd.study.measure import points as defaults
from rodd.study.measure.log import LogWriter, score_logs
from rodd.study.measure.on_radios import WAIT_SECONDS, run_on_radios
from rodd.study.measure.points import Point, make_points
from rodd.study.measure.results import MEASUREMENT, flat_rows, shared_settings, varied
from rodd.study.measure.scenarios import ROOM, ROOM_RADIOS, check_setting
from rodd.study.ranges import parse_values
from rodd.study.results import Results, write_csv
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row
from rodd.units import parse_number
from rodd_cli.options import NUMBER, Parsed
from rodd_cli.streaming import THREAD_SWITCH_SECONDS, without_libiio_chatter
from rodd_cli.sweeping import (
    FILE,
    VALUES,
    check_outputs,
    names_or_own,
    output_options,
    percent,
    print_table,
    rate_cells,
    sweep_with_progress,
    swept,
    worker_options,
)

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
@swept("--sample", help="Decode packets at only this many radios, to save time.  [default: all]")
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
@worker_options
@click.option("--per-link", is_flag=True, help="Show each link in the table too.")
@output_options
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
    per_link: bool,
    as_json: bool,
    csv_path: Path | None,
    plot_path: Path | None,
    **given: tuple[list[Any], ...],
) -> None:
    """Measure misses, wrong messages, delay and goodput, with every radio sending in every frame.

    With --size or --interval every radio sends packets instead, which count if they arrive within a second.

    It runs on simulated air; or on the radios given by --uri; or it scores the LOGS of several computers.
    VALUES is a number, a list such as 5,10, or a range such as 200:400:50. Every combination is run.

    \b
    rodd measure --access rodd,aloha,tdma --radios 2:6:2 --plot access.png
    rodd measure --profile crowd --radios 8,16 --size 24 --interval 0.1
    rodd measure --profile wide --size 500 --interval 0
    rodd measure --uri ip:192.168.2.1 --uri ip:192.168.3.1 --freq 915M --tx-gain -50:-30:10
    rodd measure one.log two.log --csv links.csv
    """
    values: dict[str, list[Any]] = {}
    options = ((name, part) for name in sorted(given) for part in given[name])
    for name, part in (*options, *settings):
        values.setdefault(name, []).extend(None if value == _OWN_CODEBOOK else value for value in part)
    check_outputs(results_path, csv_path, plot_path)
    outputs = {path.resolve() for path in (results_path, csv_path, plot_path) if path}
    if any(path and path.resolve() in outputs for path in (*logs, log_path)):
        raise InputError("a log needs a file of its own, which no output replaces")
    results = Results(results_path, MEASUREMENT)
    for_radios, for_workers = (address, log_path, wait) != (None,) * 3, (workers, scheduler) != (None,) * 2

    if logs:
        if values or uris or for_radios or for_workers:
            raise click.UsageError("logs hold their own settings, so give only outputs with them")
        results.add(rows := score_logs(logs, _notify))
    elif not uris:
        if for_radios:
            raise click.UsageError("--address, --log and --wait go with --uri")
        rows = sweep_with_progress(make_points(values), results, workers, scheduler)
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
        if len(radios) < len(points[0].addresses) and (outputs or as_json):
            raise click.UsageError("with radios elsewhere there is only --log; score the logs afterwards")
        if not (rows := _run_radios(points, results, radios, wait, log_path)):
            _notify(
                f"Wrote {log_path}. Bring every computer's log together, and run: rodd measure LOG LOG ..."
            )
            return
    _report(rows, per_link, as_json, csv_path, plot_path)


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
    points: list[Point], results: Results, uris: dict[int, str], wait: float | None, log_path: Path | None
) -> list[Row]:
    check_outputs(log_path, None, None)
    run = functools.partial(
        run_on_radios,
        uris=uris,
        wait=None if wait is None else real_number("--wait", wait, 1, 1e6),
        log=LogWriter(log_path) if log_path else None,
        notify=_notify,
    )
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)
    with without_libiio_chatter():
        return sweep_with_progress(
            points, results, None, None, lambda *work, progress, **_: run(*work, progress=progress)
        )


def _report(
    rows: list[Row], per_link: bool, as_json: bool, csv_path: Path | None, plot_path: Path | None
) -> None:
    if as_json:
        click.echo(json.dumps(rows, indent=2))
    else:
        print_rows(rows, per_link)
    if csv_path:
        write_csv(flat_rows(rows), csv_path)
    if plot_path:
        from rodd.study.measure.plots import plot_rows

        plot_rows(rows, plot_path)
    if unsettled := sum(row["unsettled"] for row in rows):
        _notify(
            f"In {unsettled} of {sum(row['trials'] for row in rows)} trials, counting began before all "
            "radios were locked and knew each other: the air is too weak or crowded, or --settle too short."
        )
    if not any(row["messages"] for row in rows):
        raise InputError(
            "nothing was measured: while it counted, no radio had anything for another that was on and in "
            "range; check the scenario, or raise --seconds"
        )


def print_rows(rows: list[Row], per_link: bool) -> None:
    names = varied(rows)
    figures = _packet_figures if all(row["size"] for row in rows) else _message_figures

    def cells(row: Row) -> list[tuple[str, Any]]:
        link = f"{row['sender']} -> {row['receiver']}" if row.get("sender") else "all"
        of_link = [("link", link), ("SNR", _with_unit(row["snr_db"], 1, "dB"))] if per_link else []
        return [*((name, row[name]) for name in names), *of_link, *figures(row)]

    lines = [cells(row) for row in (flat_rows(rows) if per_link else rows)]
    click.echo(shared_settings(rows))
    print_table([heading for heading, _ in lines[0]], ([cell for _, cell in line] for line in lines))


def _rate(heading: str, rates: Iterable[float | None]) -> Iterable[tuple[str, Any]]:
    return zip((heading, "95% interval"), rate_cells(*rates), strict=True)


def _message_figures(row: Row) -> list[tuple[str, Any]]:
    return [
        *_rate("missed", (row[name] for name in RATES)),
        *_rate("undelivered", (row[name] for name in UNDELIVERED_RATES)),
        ("wrong", row["wrong"]),
        ("messages", row["messages"]),
        ("delay", _with_unit(row["delay"], 1e3, "ms")),
        ("goodput", _with_unit(row["goodput"], 1, "bit/s")),
    ]


def _packet_figures(row: Row) -> list[tuple[str, Any]]:
    lost, low, high = (row[name] for name in UNDELIVERED_RATES)
    return [
        *_rate("delivered", [None] * 3 if lost is None else (1 - lost, 1 - high, 1 - low)),
        ("perfect schedule", row["scheduled"] and percent(row["scheduled"])),
        ("wrong", row["wrong"]),
        ("packets", row["messages"]),
        *(
            (name.replace("_", " "), _with_unit(row[name], 1e3, "ms"))
            for name in ("delay", "age", "first_packet")
        ),
        ("goodput", _with_unit(row["goodput"], 1, "bit/s")),
    ]


def _with_unit(value: float | None, scale: float, unit: str) -> str | None:
    return None if value is None else f"{value * scale:.0f} {unit}"


def _notify(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
