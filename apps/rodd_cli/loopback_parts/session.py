"""Running the loopback's flowgraph to its end, whoever or whatever ends it."""

from __future__ import annotations

import threading

from gnuradio.rodd.loopback import Graph
from numpy.typing import ArrayLike

from rodd._system.signals import StopSignals
from rodd.air.layout import layout_of
from rodd.capture.recording import Recorder
from rodd.console import FrontEnd
from rodd.errors import RoddError

_POLL_SECONDS = 0.05
_STALLED_POLLS = 2400  # Counted, not timed, so that Ctrl-Z does not look like a stall.
_LOCK_SECONDS = 20.0
_LAST_SUPERFRAMES = 8


class Session:
    """With `until_sent`, it ends once stdin has, and its last line has had time to arrive."""

    def __init__(self, graph: Graph, front: FrontEnd, recorder: Recorder | None, until_sent: bool) -> None:
        self._graph, self._front, self._until_sent = graph, front, until_sent
        self.interrupted = False
        self._error: RoddError | None = None
        self._busy_at = self._handed_on_at = self._locked_at = 0.0
        if recorder:
            graph.watch_samples(lambda samples: self._record(recorder, samples))

    def run(self) -> None:
        top, channel = self._graph.top, self._graph.channel
        waiter = threading.Thread(target=top.wait, daemon=True)
        with StopSignals(interrupt=False, on_stop=self._interrupt):
            top.start()
            waiter.start()
            time, stalled = 0.0, 0
            while waiter.is_alive():
                time, stalled = channel.time, (stalled + 1) * (channel.time == time)
                if stalled > _STALLED_POLLS:
                    self._error = RoddError(f"the flowgraph stalled after {time:.1f} s of air")
                    top.stop()
                    break
                failed = self._error or self._failure
                if self.interrupted or failed or self._front.output_closed.is_set() or self._all_sent():
                    channel.finish()
                waiter.join(_POLL_SECONDS)
        if error := self._error or self._failure:
            raise error
        if self._front.output_closed.is_set():
            raise RoddError("stopped, since stdout cannot be written")

    @property
    def _failure(self) -> RoddError | None:
        return next((radio.failure for radio in self._graph.radios if radio.failure), None)

    def _all_sent(self) -> bool:
        if not self._until_sent:
            return False
        channel, ended = self._graph.channel, self._front.input_ended.is_set()
        status = self._graph.radios[0].status()
        if status.queued or status.unconfirmed or not status.locked or not ended:
            self._busy_at = self._handed_on_at = channel.time
        is_relaying = self._graph.hops > 1 and any(radio.status().queued for radio in self._graph.radios)
        if is_relaying and channel.time < self._handed_on_at + _LOCK_SECONDS:
            self._busy_at = channel.time
        if status.locked or not ended:
            self._locked_at = channel.time
        elif channel.time > self._locked_at + _LOCK_SECONDS:
            self._error = RoddError(f"the first radio found no neighbour in {_LOCK_SECONDS:g} s of air")
        scenario = channel.scenario
        passage = _LAST_SUPERFRAMES * layout_of(scenario.profile).samples / scenario.sample_rate
        return channel.time > self._busy_at + (channel.longest_latency + passage) * self._graph.hops

    def _record(self, recorder: Recorder, samples: ArrayLike) -> None:
        try:
            recorder.write(samples)
        except RoddError as error:
            self._error = error

    def _interrupt(self) -> None:
        if self.interrupted:  # A second time: do not wait for the radios.
            self._graph.top.stop()
        self.interrupted = True
