"""Renders one trial: what one radio of a simulated network hears of all the others.

That radio is simulated too. The others need it to answer them, and its score is what the real node's is
compared with.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import shutil
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np

from rodd.capture.recording import Recorder
from rodd.capture.tables import TableWriter, make_folder
from rodd.errors import InputError
from rodd.node.report import SuperframeReport
from rodd.sim.channel.tap import AntennaTap
from rodd.sim.network import Network
from rodd.sim.scorer import Scorer
from rodd.study.measure.points import Point
from rodd.study.measure.trials import SimulatedTrial
from rodd.study.virtual.rendering import FRAMES, OFFERS, Script, content_digest, script_folder, write_script
from rodd.version import __version__

LEAD_IN = 3.0  # Seconds before counting, in which the real node finds the crowd.

_TAIL = 1.3  # About the most seconds that a trial runs on after counting.
_SAMPLE_BYTES = 4
_NOT_RENDERED = ("air", "trials", "tx_gain", "rx_gain")


def rendering_name(folder: Path, point: Point, index: int) -> Path:
    """The same on every computer, so that a rendering is found again."""
    settings = {name: value for name, value in point.parameters().items() if name not in _NOT_RENDERED}
    text = json.dumps({name: value for name, value in settings.items() if value is not None}, sort_keys=True)
    digest, access = hashlib.sha256(text.encode()).hexdigest()[:8], point.access.partition(":")[0]
    return folder / f"{len(point.addresses) - 1}-{access}-{digest}-{index + 1}"


def render(point: Point, index: int, name: Path, progress: Callable[[float], None]) -> None:
    """The point has one listener. `progress` is given the share that is done."""
    _check_room(point, name)
    trial = SimulatedTrial.build(point, index)
    network, folder = trial.network, script_folder(name)
    (seat,) = trial.listeners
    place = point.addresses.index(seat)
    network.channel.radios[place].ppm = 0.0  # The two real crystals will add their own errors.
    expected = point.settle + LEAD_IN + point.seconds + _TAIL
    network.channel.on_step.append(lambda _: progress(min(network.time / expected, 1)))
    make_folder(folder, (), overwrite=True)
    with contextlib.ExitStack() as stack:
        network.scorer = stack.enter_context(contextlib.closing(_OfferLog(folder / OFFERS, network.scorer)))
        settled, began = network.settle(point.settle), network.time
        signal = stack.enter_context(contextlib.closing(_Signal(name, point, network, place)))
        network.run(began + LEAD_IN)
        settled = settled or network.settled()
        start, end = trial.count()
    if not signal.peak:
        raise InputError(f"radio {seat} hears nothing in this scenario; try another --seed")
    script = Script(
        seat,
        {one: node.address for one, node in zip(point.addresses, network.nodes, strict=True)},
        signal.samples, signal.peak, began, start, end,
        {link: spans for link, spans in network.scorer.spans.items() if link[1] == seat},
        trial.tallies(start, end), settled,
    )  # fmt: skip
    write_script(name, script, written_by=f"gr-rodd {__version__}", settings=point.parameters())


def _check_room(point: Point, name: Path) -> None:
    name.parent.mkdir(parents=True, exist_ok=True)
    needed = (LEAD_IN + point.seconds + _TAIL) * point.sample_rate * _SAMPLE_BYTES
    if needed > (free := shutil.disk_usage(name.parent).free):
        raise InputError(f"a rendering takes {needed / 1e6:,.0f} MB, and {name.parent} has {free / 1e6:,.0f}")


class _OfferLog(Scorer):
    """A scorer that also writes down every offer."""

    def __init__(self, path: Path, like: Scorer) -> None:
        super().__init__(like.deadline, timed=True)
        self._table = TableWriter(
            path, [("sample", "<f8"), ("time", "<f8"), ("sender", "<i4"), ("content", "<i8")]
        )
        self._rows: list[tuple[float, float, int, int]] = []

    def offer(self, sender: int, time: float, content: Hashable = None) -> None:
        super().offer(sender, time, content)
        self._rows.append((self.time, time, sender, content_digest(content)))
        if len(self._rows) >= 1024:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._table.close()

    def _flush(self) -> None:
        rows, self._rows = np.array(self._rows, self._table.dtype), []
        self._table.append(len(rows), **{name: rows[name] for name in rows.dtype.names or ()})


class _Signal:
    """Writes the samples from now on, and the time of each superframe in them."""

    def __init__(self, name: Path, point: Point, network: Network, place: int) -> None:
        self.samples, self.peak = 0, 0.0
        self._network, self._place = network, place
        self._recorder = Recorder(
            name, sample_rate=point.sample_rate, carrier=point.carrier, profile=point.profile,
            hardware="rendered by gr-rodd, without noise", overwrite=True, compact=True, wait=True,
        )  # fmt: skip
        self._frames = TableWriter(script_folder(name) / FRAMES, [("sample", "<i8"), ("time", "<f8")])
        self._last_frame = -1
        self._silence = np.zeros(round(network.channel.step_duration * point.sample_rate), np.complex64)
        network.channel.tap = self._tap = AntennaTap(place)
        network.channel.on_step.append(self._note_step)
        network.nodes[place].on_superframe(self._note_superframe)

    def close(self) -> None:
        self._frames.close()
        self._recorder.close()

    def _note_step(self, _: object) -> None:
        samples = self._tap.samples if len(self._tap.samples) else self._silence  # Its radio may be off.
        self._recorder.write(samples)
        self.samples += len(samples)
        self.peak = max(self.peak, float(np.abs(samples.view(np.float32)).max()))
        self._network.packets[self._place].clear()

    def _note_superframe(self, report: SuperframeReport) -> None:
        if (frame := int(report.frames[0])) > self._last_frame:
            self._last_frame = frame
            self._frames.append(1, sample=frame, time=self._network.time - report.delay)
