"""`rodd decode`: the packets or bare messages in a recording."""

from __future__ import annotations

import contextlib
import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from rodd.air.layout import SLOT_SAMPLES
from rodd.capture.decoder import CaptureDecoder, CapturedPacket, CapturedSuperframe
from rodd.capture.export import Export
from rodd.capture.reader import Capture
from rodd.capture.samples import SampleType
from rodd.capture.truth import Truth
from rodd.codebook import MAX_ADDRESS, CodebookMaker
from rodd.console.json_lines import packet_fields
from rodd.console.text import escape
from rodd.decode.decoder import Algorithm
from rodd.node.messages import messages_in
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
@click.option("--json", "as_json", is_flag=True, help="Print each as a JSON object on a line.")
@click.option("--frames", is_flag=True, help="Print each frame's bare messages, in place of packets.")
@click.option(
    "--export",
    "export_folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also write every frame's slots, erasures, messages, confidences and gains there, for NumPy.",
)
@click.option("--overwrite", is_flag=True, help="Let --export replace an earlier export.")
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
    frames: bool,
    export_folder: Path | None,
    overwrite: bool,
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
    printer = _Printer(bar, as_json, frames)
    with Capture(file, rate, sample_type, center, ignore_length) as capture, contextlib.ExitStack() as held:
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
        export = None
        if export_folder:
            truth = Truth.beside(file)
            export = Export(
                export_folder, truth, overwrite, source=Path(file).name, receiver=network.own_address
            )
            decoder.on_superframe.append(held.enter_context(export).add)
        if capture.is_stream:  # It may never end.
            click.echo(capture.describe(), err=True)
        try:
            with bar:
                printer.read(decoder)
                # Programs that read the JSON expect packets.
                if printer.heard_only_messages(decoder) and not (as_json or export or capture.is_stream):
                    printer = _Printer(bar, as_json, frames=True)
                    printer.read(decoder)
        except KeyboardInterrupt:
            # That is how a live listener is ended.
            said = _summary(decoder, printer, capture) if capture.is_stream else capture.describe()
            click.echo(f"{said}\nInterrupted after {printer.printed.total()} {printer.unit}s.", err=True)
            sys.exit(_INTERRUPTED)
    click.echo(_summary(decoder, printer, capture), err=True)
    if export:
        click.echo(export.summary(), err=True)


class _Printer:
    """Prints a capture's packets, or with `frames` its bare messages, and counts both by their source."""

    def __init__(self, bar: Progress, as_json: bool, frames: bool) -> None:
        self._bar, self._as_json, self._frames = bar, as_json, frames
        self.packets: Counter[int] = Counter()
        self.messages: Counter[int] = Counter()
        self.unit, self.printed = ("bare message", self.messages) if frames else ("packet", self.packets)

    def read(self, decoder: CaptureDecoder) -> None:
        decoder.on_superframe.append(self._note_superframe)
        for heard in decoder:
            self.packets[heard.packet.source] += 1
            if not self._frames:
                self._print(_as_json(heard) if self._as_json else _as_text(heard))

    def heard_only_messages(self, decoder: CaptureDecoder) -> bool:
        return bool(self.messages) and not (self._frames or self.packets or decoder.warnings)

    def _note_superframe(self, heard: CapturedSuperframe) -> None:
        report, profile = heard.report, heard.tuning.profile
        if profile.is_wide:  # Its only messages say where its frames are.
            return
        frame_seconds = profile.slots * SLOT_SAMPLES / heard.tuning.sample_rate
        for one in messages_in(report.decoded):
            self.messages[one.source] += 1
            if not self._frames:
                continue
            time = heard.time + (one.frame - int(report.frames[0]) + 1) * frame_seconds
            fields = {
                "time": round(time, 4),
                "source": one.source,
                "frame": one.frame,
                "message": one.message,
            }
            if self._as_json:
                quality = {"confidence": round(one.confidence, 4), "snr_db": round(one.snr_db, 1)}
                self._print(json.dumps({**fields, **quality}))
            else:
                self._print("{time:8.3f} s  {source}: {message} in frame {frame}".format(**fields))

    def _print(self, line: str) -> None:
        if not self._bar.disable and sys.stdout.isatty():
            # Through the bar's console, which keeps the bar below the text.
            self._bar.console.out(line, highlight=False)
        else:
            encoding = sys.stdout.encoding or "utf-8"
            click.echo(line.encode(encoding, "backslashreplace").decode(encoding))


def _as_text(heard: CapturedPacket) -> str:
    return f"{heard.time:8.3f} s  {heard.packet.source}: {escape(heard.packet.payload)}"


def _as_json(heard: CapturedPacket) -> str:
    return json.dumps({"time": round(heard.time, 4), **packet_fields(heard.packet)})


def _summary(decoder: CaptureDecoder, printer: _Printer, capture: Capture) -> str:
    lines, counts = [capture.describe()], printer.printed
    if found := decoder.found:
        lines.append(
            f"Found a network with profile {found.profile} at {found.sample_rate / 1e6:g} MS/s, "
            f"{found.offset / 1e3:+.1f} kHz from the centre of the capture."
        )
        if found.swapped:
            lines.append("It lies mirrored from where it should, so I and Q were taken to be swapped.")
    total = f"{counts.total()} {printer.unit}{'s' * (counts.total() != 1)} in {capture.seconds:.1f} s"
    own = decoder.network.own_address
    if decoder.radios:
        shares = ", ".join(f"{counts[radio]} from {radio}" for radio in sorted({*decoder.radios, *counts}))
        lines.append(f"{total}: {shares}.")
        lines += (warnings := [f"Warning: {text}." for text in decoder.warnings])
        if printer.heard_only_messages(decoder):
            lines.append(f"They sent {printer.messages.total()} bare messages, which --frames prints.")
        elif not (counts or warnings):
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
        lines.append(f"The {printer.unit}s that node {own} itself sent are left out; --listen shows them.")
    return "\n".join(lines)
