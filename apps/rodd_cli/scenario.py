"""`rodd scenario`: what a scenario holds, before minutes are spent on simulating it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from rodd.sim.channel import Channel
from rodd.sim.channel.motion import LIGHT_SPEED
from rodd.sim.scenario import Scenario, load_scenario
from rodd_cli.sweeping import check_outputs


@click.command()
@click.argument("name", metavar="NAME|FILE")
@click.option("--links", is_flag=True, help="List each link's SNR too.")
@click.option("--seed", default=0, help="Fixes the SNRs that are drawn from a range.")
@click.option(
    "--map", "map_path", type=click.Path(dir_okay=False, path_type=Path), help="Draw the radios' tracks."
)
def command(name: str, links: bool, seed: int, map_path: Path | None) -> None:
    """Read a scenario, a table of links or trajectories as --scenario does, and say what it holds."""
    check_outputs(None, None, map_path)
    scenario = load_scenario(name)
    for line in _describe(scenario, seed, links):
        click.echo(line)
    if map_path:
        from rodd.sim.scenario_map import draw_map

        draw_map(scenario).savefig(map_path, dpi=150)


def _describe(scenario: Scenario, seed: int, each_link: bool) -> Iterator[str]:
    count, carrier = len(scenario.radios), scenario.carrier
    yield f"{count} radios on {scenario.profile} at {carrier / 1e6:g} MHz, for {scenario.duration:g} s"
    if speed := max(radio.top_speed for radio in scenario.radios):
        yield f"The fastest moves at {speed:.3g} m/s, or {speed * carrier / LIGHT_SPEED:.0f} Hz of Doppler"
    channel = Channel(replace(scenario, interferers=()), seed)
    there = np.array([not one.trajectory or one.trajectory.is_on(0.0) for one in scenario.radios])
    in_range = channel.connected & there & there[:, None] & ~np.eye(count, dtype=bool)
    if not in_range.any():
        yield "At the start no radio is in range of another"
        return
    levels = channel.snr_db[in_range]
    yield (
        f"At the start each of {there.sum()} hears {len(levels) / there.sum():.1f} others on average, "
        f"at {levels.min():.1f} to {levels.max():.1f} dB"
    )
    for sender, receiver in np.argwhere(in_range.T) if each_link else ():
        ends = f"{scenario.addresses[sender]:>5} -> {scenario.addresses[receiver]:<5}"
        yield f"{ends} {channel.snr_db[receiver, sender]:6.1f} dB"
