"""Writes what the simulator knows beside a recording, so that an export can be scored."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rodd.air.control import Sent
from rodd.air.layout import layout_of
from rodd.capture.recording_format import truth_folder
from rodd.capture.tables import TableWriter, make_folder, write_about
from rodd.capture.truth import FORMAT, GAIN_SPACING, GAINS, MESSAGES, VERSION
from rodd.node import BaseNode
from rodd.sim.channel import Channel


class TruthWriter:
    """For a recording of all that radio `index` receives from now on. `nodes` are in the channel's order.

    Make the `Recorder` first: that refuses a name which is taken, and this replaces what it finds.
    """

    def __init__(
        self,
        recording: str | os.PathLike[str],
        channel: Channel,
        nodes: Sequence[BaseNode],
        index: int,
    ) -> None:
        folder, scenario = truth_folder(recording), channel.scenario
        self._channel, self._index, self._layout = channel, index, layout_of(nodes[index].profile)
        self._lock = threading.Lock()  # In a flowgraph each radio has a thread.
        self._position, self._is_open = 0, True
        make_folder(folder, (GAINS, MESSAGES), overwrite=True)
        addresses = [node.address for node in nodes]
        write_about(folder, FORMAT, VERSION, sample_rate=scenario.sample_rate, addresses=addresses)
        self._gains = TableWriter(folder / GAINS, [("sample", "<f8"), ("gains", "<c8", (len(nodes),))])
        names = [("sample", "<i8"), ("address", "<i4"), ("first_frame", "<i8")]
        self._messages = TableWriter(folder / MESSAGES, [*names, ("messages", "<i4", (self._layout.frames,))])
        channel.on_step.append(self._note_step)
        for node in nodes:
            node.on_sent(functools.partial(self._note_sent, node.address))

    def __enter__(self) -> TruthWriter:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._is_open = False
            self._gains.close()
            self._messages.close()

    def _note_step(self, received: list[NDArray[np.complex64]]) -> None:
        count = len(received[self._index])
        points = round(count / GAIN_SPACING)
        shares = np.arange(points) / max(points, 1)
        with self._lock:
            if self._is_open and points:
                gains = self._channel.gains_at(self._index, shares)
                self._gains.append(points, sample=self._position + shares * count, gains=gains)
            self._position += count

    def _note_sent(self, address: int | None, sent: Sent) -> None:
        with self._lock:
            if self._is_open and not sent.is_probe:
                first = self._layout.first_frame(sent.clock.counter)
                self._messages.append(
                    1, sample=self._position, address=address, first_frame=first, messages=sent.messages
                )
