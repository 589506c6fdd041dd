"""Points on ADALM-PLUTOs: all of them on this computer, or some here and the rest elsewhere."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from rodd.air.control import Sent
from rodd.capture.recording import Recorder
from rodd.errors import InputError, RoddError
from rodd.node import warm_up
from rodd.radio.live import LiveNode
from rodd.radio.pluto.device import Pluto, PlutoSettings
from rodd.radio.process import streaming
from rodd.sim.scorer import known_links
from rodd.study.measure.log import LogWriter
from rodd.study.measure.points import Point
from rodd.study.measure.recordings import open_recorder, recording_name
from rodd.study.measure.results import air_of
from rodd.study.measure.steps import LEAST_SETTLING, Step, Timetable
from rodd.study.measure.workloads import FrameWorkload, PacketWorkload
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.sweep import Progress

WAIT_SECONDS = 10.0  # for radios that all start together

Notify = Callable[[str], None]

_POLL_SECONDS = 0.02
_TELL_SECONDS = 5.0
_LARGEST_JUMP = 64  # superframes


def on_these_radios(points: Sequence[Point], uris: Mapping[int, str], log: LogWriter | None) -> list[Point]:
    """Check the points, and label them as real or emulated by what the radios say they are."""
    for point in points:
        for uri in uris.values():
            _settings(point, uri)
    sessions = {dataclasses.replace(point, tx_gain=0.0) for point in points}
    if len(sessions) > 1 if log else any(len(point.addresses) > len(uris) for point in points):
        raise InputError(
            "with radios on other computers each needs a log, and a log holds a sweep of transmit gain alone"
        )
    identities = []
    for uri in uris.values():
        with Pluto(uri) as pluto:
            identities.append(pluto.identity())
    return [dataclasses.replace(point, air=air_of(identities)) for point in points]


def run_on_radios(
    points: Sequence[Point],
    results: Results,
    uris: Mapping[int, str],
    *,
    wait: float | None = None,
    log: LogWriter | None = None,
    notify: Notify = lambda text: None,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """One row a point; `uris` are by address. If some radios are elsewhere there are no rows, only the `log`.

    The points come from `on_these_radios`. The radios wait `wait` seconds of air to hear each other:
    by default, for ever if some are elsewhere.
    """
    sessions: dict[Point, list[Point]] = defaultdict(list)
    for point in points:
        if results.get(point) is None:
            sessions[dataclasses.replace(point, tx_gain=0.0)].append(point)
    elsewhere = any(len(point.addresses) > len(uris) for point in points)
    wait = (math.inf if elsewhere else WAIT_SECONDS) if wait is None else wait
    results.add([])
    finished = len(points) - sum(map(len, sessions.values()))
    for group in sessions.values():
        loudest = max(group, key=lambda point: point.tx_gain)
        timetable = Timetable(loudest.parameters(), [point.tx_gain for point in group])
        # Radios that do not start together can disagree by one on the first step.
        count, steps = timetable.steps + elsewhere, []
        with contextlib.ExitStack() as stack:
            stations = [_Station(loudest, timetable, *each, notify) for each in sorted(uris.items())]
            for station in stations:
                stack.callback(station.close_recording)
                stack.enter_context(station.live)
            identities = [station.live.radio.identity() for station in stations]
            if log:
                log.begin(timetable, dict(zip(sorted(uris), identities, strict=True)))
            warm_up(
                loudest.profile, loudest.algorithm or "bp", codebook=loudest.codebook, access=loudest.schedule
            )
            for station in stations:
                stack.enter_context(streaming(station.live.stop))
                station.live.start(station.workload.note, station.notify)
            first = _gather(stations, timetable, wait, notify)
            while running := [station for station in stations if station.step < first + count]:
                time.sleep(_POLL_SECONDS)
                for step in filter(None, (station.follow(first + count) for station in running)):
                    steps.append(step)
                    if log:
                        log.write(step)
                    progress(finished + len(group) * len(steps) / (count * len(stations)))
        if not elsewhere:
            results.add(timetable.score(steps, list(uris), identities, None))
        finished += len(group)
    return [row for point in points if (row := results.get(point))]


def _gather(stations: list[_Station], timetable: Timetable, wait: float, notify: Notify) -> int:
    """Wait until all hear each other; returns the first step."""
    told = 0.0
    while waiting := [station for station in stations if not station.settled]:
        time.sleep(_POLL_SECONDS)
        for station in stations:
            station.check()
            station.workload.clear()
        if (now := min(station.live.air_time for station in stations)) > min(wait, told + _TELL_SECONDS):
            troubles = "; ".join(station.trouble() for station in waiting)
            if now > wait and not all(station.node.locked for station in stations):
                raise RoddError(f"the radios did not find each other in {wait:g} s: {troubles}")
            if now > wait:
                notify(f"beginning, although {troubles}; such links count as lost")
                break
            told = math.inf
            notify(f"waiting: {troubles}")
    first = math.ceil(max(station.position() for station in stations) / timetable.length)
    for station in stations:
        station.step = first
        station.record_step()
    return first


def _settings(point: Point, uri: str) -> PlutoSettings:
    assert point.rx_gain is not None
    # Gains change by the decoder's time, so one that lagged unnoticed would count frames at the last gain.
    return PlutoSettings(uri, point.carrier, point.sample_rate, point.tx_gain, point.rx_gain, receive_slack=0)


class _Station:
    """One radio, keeping to the timetable by its own reading of the network's counter."""

    def __init__(self, point: Point, timetable: Timetable, address: int, uri: str, notify: Notify) -> None:
        self.address, self.node, self._point = address, point.node(address), point
        self.workload = (
            PacketWorkload(self.node, point, self._times) if point.size else FrameWorkload(self.node)
        )
        self._recorder: Recorder | None = None
        self.live = LiveNode(_settings(point, uri), lambda: self.node)
        self.step = 0  # the next to be closed
        self._timetable, self._notify, self._gain = timetable, notify, point.tx_gain
        self._links = {(other, address) for other in point.addresses if other != address}
        self._counter_at_zero: float | None = None  # of air time
        self._was_settled: bool | None = None
        self._lost = self._jumped = False
        self.node.on_sent(self._note_counter)

    def notify(self, text: str) -> None:
        self._lost |= not self.live.connected
        if not self._lost:
            self._notify(f"radio {self.address}: {text}")

    @property
    def settled(self) -> bool:
        return self._links <= known_links({self.address: self.node.status()})

    def trouble(self) -> str:
        status = self.node.status()
        heard = {neighbor.address for neighbor in status.neighbors}
        unheard = ", ".join(str(sender) for sender, _ in sorted(self._links) if sender not in heard)
        state = f"radio {self.address} is {status.state}" + (f" and does not hear {unheard}" * bool(unheard))
        return state + "".join(f" ({warning})" for warning in status.warnings)

    def check(self) -> None:
        if self.live.failure:
            raise self.live.failure
        if self._lost:
            raise RoddError(f"lost the radio at {self.live.settings.uri}, which ends the experiment")

    def position(self) -> float:
        """The counter now. While the node has no clock to send on, air time carries it."""
        if self._jumped:
            raise RoddError(f"the clock of radio {self.address} jumped, as to another network's")
        return self._times()[1] / self._timetable.superframe

    def record_step(self) -> None:
        """If samples are being kept, those from now on are the next step's."""
        if self._point.record:
            point = dataclasses.replace(self._point, tx_gain=self._timetable.gain(self.step))
            hardware = "{model}, serial {serial}, firmware {firmware}".format(**self.live.radio.identity())
            name = recording_name(point, self.step, self.address)
            self.live.recorder = recorder = open_recorder(name, point, self.address, hardware)
            self.close_recording()
            self._recorder = recorder

    def close_recording(self) -> None:
        if self._recorder:
            self._recorder.close()

    def _times(self) -> tuple[float, float]:
        """Seconds by this radio's samples, and by the network's counter."""
        own = self.live.air_time
        return own, own + (self._counter_at_zero or 0.0) * self._timetable.superframe

    def _note_counter(self, sent: Sent) -> None:
        if not sent.is_probe and (offset := self.node.echo_offset) is not None:
            at_zero = sent.clock.counter - (sent.clock.start + offset) / self._timetable.layout.samples
            if self.step and abs(at_zero - (self._counter_at_zero or at_zero)) > _LARGEST_JUMP:
                self._jumped = True
            self._counter_at_zero = at_zero

    def follow(self, stop: int) -> Step | None:
        """Set the gain for now; returns a step that has just ended. Step `stop` will not be run."""
        self.check()
        self.workload.feed()
        timetable, position = self._timetable, self.position() + 1e-6
        if (gain := timetable.gain(max(int(position // timetable.length), self.step))) != self._gain:
            self.live.set_transmit_gain(gain)
            self._gain = gain
        into = position - self.step * timetable.length
        if self._was_settled is None and into >= timetable.settling:
            self._was_settled = self.settled
        if into < timetable.length + LEAST_SETTLING - 2:
            return None
        sent, heard = self.workload.take(timetable, self.step)
        step = Step(self.address, self.step, bool(self._was_settled), sent, heard)
        self.step, self._was_settled = self.step + 1, None
        if self.step < stop:
            self.record_step()
        return step
