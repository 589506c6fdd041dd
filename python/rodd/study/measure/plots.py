"""An experiment's rows as curves, at the width of a paper's column."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from rodd.errors import InputError
from rodd.study.measure.figures import BINS
from rodd.study.measure.plot_choices import LINK_AXES, PLOTTED, TIME, Plotted, check_choice
from rodd.study.measure.results import varied
from rodd.study.rows import Row, format_value

COLUMN_INCHES = 3.5

# Publishers refuse Type 3 fonts, and an SVG's text should stay editable.
_STYLE = {
    "font.size": 8,
    "legend.fontsize": 7,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 250,
}
_PANEL_INCHES, _AXIS_INCHES, _LEGEND_LINE_INCHES = 1.75, 0.45, 0.15
_LINE_CHARACTERS = 52  # that fit across the column
_NONE_SEEN = "none seen"
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
_MARKERS = "os^DP"
_CURVES_FIRST = ("access", "air", "profile", "algorithm", "codebook")  # unless nothing else varies
_SET_THE_SNR = ("snr", "link.snr_db", "tx_gain")
_AXIS_LABELS = {
    "radios": "number of radios",
    "snr": "SNR in one sample (dB)",
    "doppler": "Doppler (Hz)",
    "tx_gain": "transmit gain (dB)",
    "rx_gain": "receive gain (dB)",
    "size": "packet size (bytes)",
    "interval": "interval between packets (s)",
    "carrier": "carrier (Hz)",
    "sample_rate": "samples a second",
    "measured_snr": "measured SNR in one sample (dB)",
    "mean_snr": "mean SNR in one sample (dB)",
    "distance": "distance (m)",
    TIME: "time (s)",
}


class _Curve(NamedTuple):
    label: str
    x: list[Any]
    rows: list[Row]  # one for each x
    style: dict[str, Any]


def plot_rows(
    rows: Sequence[Row],
    path: Path | str,
    settings: Sequence[str] = (),
    figures: Sequence[str] = (),
    against: str | None = None,
) -> Figure:
    """Draw and save a panel for each of the `figures`, with a curve for each value of the other settings.

    By default it is the workload's main figure, against the setting with most values. Only the differences
    in `settings` count, if any are given.
    """
    names = list(settings or varied(rows))
    figures, against = check_choice(rows, figures, against)
    against = against or min(
        names or ["access"],
        # The air loses a tie, since it may only follow from the scheme, as "model" does from "stdma".
        key=lambda name: (name in _CURVES_FIRST, -len({row.get(name) for row in rows}), name == "air"),
    )
    merged = (against, *(_SET_THE_SNR if against in LINK_AXES else ()))
    curves = _curves(rows, against, _telling(rows, [name for name in names if name not in merged], against))
    for name in figures:
        if all(row.get(PLOTTED[name].fields[0]) is None for curve in curves for row in curve.rows):
            raise InputError(f"there is nothing to plot: these results have no {name} against {against}")
    with matplotlib.rc_context(_STYLE):
        figure = Figure()
        panels = figure.subplots(len(figures), sharex=True, squeeze=False)[:, 0]
        categories = _lay_out_x(panels[-1], against, [x for curve in curves for x in curve.x])
        for axes, name in zip(panels, figures, strict=True):
            _draw_panel(axes, PLOTTED[name], curves, categories)
            if name == "delivered" and not categories:
                _draw_bound(axes, curves, rows[0]["profile"])
        panel_inches, legend_inches = _PANEL_INCHES * len(figures) + _AXIS_INCHES, _add_legend(figure)
        figure.set_size_inches(COLUMN_INCHES, panel_inches + legend_inches)
        figure.align_ylabels()
        for _ in range(2):  # The ticks change with the panels' size, and the margin with the ticks.
            figure.tight_layout(pad=0.4, rect=(0, 0, 1, panel_inches / (panel_inches + legend_inches)))
        figure.savefig(path)
    return figure


def _telling(rows: Sequence[Row], names: list[str], against: str) -> list[str]:
    """The settings that a curve's label needs: not those that only go with its scheme, or with the x axis."""

    def kinds(settings: Sequence[str]) -> int:
        return len({tuple(row.get(name) for name in settings) for row in rows})

    schemes = [name for name in names if name in _CURVES_FIRST]
    given = [against] if against in _CURVES_FIRST else []
    return [
        name
        for name in names
        if kinds(known := given if name in schemes else given + schemes) < kinds([*known, name])
    ]


def _curves(rows: Sequence[Row], against: str, others: list[str]) -> list[_Curve]:
    groups: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        words = (
            str(row[name]) if name in _CURVES_FIRST else f"{name.replace('_', ' ')} {format_value(row[name])}"
            for name in sorted(others, key=lambda name: (name not in _CURVES_FIRST, name != "access"))
            if row.get(name) is not None
        )
        groups[", ".join(words).replace("$", "") or row["access"]].append(row)
    curves = []
    for index, (label, group) in enumerate(groups.items()):
        marker = "" if against == TIME else _MARKERS[index % len(_MARKERS)]
        # Open markers, so that equal results do not hide each other.
        style = {"color": _COLORS[index % len(_COLORS)], "marker": marker, "markerfacecolor": "none"}
        places = _places(group, against)
        curves.append(_Curve(label, [x for x, _ in places], [row for _, row in places], style))
    return curves


def _places(rows: list[Row], against: str) -> list[tuple[Any, Row]]:
    """Each place along the axis, with the figures there."""
    if against == TIME:
        return [(time, {"age": age}) for row in rows for time, age in row["age_over_time"]]
    if not (name := LINK_AXES.get(against)):
        return [(row.get(against), row) for row in rows]
    bins: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        for part in row["bins"].get(name, row["links"]):  # Rows of earlier versions have no bins.
            if part[name] is not None:
                bins[BINS[name](part[name])].append(part)
    return [(pooled[name], pooled) for pooled in map(_pooled, bins.values())]


def _pooled(parts: list[Row]) -> Row:
    """The mean of each figure, by the parts' counts. That of their intervals is wider than it need be."""
    pooled: Row = {}
    for name in parts[0]:
        if given := [(part[name], part["messages"] or 1) for part in parts if part[name] is not None]:
            values, weights = zip(*given, strict=True)
            pooled[name] = float(np.average(values, weights=weights))
    return pooled


def _lay_out_x(axes: Axes, against: str, values: list[Any]) -> list[Any]:
    """Returns the values, if they are not all numbers and so are set side by side."""
    axes.set_xlabel(_AXIS_LABELS.get(against, against.replace("_", " ")))
    distinct = list(dict.fromkeys(values))
    if not all(isinstance(value, int | float) for value in distinct):
        labels = [format_value(value).replace("$", "") for value in distinct]
        is_tight = max(map(len, labels)) * len(labels) > 0.8 * _LINE_CHARACTERS
        axes.set_xticks(
            range(len(labels)), labels, rotation=30 * is_tight, ha="right" if is_tight else "center"
        )
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return distinct
    if len(distinct) > 2 and against != TIME and max(distinct) >= 100 * min(distinct) > 0:
        axes.set_xscale("log")
    else:
        is_whole = len(distinct) > 1 and all(isinstance(value, int) for value in distinct)
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=is_whole))
    if len(distinct) == 1:
        axes.set_xticks(distinct)
    return []


def _draw_panel(axes: Axes, plotted: Plotted, curves: list[_Curve], categories: list[Any]) -> None:
    for index, curve in enumerate(curves):
        aside = 0.5 * (index - (len(curves) - 1) / 2) / len(curves)
        x = np.array([categories.index(one) + aside for one in curve.x] if categories else curve.x, float)
        order = np.argsort(x)
        columns = np.array([[row.get(name) for row in curve.rows] for name in plotted.fields], float)
        x, (y, *ends) = x[order], plotted.offset + plotted.scale * columns[:, order]
        style = {**curve.style, "linestyle": "" if categories else "-", "linewidth": 1, "markersize": 3.5}
        seen = y > 0 if plotted.is_logarithmic else np.isfinite(y)
        axes.plot(x, np.where(seen, y, np.nan), label=curve.label if len(curves) > 1 else None, **style)
        if ends:
            # A single trial's interval is the whole range, which says nothing.
            bounded = seen & (abs(ends[0] - ends[1]) < 0.999 * abs(plotted.scale))
            lowest = y / 100 if plotted.is_logarithmic else 0 * y
            axes.vlines(
                x[bounded], *np.maximum(ends, lowest)[:, bounded], color=style["color"], linewidth=0.7
            )
        if plotted.is_logarithmic and (none := y == 0).any():
            one_error = 1 / np.array([max(row["messages"], 1) for row in curve.rows])[order]
            limits = np.where(ends[1] < 1, ends[1], one_error)  # A single trial has no upper limit.
            axes.plot(x[none], limits[none], "v", color=style["color"], markersize=3.5)
            axes.plot([], [], "v", color="0.4", markersize=3.5, label=_NONE_SEEN)
    axes.set_ylabel(plotted.label)
    axes.tick_params(labelsize=8)  # Pinned, since the number of ticks follows from it at every drawing.
    axes.grid(alpha=0.3, linewidth=0.5)
    if plotted.is_logarithmic:
        axes.set_yscale("log")
        bottom, top = axes.get_ylim()
        axes.set_ylim(min(bottom, top / 100), min(top, 1.3))
        axes.yaxis.set(major_locator=LogLocator(numticks=7), minor_formatter=NullFormatter())
    else:
        top = 100 if plotted.offset else axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1
        axes.set_ylim(-0.03 * top, 1.05 * top)


def _draw_bound(axes: Axes, curves: list[_Curve], profile: str) -> None:
    """That of the first row's profile. Where curves differ in it, the highest."""
    bounds: dict[float, float] = defaultdict(float)
    for curve in curves:
        for x, row in zip(curve.x, curve.rows, strict=True):
            if row.get("profile") == profile and row["scheduled"] is not None:
                bounds[x] = max(bounds[x], 100 * row["scheduled"])
    if len(bounds) > 1:
        label = f"perfect schedule in the slots of {profile}"
        axes.plot(*zip(*sorted(bounds.items()), strict=True), "k--", linewidth=0.8, label=label, zorder=1)


def _add_legend(figure: Figure) -> float:
    """Above the panels, where it hides no curve. Returns its height in inches."""
    entries = {
        textwrap.fill(label, _LINE_CHARACTERS - 6): handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return 0.0
    if _NONE_SEEN in entries:
        entries[_NONE_SEEN] = entries.pop(_NONE_SEEN)
    columns = min(max(_LINE_CHARACTERS // (6 + max(map(len, entries))), 1), len(entries))
    figure.legend(
        entries.values(),
        entries,
        loc="upper center",
        ncol=columns,
        borderaxespad=0,
        frameon=False,
        columnspacing=1,
    )
    lines = math.ceil(len(entries) / columns) + "".join(entries).count("\n")
    return _LEGEND_LINE_INCHES * (lines + 0.5)
