"""Miss-rate curves from result rows."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rodd.study.rows import Row, format_value

# Colours that stay apart for colour-blind readers. A bound has its scheme's colour, dashed.
_STYLES = {
    "rodd": ("gr-rodd", "#0072b2", "o"),
    "rodd-known-gains": ("gr-rodd, gains known", "#56b4e9", "s"),
    "algorithm1": ("Algorithm 1", "#d55e00", "D"),
    "single-user": ("single-user bound", "#444444", ""),
    "aloha": ("ALOHA", "#cc79a7", "^"),
    "csma": ("CSMA", "#009e73", "v"),
    "aloha-bound": ("ALOHA bound", "#cc79a7", ""),
    "csma-bound": ("CSMA bound", "#009e73", ""),
}
_AXIS_LABELS = {
    "slots": "frame length (symbols)",
    "snr": "SNR at one metre (dB)",
    "nodes": "nodes on the square",
    "side": "side of the square (m)",
    "exponent": "path-loss exponent",
    "threshold": "neighbour threshold",
    "sinr_threshold": "SINR threshold",
}
_NO_MISS = "no miss seen: upper limit"
_LOWEST_RATE = 1e-6
DPI = 110


def draw_curve(axes: Axes, rows: Sequence[Row], along: str, note: str = "", **style: Any) -> None:
    """One scheme's miss rate and its interval. A point with no miss is an open arrow at its upper limit."""
    name, color, marker = _STYLES[rows[0]["scheme"]]
    style = {"color": color, "marker": marker or ("" if len(rows) > 1 else "_"), "markersize": 4, **style}
    style.setdefault("linestyle", "-" if marker else "--")
    label = f"{name}, {note}" if note else name
    if rows[0][along] is None:
        axes.axhline(rows[0]["miss_rate"], label=label, **{**style, "marker": ""})
        return
    ordered = sorted(rows, key=lambda row: row[along])
    x, rate, low, high = (
        np.array([row[name] for row in ordered]) for name in (along, "miss_rate", "ci_low", "ci_high")
    )
    seen = rate > 0
    axes.plot(x[seen], rate[seen], label=label, **style)
    if rows[0]["links"] is not None:
        axes.vlines(x[seen], low[seen], high[seen], color=style["color"], linewidth=1)
        axes.plot(x[~seen], high[~seen], "v", color=style["color"], markerfacecolor="none")
        if not seen.all() and _NO_MISS not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], "v", color="0.3", markerfacecolor="none", label=_NO_MISS)


def finish_axes(axes: Axes, along: str) -> None:
    axes.set(yscale="log", xlabel=_AXIS_LABELS.get(along, along), ylabel="miss rate")
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)


def plot_sweep(rows: Sequence[Row], swept: Sequence[str], path: Path) -> None:
    """Miss rate along the first of the `swept` parameters, a curve for each scheme and value of the rest."""
    along, *others = swept
    curves: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        note = ", ".join(f"{name} {format_value(row[name])}" for name in others if row[name] is not None)
        curves.setdefault((row["scheme"], note), []).append(row)
    figure = Figure((9, 5), layout="constrained")
    axes = figure.subplots()
    for index, ((_, note), curve) in enumerate(curves.items()):
        draw_curve(axes, curve, along, note, **({"color": f"C{index}"} if others else {}))
    if any(row["ci_high"] > 0 for row in rows):
        finish_axes(axes, along)
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, _LOWEST_RATE * min(top, 1)), min(top, 1.2))
    if along == "threshold":
        axes.set_xscale("log")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    figure.savefig(path, dpi=DPI)
