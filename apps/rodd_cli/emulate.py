"""`rodd emulate`: emulated Plutos on loopback ports."""

import asyncio
import contextlib
import dataclasses
import functools

import click

from rodd._system.signals import StopSignals
from rodd.errors import InputError
from rodd.sim.emulator.server import Emulator
from rodd.sim.scenario import MAX_RADIOS, Radio, Scenario, full_mesh
from rodd.sim.scenario_file import load_scenario, shipped_scenarios
from rodd.units import parse_number
from rodd_cli.options import NUMBER, Parsed

_DEFAULT_RADIOS = 2
_DEFAULT_SNR = 25.0
_DEFAULT_ECHO = 50.0
_NUMBERS = Parsed("number,...", lambda text: [parse_number(part) for part in text.split(",")])


@click.command()
@click.option("--radios", type=click.IntRange(1, MAX_RADIOS), help=f"How many.  [default: {_DEFAULT_RADIOS}]")
@click.option(
    "--port", default=30431, help="The first radio's port; the others follow it. 0 picks free ones."
)
@click.option(
    "--scenario",
    metavar="NAME|FILE",
    help=f"{', '.join(shipped_scenarios())} or a TOML file, in place of --radios.",
)
@click.option(
    "--snr", type=NUMBER, help=f"Of every link, in dB at default gains.  [default: {_DEFAULT_SNR:g}]"
)
@click.option(
    "--echo",
    type=_NUMBERS,
    help=f"Each radio's own signal over its noise, in dB at default gains.  [default: {_DEFAULT_ECHO:g}]",
)
@click.option("--ppm", type=_NUMBERS, help="Each radio's crystal error, as in 20,-20.  [default: within 25]")
@click.option("--seed", default=0, help="Fixes the noise and whatever else is drawn at random.")
@click.option("--real-time", is_flag=True, help="Never wait for a slow client, as a radio does not.")
@click.option("--no-fir", is_flag=True, help="Firmware that refuses every FIR filter, as some builds do.")
def command(
    radios: int | None,
    port: int,
    scenario: str | None,
    snr: float | None,
    echo: list[float] | None,
    ppm: list[float] | None,
    seed: int,
    real_time: bool,
    no_fir: bool,
) -> None:
    """Serve emulated ADALM-PLUTOs on loopback ports, joined by simulated air, until Ctrl-C.

    Give the URIs that it prints to `rodd node`, a flowgraph or any other libiio client.
    """
    if scenario is not None and radios is not None:
        raise click.UsageError("give either --radios or --scenario: a scenario lists its own radios")
    world = _full_mesh(radios or _DEFAULT_RADIOS) if scenario is None else load_scenario(scenario)
    world = _set_each(_set_each(world, "ppm", "--ppm", ppm), "echo_db", "--echo", echo)
    if snr is not None:
        if world.placed:
            raise InputError(
                "--snr does not go with this scenario: its SNRs follow from the radios' positions"
            )
        links = tuple(dataclasses.replace(link, snr_db=snr) for link in world.links)
        world = dataclasses.replace(world, links=links)
    emulator = Emulator(world, port, seed, real_time, has_fir=not no_fir)
    asyncio.run(_serve(emulator))
    _summarise(emulator, real_time)


def _full_mesh(count: int) -> Scenario:
    addresses = list(range(1, count + 1))
    radios = tuple(Radio(address, echo_db=_DEFAULT_ECHO) for address in addresses)
    return Scenario(radios, full_mesh(addresses, _DEFAULT_SNR))


def _set_each(scenario: Scenario, field: str, option: str, values: list[float] | None) -> Scenario:
    if values is None:
        return scenario
    count = len(scenario.radios)
    if len(values) not in (1, count):
        raise InputError(f"{option} needs one number, or one for each of {count} radios, not {len(values)}")
    radios = tuple(
        dataclasses.replace(radio, **{field: values[index % len(values)]})  # type: ignore[arg-type]
        for index, radio in enumerate(scenario.radios)
    )
    return dataclasses.replace(scenario, radios=radios)


async def _serve(emulator: Emulator) -> None:
    def announce() -> None:
        addresses = emulator.channel.scenario.addresses
        for address, uri, pluto in zip(addresses, emulator.uris, emulator.plutos, strict=True):
            click.echo(f"radio {address}  {uri}  crystal {pluto.hardware.ppm:+.1f} ppm")
        click.echo(f"Ready. Try: rodd node --uri {emulator.uris[0]} --freq 915M --address {addresses[0]}")

    serving = asyncio.ensure_future(emulator.serve(announce))
    stop = functools.partial(asyncio.get_running_loop().call_soon_threadsafe, serving.cancel)
    with StopSignals(interrupt=False, on_stop=stop), contextlib.suppress(asyncio.CancelledError):
        await serving


def _summarise(emulator: Emulator, real_time: bool) -> None:
    lag = f", at worst {emulator.clock.worst_lag * 1e3:.0f} ms behind the wall clock" if real_time else ""
    click.echo(f"{emulator.channel.time:.1f} s of air{lag}")
    for address, pluto in zip(emulator.channel.scenario.addresses, emulator.plutos, strict=True):
        click.echo(
            f"radio {address}  underruns {pluto.transmitter.losses}  overflows {pluto.receiver.losses}"
            f"  emissions {pluto.emissions}"
        )
