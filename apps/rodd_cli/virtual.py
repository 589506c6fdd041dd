"""The part of `rodd measure` that renders a crowd and plays it to a real node."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from rodd.errors import whole_number
from rodd.radio.pluto import facts
from rodd.sim.scenario import MAX_RADIOS
from rodd.study.measure.points import Point, make_points
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.virtual.experiment import VirtualBench, check_points, on_bench, play_all, render_all
from rodd_cli.measure_report import Outputs
from rodd_cli.options import Parsed
from rodd_cli.streaming import without_libiio_chatter
from rodd_cli.sweeping import sweep_with_progress, swept

TRIALS, SECONDS, FOLDER = 1, 5.0, "renderings"
VIRTUAL_OPTIONS = {"virtual", "play_gain", "renderings"}

_GAINS = ("tx_gain", "rx_gain", "play_gain")


def virtual_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        swept(
            "--renderings",
            kind=Parsed("folder", lambda text: [text]),
            help=f"Where --virtual keeps its signals, and finds them again.  [default: {FOLDER}]",
        ),
        swept(
            "--play-gain",
            help=f"The most transmit gain for the player, in dB.  [default: {facts.DEFAULT_TRANSMIT_GAIN:g}]",
        ),
        swept(
            "--virtual",
            help="Render this many simulated radios, and play them from the second --uri to a node on the "
            f"first. By default that is {TRIALS} trial of {SECONDS:g} s.",
        ),
    ):
        function = option(function)
    return function


def run_virtual(
    values: dict[str, list[Any]],
    uris: Sequence[str],
    results: Results,
    outputs: Outputs,
    recorded: Callable[[list[Point]], list[Point]],
    notify: Callable[[str], None],
) -> list[Row]:
    """For each point, the row of the simulated radio, and then that of the real node if there is one."""
    values = dict(values)
    folder = Path(values.pop("renderings", [FOLDER])[-1])
    bench = _bench(uris, {name: values.pop(name) for name in _GAINS if name in values}, "carrier" in values)
    points = _points(values)
    check_points(points, bench)
    outputs.check([point.parameters() for point in points])

    def run(job: Callable[..., list[Row]], points: list[Point], *arguments: Any) -> list[Row]:
        return sweep_with_progress(
            points, results, None, None, lambda *_, progress, **__: job(points, folder, *arguments, progress)
        )

    with without_libiio_chatter():
        on_radios = recorded(on_bench(points, bench)) if bench else []
        simulated = run(render_all, points, notify)
        played = run(play_all, on_radios, bench, results, notify) if bench else []
    results.add(simulated)
    if not bench:
        notify(f"The renderings are in {folder}. To play them, add --uri A --uri B to this command.")
        return simulated
    notify(
        f"In the rows marked '{played[0]['air']}', one node on {uris[0]} heard the crowd through "
        f"{'an emulated' if 'emulated' in played[0]['air'] else 'a real'} radio. The other radios, their "
        "fading and their distances were rendered. They did not hear the node, and all crossed one channel. "
        "The 'simulated' rows are a simulated radio's, in the same place in the same run."
    )
    return [row for pair in zip(simulated, played, strict=True) for row in pair]


def _bench(uris: Sequence[str], gains: dict[str, list[Any]], has_carrier: bool) -> VirtualBench | None:
    if len(uris) > 2 or len(set(uris)) < len(uris):
        raise click.UsageError("--virtual takes two different --uri: the node's radio, and then the player's")
    if any(len(gain) > 1 for gain in gains.values()):
        raise click.UsageError("with --virtual each gain is one number; sweep --snr to change the links")
    if not uris:
        return None
    if not has_carrier:
        raise click.UsageError("radios need --freq: they transmit, so choose a frequency that you may use")
    player_uri = uris[1] if len(uris) > 1 else None
    return VirtualBench(uris[0], player_uri, **{name: gain[0] for name, gain in gains.items()})


def _points(values: dict[str, list[Any]]) -> list[Point]:
    if "virtual" not in values:
        raise click.UsageError("--play-gain and --renderings go with --virtual")
    if "radios" in values or "sample" in values:
        raise click.UsageError("--virtual sets the number of radios; leave out --radios and --sample")
    radios = [whole_number("--virtual", count, 1, MAX_RADIOS - 1) + 1 for count in values.pop("virtual")]
    points = make_points({"trials": [TRIALS], "seconds": [SECONDS], **values, "radios": radios})
    return [replace(point, sample=1) for point in points]
