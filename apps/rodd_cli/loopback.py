"""`rodd loopback`: simulated radios, as real blocks in a GNU Radio top block."""

from __future__ import annotations

import contextlib
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from rodd.air.layout import layout_of
from rodd.capture.recording import Recorder
from rodd.console import FrontEnd
from rodd.errors import InputError, RoddError, real_number
from rodd.profile import Profile
from rodd.sim.scenario import MAX_DURATION, MAX_RADIOS, Scenario
from rodd.sim.scenario_file import load_scenario, shipped_scenarios
from rodd.sim.score import Score
from rodd_cli.gnu_radio import require_gnu_radio
from rodd_cli.link_options import link_options
from rodd_cli.loopback_parts.levels import Levels
from rodd_cli.options import NUMBER, PROFILE, Parsed, code_options
from rodd_cli.port_options import check_ports, port_options

_DEFAULT_SUPERFRAMES = 117  # Five seconds on `bench`; longer frames lock more slowly.
_FULL_LOAD, _HEADED_LOAD, _LIGHT_LOAD = 0.85, 0.3, 0.15
_INTERRUPTED = 130


@click.command()
@click.option(
    "--nodes", "--radios", type=click.IntRange(2, MAX_RADIOS), help="How many radios.  [default: 4]"
)
@click.option(
    "--profile",
    type=PROFILE,
    help="bench, dense, crowd, wide, or bits=8,slots=200,duty=0.1.  [default: bench]",
)
@click.option(
    "--snr",
    type=Parsed("db", Levels.parse),
    help="Of the links: one value, a range to spread them over, or steps such as 0:30:10.  [default: 10:35]",
)
@click.option("--duration", type=NUMBER, help="Seconds of air.  [default: 5 on bench, 8 on dense]")
@click.option("--seed", default=0, help="Fixes the radios' flaws, the fading and the noise.")
@click.option("--ideal", is_flag=True, help="One clock and perfect converters: only gains, noise and echo.")
@click.option(
    "--scenario",
    metavar="NAME|FILE",
    help=f"{', '.join(shipped_scenarios())} or a TOML file, in place of --nodes.",
)
@code_options
@click.option("--given-neighbors", is_flag=True, help="Tell each radio who is in range; no discovery.")
@click.option("--frames", is_flag=True, help="Send and count a bare message in every frame, not packets.")
@click.option("--chat", is_flag=True, help="No test packets: run in real time until stdin ends, or Ctrl-C.")
@link_options
@port_options
@click.option(
    "--json", "as_json", is_flag=True, help="Print the result as one JSON object, and nothing else."
)
@click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Draw a frame as the first radio saw it."
)
@click.option(
    "--record", metavar="NAME", help="Save what the first radio receives as SigMF, with the truth beside it."
)
@click.option("--overwrite", is_flag=True, help="Let --record replace an earlier recording.")
def command(
    nodes: int | None,
    profile: Profile | None,
    snr: Levels | None,
    duration: float | None,
    seed: int,
    ideal: bool,
    scenario: str | None,
    given_neighbors: bool,
    frames: bool,
    chat: bool,
    sending: dict[str, Any],
    ports: dict[str, Any],
    as_json: bool,
    plot: Path | None,
    record: str | None,
    overwrite: bool,
    **options: Any,  # All the rest are for each radio, under its own names.
) -> None:
    """Run radios that find each other and all send at once, over simulated air, and show who heard whom.

    The first radio also sends any lines on stdin. With --chat, KISS or UDP the radios keep to the wall
    clock and stay on. Otherwise the exit status is 1 if a link delivered nothing, or anything arrived wrong.
    """
    serves, hops = check_ports(ports, sending), options["hops"]
    live = chat or serves
    if frames and (given := [name for name, value in sending.items() if value]):
        raise click.UsageError(f"--{given[0]} needs packets, so it does not go with --frames")
    if frames and live:
        raise click.UsageError("--chat, KISS and UDP need packets, so they do not go with --frames")
    if scenario is not None and (nodes or snr):
        raise click.UsageError("a scenario lists its own radios and links: leave out --nodes and --snr")
    if duration is not None:
        real_number("--duration", duration, 0.001, MAX_DURATION)
    require_gnu_radio("loopback")
    from gnuradio.rodd import channel
    from gnuradio.rodd.loopback import Graph

    from rodd_cli.loopback_parts.session import Session

    if plot:
        from rodd_cli.loopback_parts.plot import check_plot_path, save_plot

        check_plot_path(plot)
    world = _world(scenario, nodes, snr, profile)
    duration = duration or (0.0 if live else world.duration)
    air = channel(scenario=world, ideal=ideal, seed=seed, duration=duration, real_time=live)
    # People and programs get the air to themselves, unless figures are asked for too.
    load = _FULL_LOAD if not live else _LIGHT_LOAD if as_json else None
    if load and (sending["confirm"] or options["key"] or hops > 1):
        # Headers and acknowledgements take room, and a relay may have to carry every radio's packets.
        load = min(load, _HEADED_LOAD / (len(world.radios) if hops > 1 else 1))

    with _recorder(record, world, overwrite) as recorder, contextlib.ExitStack() as stack:
        graph = Graph(air, given_neighbors, frames, load, sending, **options)
        if record is not None:
            stack.enter_context(graph.truth_writer(record))
        scope = graph.add_scope() if plot else None
        streams = (0, 2 if as_json else 1, 2)
        with FrontEnd(graph.terminals(), chat=not frames, streams=streams, **ports) as front:
            if not frames:
                graph.watch_packets(front.deliver, front.report)
            session = Session(graph, front, recorder, until_sent=chat and not serves)
            session.run()

    unit = "frames" if frames else "packets"
    score = graph.scorer.score() if graph.scorer else None
    if score:
        click.echo(_json(score, unit, air.scenario, seed) if as_json else score.table(unit))
    if plot and scope:
        if not (trace := scope.trace()):
            raise RoddError(f"nothing to draw in {plot}: the first radio was not locked at the end")
        save_plot(trace, world.addresses[0], plot)
    if score and not live:
        if session.interrupted:
            sys.exit(_INTERRUPTED)
        if score.failure:
            raise RoddError(score.failure)


def _world(scenario: str | None, nodes: int | None, snr: Levels | None, profile: Profile | None) -> Scenario:
    from gnuradio.rodd.loopback import DEFAULT_RADIOS, DEFAULT_SNR, mesh

    if scenario is not None:
        world = load_scenario(scenario)
    elif snr is None:
        world = mesh(nodes or DEFAULT_RADIOS, DEFAULT_SNR)
    else:
        world = snr.apply(mesh(nodes or DEFAULT_RADIOS, snr.ends))
        if snr.has_old_spelling:
            click.echo(
                "--snr takes two values as a range, which is spelt {:g}:{:g}".format(*snr.ends), err=True
            )
        if not snr.is_range and len(snr.values) > len(world.links):
            used = ", ".join(f"{link.snr_db:g}" for link in world.links)
            click.echo(f"--snr lists more values than there are links, so it uses only {used}", err=True)
    if len(world.radios) < 2:
        raise InputError("the loopback needs a scenario with at least two radios")
    world = replace(world, profile=profile or world.profile)
    seconds = round(_DEFAULT_SUPERFRAMES * layout_of(world.profile).samples / world.sample_rate)
    return world if scenario else replace(world, duration=max(seconds, world.duration))


def _recorder(
    name: str | None, world: Scenario, overwrite: bool
) -> contextlib.AbstractContextManager[Recorder | None]:
    if name is None:
        return contextlib.nullcontext()
    return Recorder(
        name,
        sample_rate=world.sample_rate,
        carrier=world.carrier,
        profile=world.profile,
        address=world.addresses[0],
        hardware="simulated by rodd loopback",
        overwrite=overwrite,
        wait=True,
    )


def _json(score: Score, unit: str, world: Scenario, seed: int) -> str:
    return json.dumps(
        {
            **score.totals,
            "unit": unit,
            "failure": score.failure,
            "locked_at": score.locked_at and round(score.locked_at, 3),
            "duration": round(score.time, 3),
            "nodes": len(world.radios),
            "profile": str(world.profile),
            "ideal": world.ideal,
            "seed": seed,
            "links": [asdict(link) for link in score.links],
        }
    )
