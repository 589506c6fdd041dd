"""An experiment's rows as curves."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rodd.study.measure.results import shared_settings, varied
from rodd.study.paper.plots import DPI, MISSED, UNDELIVERED
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row, format_value

_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444")
_MARKERS = "os^DP"
_AXIS_LABELS = {
    "snr": "SNR in one sample (dB)",
    "doppler": "Doppler (Hz)",
    "tx_gain": "transmit gain (dB)",
    "distance": "distance (m)",
    "mean_snr_db": "mean SNR (dB)",
}
_CURVES_FIRST = (
    "access",
    "air",
    "profile",
    "algorithm",
    "codebook",
)  # These make curves, unless nothing else varies.


def plot_rows(rows: Sequence[Row], path: Path | str, settings: Sequence[str] = ()) -> None:
    """The figures along the setting with most values, and a curve for each value of the rest.

    Only the differences in `settings` count, if any are given.
    """
    names = settings or varied(rows) or ["access"]
    along, *others = sorted(
        names, key=lambda name: (name in _CURVES_FIRST, -len({row[name] for row in rows}))
    )
    curves: dict[str, list[Row]] = {}
    for row in rows:
        words = (
            str(row[name]) if name in _CURVES_FIRST else f"{name} {format_value(row[name])}"
            for name in sorted(others, key=lambda name: name not in _CURVES_FIRST)
            if row[name] is not None
        )
        curves.setdefault(", ".join(words) or row["access"], []).append(row)
    values = list(dict.fromkeys(row[along] for row in rows))
    numeric = all(isinstance(value, int | float) for value in values)

    figure = Figure((11, 7.5), layout="constrained")
    figure.suptitle(shared_settings(rows).replace("$", ""), fontsize="small", wrap=True)
    draw = _draw_packets if all(row["size"] for row in rows) else _draw_messages
    draw(figure, curves, along, values, numeric)
    figure.savefig(path, dpi=DPI)


def _draw_packets(
    figure: Figure, curves: dict[str, list[Row]], along: str, values: list, numeric: bool
) -> None:
    """Delivery along the sweep and by link, the newest packet's age, and the wait for the first."""
    axes = figure.subplot_mosaic([["sweep"] * 3, ["links", "age", "first"]], height_ratios=[2, 1])
    by = "distance" if all(row["distance"] for curve in curves.values() for row in curve) else "mean_snr_db"
    bounds: dict[float, float] = {}
    bound_profile = next(iter(curves.values()))[0]["profile"]
    for index, (label, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda row: row[along]) if numeric else curve
        x = [row[along] if numeric else values.index(row[along]) for row in curve]
        style: Row = {"color": _COLORS[index % len(_COLORS)], "marker": _MARKERS[index % len(_MARKERS)]}
        style["markersize"] = 4
        share, high, low = 100 - 100 * _columns(curve, UNDELIVERED_RATES)
        axes["sweep"].plot(x, share, label=label, **style)
        if all(row["trials"] > 1 for row in curve):
            axes["sweep"].fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes["age"].plot(x, _columns(curve, ["age"])[0], **style)
        axes["first"].plot(x, _columns(curve, ["first_packet"])[0], **style)
        axes["links"].plot(*_by_link([link for row in curve for link in row["links"]], by), **style)
        for place, row in zip(x, curve, strict=True):
            if row["profile"] == bound_profile and row["scheduled"] is not None:
                bounds.setdefault(place, 100 * row["scheduled"])
    label = f"a perfect schedule at Shannon's limit, in the slots of {bound_profile}"
    if bounds:
        axes["sweep"].plot(*zip(*sorted(bounds.items()), strict=True), "k--", label=label)
    axes["sweep"].legend()
    titles = {
        "sweep": "packets delivered within a second (%)",
        "links": "the same, by link, over the whole sweep",
        "age": "mean age of the newest packet (s)",
        "first": "from coming into range to the first packet (s)",
    }
    for name, panel in axes.items():
        panel.set_title(titles[name], fontsize="medium")
        panel.set_xlabel(_AXIS_LABELS[by] if name == "links" else _AXIS_LABELS.get(along, along))
        panel.grid(alpha=0.35)
        if name != "links" and (not numeric or len(values) <= 12):
            panel.set_xticks(values if numeric else range(len(values)), [format_value(one) for one in values])


def _by_link(links: Sequence[Row], name: str) -> tuple[np.ndarray, np.ndarray]:
    """The percentage delivered in a few bins of the links' distance or SNR."""
    places, counts, lost = _columns(
        [link for link in links if link[name] is not None], [name, "messages", "undelivered"]
    )
    (totals, edges), losses = (
        np.histogram(places, 8, weights=counts),
        np.histogram(places, 8, weights=lost)[0],
    )
    return (edges[1:] + edges[:-1])[totals > 0] / 2, 100 - 100 * losses[totals > 0] / totals[totals > 0]


def _draw_messages(
    figure: Figure, curves: dict[str, list[Row]], along: str, values: list, numeric: bool
) -> None:
    (missed, undelivered), (goodput, delay) = panels = figure.subplots(2, 2, sharex=True)
    undelivered.sharey(missed)
    for index, (label, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda row: row[along]) if numeric else curve
        x = np.array([row[along] if numeric else values.index(row[along]) for row in curve], float)
        # Side by side, so that equal results do not hide each other.
        x += 0.008 * (np.ptp(values) if numeric else len(values)) * (index - (len(curves) - 1) / 2)
        style = {"color": _COLORS[index % len(_COLORS)], "linestyle": "-" if numeric else "", "markersize": 5}
        style["marker"] = _MARKERS[index % len(_MARKERS)]
        _draw_rate(missed, x, _columns(curve, RATES), style)
        _draw_rate(undelivered, x, _columns(curve, UNDELIVERED_RATES), style)
        goodput.plot(x, _columns(curve, ["goodput"])[0] / 1e3, label=label, **style)
        delay.plot(x, _columns(curve, ["delay"])[0] * 1e3, **style)
    goodput.plot([], [], "v", color="0.3", markerfacecolor="none", label="none seen: upper limit")

    labels = MISSED, UNDELIVERED, "goodput of a link (kbit/s)", "mean delay (ms)"
    for axes, label in zip(panels.flat, labels, strict=True):
        axes.set_title(label, fontsize="medium")
        axes.grid(alpha=0.35)
    missed.set_ylim(top=min(missed.get_ylim()[1], 1.3))
    for axes in (goodput, delay):
        axes.set(xlabel=_AXIS_LABELS.get(along, along), ylim=(0, 1.15 * axes.get_ylim()[1]))
        if not numeric or len(values) <= 12:
            axes.set_xticks(
                values if numeric else range(len(values)), [format_value(each) for each in values]
            )
    if not numeric:
        delay.set_xlim(-0.5, len(values) - 0.5)
    goodput.legend(fontsize="small")


def _columns(rows: Sequence[Row], names: Sequence[str]) -> np.ndarray:
    return np.array([[row[name] for row in rows] for name in names], float)


def _draw_rate(axes: Axes, x: np.ndarray, columns: np.ndarray, style: Row) -> None:
    rate, low, high = columns
    seen = rate > 0
    axes.set_yscale("log")
    axes.plot(x, np.where(seen, rate, np.nan), **style)
    # With one trial the interval reaches 0, which this scale cannot show.
    ends = [np.maximum(low, rate / 100)[seen], high[seen]]
    axes.plot([x[seen], x[seen]], ends, color=style["color"], linewidth=1)
    axes.plot(x[~seen], high[~seen], "v", color=style["color"], markerfacecolor="none")
