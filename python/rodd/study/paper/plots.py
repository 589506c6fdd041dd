"""Miss-rate curves from result rows."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rodd.study.rows import RATES, UNDELIVERED_RATES, Row, format_value

# Colours that stay apart for colour-blind readers. A bound has its scheme's colour, dashed.
_STYLES = {
    "rodd": ("gr-rodd", "#0072b2", "o"),
    "rodd-tracked": ("gr-rodd, gains tracked", "#e69f00", "P"),
    "rodd-known-gains": ("gr-rodd, gains known", "#56b4e9", "s"),
    "algorithm1": ("Algorithm 1", "#d55e00", "D"),
    "single-user": ("single-user bound", "#444444", ""),
    "aloha": ("ALOHA", "#cc79a7", "^"),
    "csma": ("CSMA", "#009e73", "v"),
    "aloha-bound": ("ALOHA bound", "#cc79a7", ""),
    "csma-bound": ("CSMA bound", "#009e73", ""),
}
_AXIS_LABELS = {
    "learning": "frames of learning",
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
MISSED = "missed: the best guess is wrong"
UNDELIVERED = "undelivered: wrong, or under 0.99 confidence"


def draw_curve(axes: Axes, rows: Sequence[Row], along: str, note: str = "", **style: Any) -> None:
    """One scheme's miss rate and its interval. A point with no miss is an open arrow at its upper limit."""
    name, color, marker = _STYLES[rows[0]["scheme"]]
    style = {"color": color, "marker": marker or ("" if len(rows) > 1 else "_"), "markersize": 4, **style}
    style.setdefault("linestyle", "-" if marker else "--")
    if rows[0].get("algorithm") not in (None, "bp"):
        name = name.replace("gr-rodd", rows[0]["algorithm"])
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


def finish_axes(axes: Axes, along: str, meaning: str = "miss rate") -> None:
    axes.set(yscale="log", xlabel=_AXIS_LABELS.get(along, along), ylabel=meaning)
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)


def plot_sweep(rows: Sequence[Row], swept: Sequence[str], path: Path) -> None:
    """Both rates along the first of the `swept` parameters, a curve for each value of the rest and scheme."""
    along, *others = swept
    noted = [name for name in others if name != "algorithm"]  # That is in the curve's name.
    curves: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        note = ", ".join(f"{name} {format_value(row[name])}" for name in noted if row[name] is not None)
        curves.setdefault((row["scheme"], row["algorithm"], note), []).append(row)
    has_confidence = any(row["undelivered_rate"] is not None for row in rows)
    figure = Figure((9 + 3 * has_confidence, 5), layout="constrained")
    panels = figure.subplots(1, 1 + has_confidence, sharey=True, squeeze=False)[0]
    for index, ((*_, note), curve) in enumerate(curves.items()):
        style = {"color": f"C{index}"} if others else {}
        draw_curve(panels[0], curve, along, note, **style)
        if curve[0]["undelivered_rate"] is not None:
            draw_curve(panels[1], [_as_undelivered(row) for row in curve], along, note, **style)
    for axes, meaning in zip(panels, (MISSED, UNDELIVERED), strict=False):
        if any(row["ci_high"] > 0 for row in rows):
            finish_axes(axes, along, meaning)
        if along == "threshold":
            axes.set_xscale("log")
    bottom, top = panels[0].get_ylim()
    panels[0].set_ylim(max(bottom, _LOWEST_RATE * min(top, 1)), min(top, 1.2))
    panels[-1].legend(
        *panels[0].get_legend_handles_labels(),
        loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False,
    )  # fmt: skip
    figure.savefig(path, dpi=DPI)


def _as_undelivered(row: Row) -> Row:
    """The row with that rate in the miss rate's place. One from version 1 has no interval."""
    rates = [row["undelivered_rate"] if row[name] is None else row[name] for name in UNDELIVERED_RATES]
    return {**row, **dict(zip(RATES, rates, strict=True))}
