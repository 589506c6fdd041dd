"""Points on simulated air. Each trial is a new network from a cold start, on a seed of its own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from rodd.air.layout import QUIET_PERIOD, layout_of
from rodd.radio.pluto import facts
from rodd.sim.ledger import Link
from rodd.sim.network import Network
from rodd.study.measure.packets import run_packets
from rodd.study.measure.points import Point
from rodd.study.measure.results import MEASUREMENT, measured_row
from rodd.study.measure.scoring import Scoreboard, Span, Trial
from rodd.study.measure.tape import UNSENT, Sending, Tape
from rodd.study.results import Results
from rodd.study.rows import Row
from rodd.study.sweep import Progress, Run, drive

Outcome = tuple[Trial, bool]  # and whether the network had settled


def run_simulated(
    points: Sequence[Point],
    results: Results | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda finished: None,
) -> list[Row]:
    """One row a point, the same on any number of workers. The arguments are as for `run_sweep`."""
    results = Results(None, MEASUREMENT) if results is None else results
    runs: list[Run] = [_Run(point) for point in dict.fromkeys(points) if results.get(point) is None]
    if runs:
        results.add([])  # A bad path fails before the work.
    drive(runs, results, workers, scheduler, lambda left: progress(len(points) - left))
    return [row for point in points if (row := results.get(point))]


class _Run:
    def __init__(self, point: Point) -> None:
        self._point, self.started = point, 0
        self._outcomes: dict[int, Outcome] = {}

    @property
    def done_share(self) -> float:
        return len(self._outcomes) / self._point.trials

    @property
    def wants_trial(self) -> bool:
        return self.started < self._point.trials

    def job(self, cores: int) -> tuple[Any, ...]:
        return run_trial, self._point, self.started, cores // self._point.trials

    def record(self, index: int, outcome: Outcome) -> None:
        self._outcomes[index] = outcome

    def row(self) -> Row:
        trials, settled = zip(*(self._outcomes[n] for n in range(self._point.trials)), strict=True)
        return measured_row(self._point.parameters(), trials, settled.count(False))


def run_trial(point: Point, index: int, cores: int = 1) -> Outcome:
    """Points with one seed meet the same radios and links, which makes them easier to compare."""
    assert point.seed is not None
    if point.size:
        return run_packets(point, point.seed << 20 | index, cores)
    air = _Air(point, point.seed << 20 | index)
    network, last_start = air.network, max(radio.start for radio in air.network.channel.radios)
    settled = False
    while network.time < point.settle and not settled:
        air.run(air.superframe)
        settled = network.time > last_start and network.settled()
    # What is on the air now was made before then.
    air.run(max(radio.latency for radio in network.channel.radios) + air.superframe)

    start, spans = network.time, defaultdict[Link, list[Span]](list)
    while (began := network.time) < start + point.seconds:
        before = air.links()
        air.run(min(air.superframe, start + point.seconds - began))
        for link in before & air.links():
            earlier = spans[link]
            earlier.append((earlier.pop()[0] if earlier and earlier[-1][1] == began else began, network.time))
    whole = start, network.time
    air.run(1.5 * air.superframe)
    return air.board.counts(spans, whole), settled


class _Air:
    """A network whose tapes go onto a scoreboard, each superframe under the time that it left the air."""

    def __init__(self, point: Point, seed: int) -> None:
        assert point.scenario
        layout = layout_of(point.profile)
        self.superframe = layout.samples / point.sample_rate
        self.board = Scoreboard(point.profile.slots, point.sample_rate)
        self._tapes = [Tape(point.node(address)) for address in point.addresses]
        self.network = Network(point.scenario, seed, [tape.node for tape in self._tapes], keep_frames=False)
        for radio in self.network.channel.radios:
            radio.transmit_gain = 10 ** ((point.tx_gain - facts.DEFAULT_TRANSMIT_GAIN) / 20)
        self._last_sent = [0.0] * len(self._tapes)
        self._silence = Sending(0, UNSENT * round(layout.frames * (1 - 1 / QUIET_PERIOD)))

    def run(self, seconds: float) -> None:
        self.network.run(self.network.time + seconds, self._collect)

    def links(self) -> set[Link]:
        tapes = self._tapes
        return {(tapes[sender].address, tapes[receiver].address) for receiver, sender in self.network.links()}

    def _collect(self) -> None:
        now = self.network.time
        for index, (tape, radio) in enumerate(zip(self._tapes, self.network.channel.radios, strict=True)):
            while tape.sent:
                self.board.send(tape.address, now + radio.latency, sending := tape.sent.popleft())
                # A quiet superframe is told of as it begins, and any other as it ends.
                self._last_sent[index] = now if sending.marks else now + self.superframe
            # A radio that has lost its clock still owes its messages.
            if now > self._last_sent[index] + 1.5 * self.superframe:
                self._last_sent[index] += self.superframe
                self.board.send(tape.address, self._last_sent[index] + radio.latency, self._silence)
        for tape in self._tapes:
            while tape.heard:
                self.board.hear(tape.address, now, tape.heard.popleft())
