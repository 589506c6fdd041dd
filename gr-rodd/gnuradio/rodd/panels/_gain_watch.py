"""Learning from a Pluto itself that a flowgraph transmits on it."""

import importlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import gr

from rodd.radio.pluto import facts

_INTERVAL_MS = 50  # Trades the time that a sink goes uncalibrated against the traffic of asking.


class GainWatch:
    """While the transmit gain is over its lowest, gives `on_raised` the frequency, until that returns True.

    It reads over the connection that gr-iio's blocks share, since over USB there can be no other.
    """

    def __init__(self, uri: str, on_raised: Callable[[float], bool]) -> None:
        iio = importlib.import_module("gnuradio.iio")
        kinds = iio.data_type_t.DOUBLE, iio.attr_type_t.CHANNEL
        self._over = threading.Event()
        self._judge, self._graph = _GainJudge(on_raised, self._over), gr.top_block("gain watch")
        for port, attribute in enumerate([("voltage0", "hardwaregain"), ("altvoltage1", "frequency")]):
            source = iio.attr_source(uri, facts.PHY, *attribute, _INTERVAL_MS, 1, *kinds, True, 0)
            self._graph.connect(source, (self._judge, port))
        self._graph.start()
        self._stopper = threading.Thread(target=self._stop_when_over, daemon=True)
        self._stopper.start()

    def close(self) -> None:
        self._over.set()
        self._stopper.join()

    def _stop_when_over(self) -> None:
        self._over.wait()
        self._graph.stop()
        self._graph.wait()


class _GainJudge(gr.sync_block):
    def __init__(self, on_raised: Callable[[float], bool], over: threading.Event) -> None:
        super().__init__("gain judge", [np.float64, np.float64], None)
        self._on_raised, self._over = on_raised, over
        self._was_raised = False

    def work(self, input_items: list[Any], output_items: list[Any]) -> int:
        for gain, frequency in zip(*input_items, strict=True):
            # A failed read gives 0. That is no frequency, but it is a gain, so one reading proves nothing.
            raised = gain > facts.QUIETEST_TRANSMIT_GAIN
            is_due = raised and self._was_raised and not self._over.is_set()
            if not frequency or (is_due and self._on_raised(float(frequency))):
                self._over.set()
            self._was_raised = raised
        return len(input_items[0])
