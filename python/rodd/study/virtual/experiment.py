"""`rodd measure --virtual`: each trial is rendered, unless it has been, and then played to a real node."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rodd.errors import InputError, RoddError
from rodd.node import warm_up
from rodd.radio.interface import Identity
from rodd.radio.live import LiveNode
from rodd.radio.player import LATENCY, Player
from rodd.radio.pluto import facts
from rodd.radio.pluto.device import Pluto, PlutoSettings
from rodd.radio.process import streaming
from rodd.study.measure.figures import Trial
from rodd.study.measure.points import Point
from rodd.study.measure.recordings import open_recorder, recording_name
from rodd.study.measure.results import air_of, measured_row
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.sweep import Progress
from rodd.study.virtual.levels import set_level
from rodd.study.virtual.listener import VirtualListener
from rodd.study.virtual.render import render, rendering_name
from rodd.study.virtual.rendering import Rendering

Notify = Callable[[str], None]

_POLL_SECONDS = 0.02
_DRAIN_SECONDS = 1.0  # of air after the last sample, by when the node has decoded all of it
_LARGEST_LEVEL_ERROR = 2.0  # dB


@dataclass(frozen=True)
class VirtualBench:
    """The two real radios. Without a `player_uri`, someone else plays the renderings."""

    node_uri: str
    player_uri: str | None
    tx_gain: float = facts.DEFAULT_TRANSMIT_GAIN
    rx_gain: float = facts.DEFAULT_RECEIVE_GAIN
    play_gain: float = facts.DEFAULT_TRANSMIT_GAIN  # the most that the player may use

    def node_settings(self, point: Point, transmits: bool = True) -> PlutoSettings:
        gain = self.tx_gain if transmits else None
        return PlutoSettings.for_node(self.node_uri, point.carrier, point.sample_rate, gain, self.rx_gain)


def player_settings(uri: str, carrier: float, sample_rate: float, gain: float) -> PlutoSettings:
    return PlutoSettings(uri, carrier, sample_rate, gain, transmit_latency=LATENCY)


def on_bench(points: Sequence[Point], bench: VirtualBench) -> list[Point]:
    """The same points as the real node measures them. It only asks the radios what they are."""
    identities = []
    for uri in filter(None, (bench.node_uri, bench.player_uri)):
        with Pluto(uri) as pluto:
            identities.append(pluto.identity())
    air = "virtual crowd" if air_of(identities) == "radios" else "emulated virtual crowd"
    return [replace(point, air=air, tx_gain=bench.tx_gain, rx_gain=bench.rx_gain) for point in points]


def check_points(points: Sequence[Point], bench: VirtualBench | None) -> None:
    """Refuses at once whatever would fail after minutes of rendering."""
    for point in points:
        if point.model:
            raise InputError("stdma is a model with no waveform, so it cannot be played")
        if point.profile.is_wide:
            raise InputError(
                "a virtual crowd cannot use the wide profile: its radios choose their lanes and rates by "
                "what they hear of each other, and a rendering cannot hear the real node"
            )
        if bench:
            bench.node_settings(point)
            if bench.player_uri:
                player_settings(bench.player_uri, point.carrier, point.sample_rate, bench.play_gain)


def render_all(
    points: Sequence[Point], folder: Path, notify: Notify, progress: Progress = lambda finished: None
) -> list[Row]:
    """The rows of the simulated radio. `progress` is given the number of finished points."""

    def report(done: int, index: int, trials: int, share: float) -> None:
        progress(done + (index + share) / trials)

    rows = []
    for done, point in enumerate(points):
        trials = []
        for index in range(point.trials):
            if not Rendering.exists(name := rendering_name(folder, point, index)):
                notify(f"rendering {name}")
                render(point, index, name, functools.partial(report, done, index, point.trials))
            script = Rendering(name).script
            trials.append(Trial(script.simulated, script.settled))
        rows.append(measured_row(point.parameters(), trials))
    return rows


def play_all(
    points: Sequence[Point],
    folder: Path,
    bench: VirtualBench,
    results: Results,
    notify: Notify,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """The rows of the real node, for points that are `on_bench` and have been rendered."""
    rows = []
    for done, point in enumerate(points):
        if (row := results.get(point)) is None:
            warm_up(point.profile, point.algorithm or "bp", codebook=point.codebook, access=point.schedule)
            trials = []
            for index in range(point.trials):
                rendering = Rendering(rendering_name(folder, point, index))
                trial, identities = _play(point, index, rendering, bench, notify)
                trials.append(trial)
                progress(done + (index + 1) / point.trials)
            results.add([row := measured_row(point.parameters(), trials, identities)])
        rows.append(row)
    return rows


def _play(
    point: Point, index: int, rendering: Rendering, bench: VirtualBench, notify: Notify
) -> tuple[Trial, list[Identity]]:
    listener, script, player, losses = VirtualListener(point, rendering), rendering.script, None, []
    live = LiveNode(bench.node_settings(point), lambda: listener.node)

    def notice(text: str) -> None:
        if live.connected:
            notify(f"the node: {text}")
        else:
            losses.append(text)

    with contextlib.ExitStack() as stack:
        if bench.player_uri:
            settings = player_settings(bench.player_uri, point.carrier, point.sample_rate, bench.play_gain)
            player = stack.enter_context(Player(settings, notify))
            listening = bench.node_settings(point, transmits=False)
            gain = set_level(player, listening, rendering, bench.play_gain, notify)
        stack.enter_context(live)
        identities = [one.radio.identity() for one in ([live, player.live] if player else [live])]
        recorder = None
        if point.record:
            hardware = "{model}, serial {serial}, firmware {firmware}".format(**identities[0])
            name = recording_name(point, index, script.seat)
            recorder = stack.enter_context(open_recorder(name, point, listener.node.address, hardware))
        stack.enter_context(streaming(live.stop))
        stack.callback(live.stop)  # Silence comes before any wait for a disk.
        live.start(listener.note_received, notice, recorder)
        if player:
            notify(f"playing {rendering.path} for {rendering.seconds:.0f} s, at a gain of {gain:.0f} dB")
            player.play(rendering.chunks())
        else:
            notify(f"waiting for {rendering.path} to be played")
        over_at = math.inf
        while live.air_time < over_at:
            time.sleep(_POLL_SECONDS)
            if live.failure or losses:
                raise live.failure or RoddError(f"lost the node's radio at {bench.node_uri} in mid-play")
            if player:
                player.check()
            has_ended = listener.follow(live.air_time) > script.began + rendering.seconds
            if has_ended or (player and player.has_finished):
                over_at = min(over_at, live.air_time + _DRAIN_SECONDS * (not has_ended))
    listener.follow(live.air_time)
    if listener.locked_at == math.inf and script.settled:
        status = listener.node.status()
        cause = "; ".join(status.warnings) or "check that the player and the node are on one frequency"
        raise RoddError(f"the node never joined the crowd, and ended {status.state}: {cause}")
    tallies = listener.tallies()
    if abs(error := listener.level_error(tallies) or 0) > _LARGEST_LEVEL_ERROR:
        cure = f"change the player's transmit gain by {-error:+.0f} dB"
        if player:
            cure = "the path has changed, or the node's own signal raises its noise; try a lower --tx-gain"
        notify(f"the links of {rendering.path.name} were {error:+.0f} dB from their rendered SNRs: {cure}")
    if any(live.health.counts.values()):
        notify(
            f"the node lost samples during {rendering.path.name}, so do not trust its row: it missed some, "
            "and while it had no lock it sent nothing, and so heard more"
        )
    return Trial(tallies, script.settled and listener.locked_at <= script.start), identities
