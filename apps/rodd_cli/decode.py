"""`rodd decode`: the packets in a recording."""

from __future__ import annotations

import contextlib
import json
import sys
from collections import Counter
from dataclasses import replace

import click
from rich.console import Console
from rich.progress import Progress

from rodd.capture.decoder import CaptureDecoder, CapturedPacket
from rodd.capture.reader import Capture
from rodd.capture.samples import SampleType
from rodd.codebook import MAX_ADDRESS, CodebookMaker
from rodd.console.text import escape
from rodd.decode.decoder import Algorithm
from rodd.profile import Profile
from rodd_cli.link_options import key_option
from rodd_cli.options import NUMBER, PROFILE, Parsed, code_options

_INTERRUPTED = 130


@click.command()
@click.argument("file")
@click.option(
    "--rate", type=NUMBER, help="The file's sample rate. A raw file needs it, unless its name says."
)
@click.option(
    "--format",
    "sample_type",
    type=Parsed("type", SampleType.parse),
    help="Its sample type, such as ci16_le or cu8.  [default: from its header, its extension or its samples]",
)
@click.option("--center", type=NUMBER, help="The frequency that it was tuned to.")
@click.option("--freq", type=NUMBER, help="The network's frequency.  [default: search the whole capture]")
@click.option("--network-rate", type=NUMBER, help="The network's sample rate.  [default: 1M, or the file's]")
@click.option("--profile", type=PROFILE, help="The network's profile.  [default: each named one]")
@click.option(
    "--address",
    type=click.IntRange(1, MAX_ADDRESS),
    help="The node whose receiver made the file, so that its own signal is erased.",
)
@click.option("--listen", is_flag=True, help="Erase nothing, and show the recording node's own packets too.")
@click.option("--ignore-length", is_flag=True, help="Read to the end, whatever length the header gives.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line for each packet.")
@code_options
@key_option
def command(
    file: str,
    rate: float | None,
    sample_type: SampleType | None,
    center: float | None,
    freq: float | None,
    network_rate: float | None,
    profile: Profile | None,
    address: int | None,
    listen: bool,
    as_json: bool,
    ignore_length: bool,
    algorithm: Algorithm,
    codebook: CodebookMaker | None,
    key: bytes | None,
) -> None:
    """Print the packets in FILE: SigMF, WAV, .npy, .sdriq, a File Meta Sink's file, or raw I/Q samples.

    A recording made with --record needs no options, and gives what its node received. In any other capture
    the network is searched for. Options overrule the metadata. FILE may be a pipe, or - for standard input:

    \b
    rtl_sdr -f 915M -s 2.4M - | rodd decode - --rate 2.4M
    """
    if listen and address is not None:
        raise click.UsageError("give --address or --listen, not both")
    console = Console(stderr=True)
    # Rich would otherwise take over stdout, and send the packets to stderr.
    bar = Progress(console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    counts: Counter[int] = Counter()
    with Capture(file, rate, sample_type, center, ignore_length) as capture:
        given = {"profile": profile, "sample_rate": network_rate, "carrier": freq, "own_address": address}
        stated: dict = {name: value for name, value in given.items() if value is not None}
        network = replace(capture.network, **stated)
        task = bar.add_task("starting", total=None if capture.is_stream else capture.seconds)
        decoder = CaptureDecoder(
            capture,
            replace(network, own_address=None) if listen else network,
            lambda stage, seconds: bar.update(task, description=stage, completed=seconds),
            algorithm=algorithm,
            codebook=codebook,
            key=key,
        )
        if capture.is_stream:  # It may never end.
            click.echo(capture.describe(), err=True)
        try:
            with bar:
                for heard in decoder:
                    counts[heard.packet.source] += 1
                    _print(_as_json(heard) if as_json else _as_text(heard), bar)
        except KeyboardInterrupt:
            # That is how a live listener is ended.
            said = _summary(decoder, counts, capture) if capture.is_stream else capture.describe()
            click.echo(f"{said}\nInterrupted after {counts.total()} packets.", err=True)
            sys.exit(_INTERRUPTED)
    click.echo(_summary(decoder, counts, capture), err=True)


def _print(line: str, bar: Progress) -> None:
    if not bar.disable and sys.stdout.isatty():
        # Through the bar's console, which keeps the bar below the text.
        bar.console.out(line, highlight=False)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        click.echo(line.encode(encoding, "backslashreplace").decode(encoding))


def _as_text(heard: CapturedPacket) -> str:
    return f"{heard.time:8.3f} s  {heard.packet.source}: {escape(heard.packet.payload)}"


def _as_json(heard: CapturedPacket) -> str:
    packet, text = heard.packet, None
    with contextlib.suppress(UnicodeDecodeError):
        text = packet.payload.decode()
    return json.dumps(
        {
            "time": round(heard.time, 4),
            "source": packet.source,
            "text": text,
            "hex": packet.payload.hex(),
            "snr_db": round(packet.snr_db, 1),
            "frequency_offset": round(packet.frequency_offset),
            "frame": packet.frame,
            "via": packet.via,
            "hops": packet.hops,
        }
    )


def _summary(decoder: CaptureDecoder, counts: Counter[int], capture: Capture) -> str:
    lines = [capture.describe()]
    if found := decoder.found:
        lines.append(
            f"Found a network with profile {found.profile} at {found.sample_rate / 1e6:g} MS/s, "
            f"{found.offset / 1e3:+.1f} kHz from the centre of the capture."
        )
        if found.swapped:
            lines.append("It lies mirrored from where it should, so I and Q were taken to be swapped.")
    total = f"{counts.total()} packet{'s' * (counts.total() != 1)} in {capture.seconds:.1f} s"
    own = decoder.network.own_address
    if decoder.radios:
        shares = ", ".join(f"{counts[radio]} from {radio}" for radio in sorted({*decoder.radios, *counts}))
        lines.append(f"{total}: {shares}.")
        lines += (warnings := [f"Warning: {text}." for text in decoder.warnings])
        if not (counts or warnings):
            lines.append(
                "Either they sent none, or I and Q are swapped, or they used a codebook of your own, "
                "which --codebook must name."
            )
    elif own is not None:
        tried = decoder.network.profile or "bench, dense, crowd or wide"
        lines.append(f"{total}: node {own} heard no other radio with profile {tried}.")
    else:
        lines.append(
            f"{total}: no radio was heard. If there is one, check --rate and --format, "
            "and give the network's --profile and --network-rate."
        )
    if own is not None:
        lines.append(f"The packets that node {own} itself sent are left out; --listen shows them.")
    return "\n".join(lines)
