"""`rodd node`: a live node on an ADALM-PLUTO."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, cast

import click

from rodd._system.signals import StopSignals
from rodd.air.layout import CARRIERS
from rodd.console import FrontEnd
from rodd.console.json_lines import JsonLines
from rodd.console.run_log import RunLog
from rodd.errors import InputError, RoddError, real_number
from rodd.host.station import LinkStation
from rodd.host.tun.device import TunDevice
from rodd.host.tun.tunnel import Tunnel
from rodd.link.packets import Packet
from rodd.radio.connection import Connection
from rodd.radio.pluto import facts
from rodd.radio.pluto.device import PlutoSettings
from rodd.receive.status import Status
from rodd_cli.link_options import link_options
from rodd_cli.options import NUMBER, PROFILE, Parsed, code_options
from rodd_cli.port_options import check_ports, port_options
from rodd_cli.streaming import without_libiio_chatter

_POLL_SECONDS = 0.05
_REPORT_SECONDS = 1.0
_LONELY_SECONDS = 5.0
_LONGEST_DURATION = 1e9


def _addresses(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"write addresses like 2,3,4, not {text!r}") from None


@click.command()
@click.option("--uri", required=True, help="The radio, such as ip:192.168.2.1 or usb:1.2.5.")
@click.option(
    "--freq",
    "carrier",
    required=True,
    type=NUMBER,
    help="The frequency, the same on every node, such as 915M.",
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
@click.option(
    "--rate", "sample_rate", type=NUMBER, default="1M", help="Samples a second, the same on every node."
)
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
@click.option("--wait", is_flag=True, help="If the radio is absent or in use, as at boot, wait for it.")
@click.option("--duration", type=NUMBER, help="Stop after this many seconds of air.  [default: at Ctrl-C]")
@click.option(
    "--log",
    "log_path",
    metavar="FILE",
    help="Add CSV rows to FILE: each packet, and each second's neighbours.",
)
@click.option("--json", "as_json", is_flag=True, help="Print packets, receipts and the status as JSON lines.")
@click.option(
    "--tun", metavar="NAME", help="Carry IP as this Linux network interface. Needs CAP_NET_ADMIN to make it."
)
@code_options
@link_options
@port_options
def command(
    listen: bool,
    duration: float | None,
    log_path: str | None,
    tun: str | None,
    as_json: bool,
    sending: dict[str, Any],
    ports: dict[str, Any],
    **options: Any,  # All the rest are a Connection's, under its own names.
) -> None:
    """Run a node on an ADALM-PLUTO: broadcast each line of stdin, and print what arrives.

    It transmits from the start, even with nothing to send, so choose a frequency that you may use.
    """
    if listen == (options["address"] is not None):
        raise click.UsageError("give either --address N, to send and receive, or --listen")
    if (carrier := options["carrier"]) < CARRIERS[0]:
        raise InputError(f"--freq is in hertz, so {carrier:g} is too low; write it like 915M or 2.4G")
    check_ports(ports, sending)
    seconds = math.inf if duration is None else real_number("--duration", duration, 0.1, _LONGEST_DURATION)
    radio = Connection(on_notice=lambda text: front.notice(text), **options)
    node, live = radio.node, radio.live
    log = tunnel = None

    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        signals = stack.enter_context(StopSignals())
        stderr = stack.enter_context(without_libiio_chatter())
        if tun is not None:
            device = stack.enter_context(TunDevice(tun))
        if log_path is not None:
            log = RunLog(
                log_path,
                node.address,
                lambda: live.air_time,
                lambda text: front.notice(text),
                private=node.settings.key is not None,
            )
            stack.enter_context(log)
            node.on_queued(log.note_queued)
        station = LinkStation(node.link, radio.status, **sending)
        front: FrontEnd = stack.enter_context(
            FrontEnd([station], print_packets=not as_json, streams=(0, 1, stderr), **ports)
        )
        if tun is not None:
            tunnel = stack.enter_context(Tunnel(device, node.link, front.notice, station.confirm))

        stack.enter_context(radio).start()  # Last, so that silence comes before any wait for a terminal.
        signals.interrupt = False
        for line in _introduce(radio, tun):
            front.notice(line)
        lines = JsonLines(front.print, lambda: live.air_time) if as_json else None
        _Relay(radio, front, log, lines, tunnel).run(
            lambda: bool(signals.received) or live.air_time >= seconds
        )
        if tunnel and tunnel.failure:
            raise tunnel.failure
        if front.output_closed.is_set():
            raise RoddError("stopped, since stdout cannot be written")
        if tunnel:
            front.notice(tunnel.summary())
        losses = ", ".join(f"{name}s {count}" for name, count in live.health.counts.items())
        losses += f"; transmit latency {live.pacer.lead:.2f} s" if live.pacer else ""
        front.notice(f"stopped after {live.air_time:.1f} s of air; {losses}")
    if log and log.broken.is_set():
        raise RoddError(f"the log {log_path} is incomplete: it could not be written to the end")


def _introduce(radio: Connection, tun: str | None) -> Iterator[str]:
    node, pluto = radio.node.settings, cast(PlutoSettings, radio.live.settings)
    if tun is not None:
        risk = "whoever is in range can read it" + " and reach this computer" * (node.key is None)
        yield f"IP on {tun}, " + ("encrypted" if node.key and node.encrypt else f"unencrypted: {risk}")
        if not node.profile.is_wide:
            yield f"{node.profile} is too slow for most of IP; give every node --profile wide"
    name = "listening" if node.address is None else f"node {node.address}"
    transmit = "" if pluto.transmit_gain is None else f"transmit gain {pluto.transmit_gain:g} dB, "
    yield (
        f"{name} on {radio.live.radio.identity()['model']}: {node.carrier / 1e6:.10g} MHz, "
        f"{node.sample_rate / 1e6:g} MS/s, {transmit}receive gain {pluto.receive_gain:g} dB"
    )


class _Relay:
    """Hands on what the radio receives and reports."""

    def __init__(
        self,
        radio: Connection,
        front: FrontEnd,
        log: RunLog | None,
        lines: JsonLines | None,
        tunnel: Tunnel | None,
    ) -> None:
        self._radio, self._front, self._log, self._lines, self._tunnel = radio, front, log, lines, tunnel
        self._locked = self._explained = False
        self._report_at = time.monotonic()

    def run(self, is_over: Callable[[], bool]) -> None:
        """Until the end, or a failure of the output. The radio is then closed."""
        radio, front = self._radio, self._front
        while not (is_over() or front.output_closed.is_set() or (self._tunnel and self._tunnel.failure)):
            poll_at = time.monotonic() + _POLL_SECONDS
            while (left := poll_at - time.monotonic()) > 0 and (packet := radio.receive(left)):
                self._deliver(packet)
            self._poll()
        radio.close()
        for packet in radio:
            self._deliver(packet)
        self._pass_on_receipts()

    def _deliver(self, packet: Packet) -> None:
        if not (self._tunnel and self._tunnel.deliver(packet)):
            self._front.deliver(0, packet)
            if self._lines:
                self._lines.note_packet(packet)
        if self._log:
            self._log.note_received(packet)

    def _poll(self) -> None:
        status = self._radio.status()
        self._pass_on_receipts()
        if (late := time.monotonic() - self._report_at) >= 0:
            self._report_at += (late // _REPORT_SECONDS + 1) * _REPORT_SECONDS
            if self._log:
                self._log.note_status(status)
            if self._lines:
                self._lines.note_status(status, self._front.udp[0].dropped if self._front.udp else {})
        self._announce(status)

    def _pass_on_receipts(self) -> None:
        for receipt in self._radio.receipts():
            self._front.report(0, receipt)
            if self._lines:
                self._lines.note_receipt(receipt)

    def _announce(self, status: Status) -> None:
        if not (self._explained or status.locked) and status.time > _LONELY_SECONDS:
            self._explained = True
            if status.state in ("alone", "searching") and not status.warnings:
                self._front.notice(
                    "no other node is heard yet; --freq, --rate, --profile and --access must be the same "
                    "on all, and a node needs --send-alone to send to a listener"
                )
        if status.locked != self._locked:
            self._explained, self._locked = True, status.locked
            heard = ", ".join(str(neighbor.address) for neighbor in status.neighbors) or "nobody"
            self._front.notice(f"locked; hearing {heard}" if status.locked else "lock lost")
