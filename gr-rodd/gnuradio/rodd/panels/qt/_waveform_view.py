"""One frame's samples, as sent and as received."""

from __future__ import annotations

import numpy as np
import pyqtgraph
from gnuradio.rodd._scope import Scope

from rodd.profile import Profile

from ._common import ERASED, panel

_SENT, _HEARD = "#d62728", "#1f77b4"
_MOST_NAMED = 12  # neighbours


class waveform_view(Scope):
    """A frame as one radio sent and received it, with the slots that it erased shaded."""

    def __init__(self, title: str = "Waveforms", profile: Profile | str = "bench") -> None:
        Scope.__init__(self, profile)
        view = pyqtgraph.GraphicsLayoutWidget()
        view.setMinimumSize(860, 380)
        self._sent_plot = view.addPlot(0, 0, title="Waiting for the radios to lock")
        self._heard_plot = view.addPlot(1, 0, title=" ", labels={"bottom": "slot"})
        view.ci.layout.setRowStretchFactor(0, 1)
        view.ci.layout.setRowStretchFactor(1, 2)
        self._heard_plot.setXLink(self._sent_plot)
        self._curves, self._shades = [], []
        for plot, label, (low, high), color in (
            (self._sent_plot, "amplitude", (0, 1), _SENT),
            (self._heard_plot, "dB of full scale", (-70, 5), _HEARD),
        ):
            plot.setLabel("left", label)
            plot.getAxis("left").setWidth(55)
            plot.setYRange(low, high)
            self._shades.append(
                pyqtgraph.BarGraphItem(x0=[0], width=0, y0=low, y1=high, brush=ERASED, pen=(0, 0, 0, 0))
            )
            plot.addItem(self._shades[-1])
            self._curves.append(plot.plot(pen=color))
        self.widget = panel(title, 500, self._draw, view)

    def _draw(self) -> None:
        if not (trace := self.trace()):
            return
        erased = np.flatnonzero(trace.erased)
        for curve, shade, values in zip(
            self._curves, self._shades, (trace.sent, trace.received_db), strict=True
        ):
            curve.setData(trace.slots, values)
            shade.setOpts(x0=erased if len(erased) else [0], width=min(len(erased), 1))
        self._sent_plot.setTitle(f"Sent in frame {trace.frame}")
        others = ", ".join(map(str, trace.neighbors[:_MOST_NAMED])) + ", ..." * (
            len(trace.neighbors) > _MOST_NAMED
        )
        self._heard_plot.setTitle(
            f"Received: its own echo, in the shaded slots that it erases, and radios {others}"
        )
