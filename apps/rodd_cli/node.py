"""`rodd node`: a live node on an ADALM-PLUTO."""

import contextlib
import functools
import math
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import click

from rodd.air.layout import CARRIERS
from rodd.capture.recording import Recorder
from rodd.codebook import CodebookMaker
from rodd.console import FrontEnd
from rodd.console.run_log import RunLog
from rodd.decode.decoder import Algorithm
from rodd.errors import InputError, RoddError, real_number
from rodd.host.station import LinkStation
from rodd.host.tun.device import TunDevice
from rodd.host.tun.tunnel import Tunnel
from rodd.link.packets import Packet
from rodd.modems.bursts.text import parse_access
from rodd.node import Node, warm_up
from rodd.profile import Profile
from rodd.radio.live import LiveNode
from rodd.radio.pluto import facts
from rodd.radio.pluto.device import LONGEST_ADAPTED_LATENCY, PlutoSettings
from rodd_cli.kiss_options import kiss_options
from rodd_cli.link_options import link_options
from rodd_cli.options import NUMBER, PROFILE, Parsed, code_options
from rodd_cli.streaming import THREAD_SWITCH_SECONDS, without_libiio_chatter

_POLL_SECONDS = 0.05
_SLOW_START_SECONDS = 3.0
_LOG_SECONDS = 1.0
_LONELY_SECONDS = 5.0
_LONGEST_DURATION = 1e9
_LONGEST_SAFE_LATENCY = 0.4  # seconds; past it, corrections to the clock come too late


def _addresses(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"write addresses like 2,3,4, not {text!r}") from None


@click.command()
@click.option("--uri", required=True, help="The radio, such as ip:192.168.2.1 or usb:1.2.5.")
@click.option(
    "--freq", required=True, type=NUMBER, help="The frequency, the same on every node, such as 915M."
)
@click.option("--address", type=int, help="This node's own, from 1 to 65534.")
@click.option("--listen", is_flag=True, help="Only receive, with no address. Never transmits.")
@click.option("--tx-gain", type=NUMBER, default=facts.DEFAULT_TRANSMIT_GAIN, help="In dB, from -89.75 to 0.")
@click.option("--rx-gain", type=NUMBER, default=facts.DEFAULT_RECEIVE_GAIN, help="In dB, from about 0 to 70.")
@click.option(
    "--tx-latency",
    type=NUMBER,
    help="Seconds of samples made ahead. By default, as few as this computer's stalls allow.",
)
@click.option("--rate", type=NUMBER, default="1M", help="Samples a second, the same on every node.")
@click.option(
    "--profile", type=PROFILE, default="bench", help="bench, dense, crowd or wide; the same on every node."
)
@click.option(
    "--access", default="rodd", help="rodd, aloha, or tdma:1,2,3 to take turns; the same on every node."
)
@click.option("--neighbors", type=Parsed("n,...", _addresses), help="Decode only these.  [default: discover]")
@click.option(
    "--send-alone", is_flag=True, help="Send without waiting to hear another node, as to a listener."
)
@click.option("--min-rate", type=NUMBER, default=0.0, help="On wide: do not slow below this many bit/s.")
@click.option(
    "--listeners", type=Parsed("n,...", _addresses), help="On wide: slow down only for these.  [default: all]"
)
@click.option(
    "--record", metavar="NAME", help="Write what is received to NAME.sigmf-meta and NAME.sigmf-data."
)
@click.option("--overwrite", is_flag=True, help="Let --record replace an existing recording.")
@click.option("--duration", type=NUMBER, help="Stop after this many seconds of air.  [default: at Ctrl-C]")
@click.option(
    "--log",
    "log_path",
    metavar="FILE",
    help="Add CSV rows to FILE: each packet, and each second's neighbours.",
)
@click.option(
    "--tun", metavar="NAME", help="Carry IP as this Linux network interface. Needs CAP_NET_ADMIN to make it."
)
@code_options
@link_options
@kiss_options
def command(
    uri: str,
    freq: float,
    address: int | None,
    listen: bool,
    tx_gain: float,
    rx_gain: float,
    tx_latency: float | None,
    rate: float,
    profile: Profile,
    access: str,
    algorithm: Algorithm,
    codebook: CodebookMaker | None,
    neighbors: list[int] | None,
    send_alone: bool,
    min_rate: float,
    listeners: list[int] | None,
    record: str | None,
    overwrite: bool,
    duration: float | None,
    log_path: str | None,
    tun: str | None,
    confirm: bool,
    hops: int,
    key: bytes | None,
    encrypt: bool,
    call_sign: str | None,
    kiss_port: int | None,
    kiss_bind: str,
    kiss_pty: str | None,
) -> None:
    """Run a node on an ADALM-PLUTO: broadcast each line of stdin, and print what arrives.

    It transmits from the start, even with nothing to send, so choose a frequency that you may use.
    """
    if listen == (address is not None):
        raise click.UsageError("give either --address N, to send and receive, or --listen")
    if freq < CARRIERS[0]:
        raise InputError(f"--freq is in hertz, so {freq:g} is too low; write it like 915M or 2.4G")
    seconds = math.inf if duration is None else real_number("--duration", duration, 0.1, _LONGEST_DURATION)
    latency = LONGEST_ADAPTED_LATENCY if tx_latency is None else tx_latency
    settings = PlutoSettings(
        uri, freq, rate, None if listen else tx_gain, rx_gain, latency, adapts_latency=tx_latency is None
    )
    new_node = functools.partial(
        Node,
        address,
        neighbors,
        rate,
        freq,
        profile,
        send_alone=send_alone,
        min_rate=min_rate,
        listeners=listeners,
        access=access,
        algorithm=algorithm,
        codebook=codebook,
        hops=hops,
        key=key,
        encrypt=encrypt,
        call_sign=call_sign,
    )
    sys.setswitchinterval(THREAD_SWITCH_SECONDS)
    log = tunnel = None

    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        signals = _StopSignals()
        stderr = stack.enter_context(without_libiio_chatter())
        device = None if tun is None else stack.enter_context(TunDevice(tun))
        live = stack.enter_context(LiveNode(settings, new_node))
        link = live.node.link
        if log_path is not None:
            log = RunLog(log_path, address, lambda: live.air_time, lambda text: front.notice(text))
            stack.enter_context(log)
            live.node.on_queued(log.note_queued)
        radio = LinkStation(link, live.status, confirm)
        front: FrontEnd = FrontEnd([radio], kiss_port, kiss_bind, kiss_pty=kiss_pty, streams=(0, 1, stderr))
        stack.enter_context(front)
        model = live.radio.identity()["model"]
        recorder = None
        if record is not None:
            recorder = Recorder(
                record, sample_rate=rate, carrier=freq, profile=profile, address=address, hardware=model,
                overwrite=overwrite, compact=True, on_notice=front.notice,
            )  # fmt: skip
            stack.enter_context(recorder)
            if parse_access(access, profile):
                front.notice("rodd decode reads only access rodd, so this recording is for other tools")
        if latency > _LONGEST_SAFE_LATENCY and not listen:
            front.notice(f"with --tx-latency over {_LONGEST_SAFE_LATENCY} the node may not keep in step")
        if device:
            tunnel = stack.enter_context(Tunnel(device, link, front.notice, confirm))
            risk = "whoever is in range can read it" + " and reach this computer" * (key is None)
            front.notice(f"IP on {tun}, " + ("encrypted" if key and encrypt else f"unencrypted: {risk}"))
            if not profile.is_wide:
                front.notice(f"{profile} is too slow for most of IP; give every node --profile wide")
        _prepare_kernels(lambda: warm_up(profile, algorithm, access=access, codebook=codebook), front)

        signals.interrupt = False
        stack.callback(live.stop)  # Silence comes before any wait for a disk or a terminal.
        front.notice(f"{'listening' if listen else f'node {address}'} on {model}: {_describe(settings)}")
        live.start(functools.partial(_deliver, front, log, tunnel), front.notice, recorder)
        _watch(
            live,
            front,
            log,
            lambda: signals.received or live.air_time >= seconds or bool(tunnel and tunnel.failure),
        )
        live.stop()
        if failure := live.failure or (tunnel.failure if tunnel else None):
            raise failure
        if front.output_closed.is_set():
            raise RoddError("stopped, since stdout cannot be written")
        if tunnel:
            front.notice(tunnel.summary())
        losses = ", ".join(f"{name}s {count}" for name, count in live.health.counts.items())
        losses += f"; transmit latency {live.pacer.lead:.2f} s" if live.pacer else ""
        front.notice(f"stopped after {live.air_time:.1f} s of air; {losses}")
    if log and log.broken.is_set():
        raise RoddError(f"the log {log_path} is incomplete: it could not be written to the end")


def _deliver(front: FrontEnd, log: RunLog | None, tunnel: Tunnel | None, packet: Packet) -> None:
    if not (tunnel and tunnel.deliver(packet)):
        front.deliver(0, packet)
    if log:
        log.note_received(packet)


class _StopSignals:
    """While `interrupt` is set the first signal raises. After that, none can cut the silencing short."""

    def __init__(self) -> None:
        self.interrupt = True
        self.received = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        interrupt, self.interrupt, self.received = self.interrupt, False, True
        if interrupt:
            raise KeyboardInterrupt


def _prepare_kernels(prepare: Callable[[], None], front: FrontEnd) -> None:
    message = "preparing the decoder; the first run on a computer compiles it, which can take a minute"
    timer = threading.Timer(_SLOW_START_SECONDS, front.notice, [message])
    timer.start()
    try:
        prepare()
    finally:
        timer.cancel()


def _describe(settings: PlutoSettings) -> str:
    transmit = "" if settings.transmit_gain is None else f"transmit gain {settings.transmit_gain:g} dB, "
    return (
        f"{settings.carrier / 1e6:.10g} MHz, {settings.sample_rate / 1e6:g} MS/s, "
        f"{transmit}receive gain {settings.receive_gain:g} dB"
    )


def _watch(live: LiveNode, front: FrontEnd, log: RunLog | None, is_over: Callable[[], bool]) -> None:
    locked = explained = False
    log_at = time.monotonic()
    while not (is_over() or live.failure or front.output_closed.is_set()):
        time.sleep(_POLL_SECONDS)
        status = live.status()
        for receipt in live.node.receipts():
            front.report(0, receipt)
        if log and (late := time.monotonic() - log_at) >= 0:
            log_at += (late // _LOG_SECONDS + 1) * _LOG_SECONDS
            log.note_status(status if live.connected else replace(status, state="disconnected"))
        if not (explained or status.locked) and live.air_time > _LONELY_SECONDS:
            explained = True
            if status.state in ("alone", "searching") and not status.warnings:
                front.notice(
                    "no other node is heard yet; --freq, --rate, --profile and --access must be the same "
                    "on all, and a node needs --send-alone to send to a listener"
                )
        if status.locked != locked:
            explained = True
            locked = status.locked
            heard = ", ".join(str(neighbor.address) for neighbor in status.neighbors) or "nobody"
            front.notice(f"locked; hearing {heard}" if locked else "lock lost")
