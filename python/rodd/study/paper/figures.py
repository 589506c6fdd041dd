"""Draws the paper's figures from finished points, with the default decoder beside Algorithm 1."""

from __future__ import annotations

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rodd.study.paper.figure_plan import BEST_THRESHOLD, PAPER_SLOTS, Curve
from rodd.study.paper.plots import DPI, draw_curve, finish_axes
from rodd.study.paper.waveforms import draw_waveforms
from rodd.study.results import Results

Panels = list[list[Curve]]
_RATES = (1e-4, 1)


def write_figures(
    plan: dict[str, Panels], results: Results, folder: Path, suffix: str, seed: int
) -> list[Path]:
    figures = {
        "waveforms": draw_waveforms(seed),
        "bounds": _bounds(plan["bounds"], results),
        **{
            f"miss-rate-{bits}-bits": _length(plan[f"miss-rate-{bits}-bits"], results, bits)
            for bits in PAPER_SLOTS
        },
        "snr": _snr(plan["snr"], results),
        "density": _density(plan["density"], results),
    }
    paths = [folder / f"{name}.{suffix}" for name in figures]
    for figure, path in zip(figures.values(), paths, strict=True):
        figure.savefig(path, dpi=DPI)
    return paths


def _frame(title: str, panels: Panels, results: Results, along: str) -> tuple[Figure, list[Axes]]:
    figure = Figure((3 + 3.5 * len(panels), 4.8), layout="constrained")
    figure.suptitle(title)
    all_axes = list(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0])
    for axes, curves in zip(all_axes, panels, strict=True):
        for curve in curves:
            draw_curve(
                axes, [row for point in curve.points if (row := results.get(point))], along, curve.note
            )
        finish_axes(axes, along)
        axes.set_ylim(*_RATES)
        axes.axhline(0.01, color="0.5", linewidth=0.8, zorder=1)
        axes.label_outer()
    return figure, all_axes


def _mark_reported(axes: Axes, places: list[int], rates: list[float]) -> None:
    axes.plot(
        places, rates, "*", color="black", markerfacecolor="gold", markersize=11, label="as the paper reports"
    )


def _legend_below(figure: Figure, columns: int) -> Figure:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="lower center", ncol=columns, frameon=False)
    # An empty label keeps the room free; Matplotlib does that for a figure's legend only from 3.7.
    figure.supxlabel("\n" * ((len(lines) - 1) // columns) + " ", fontsize=15)
    return figure


def _bounds(panels: Panels, results: Results) -> Figure:
    figure, all_axes = _frame("Lower bounds for random access, 10 bits", panels, results, "sinr_threshold")
    for axes in all_axes:
        for line, style in zip(axes.lines, (":", "--", "-"), strict=False):
            line.set_linestyle(style)
        axes.axvline(BEST_THRESHOLD, color="0.5", linewidth=0.8)
        axes.set_ylim(1e-5, 1)
    return _legend_below(figure, 2)


def _length(panels: Panels, results: Results, bits: int) -> Figure:
    figure, (near, far) = _frame(f"{bits}-bit messages on the paper's network", panels, results, "slots")
    _mark_reported(near, [PAPER_SLOTS[bits]], [0.01])
    near.set_title("RODD decoders", fontsize="medium")
    far.set_title("RODD against random access", fontsize="medium")
    return _legend_below(figure, 3)


def _snr(panels: Panels, results: Results) -> Figure:
    figure, all_axes = _frame("Miss rate against SNR", panels, results, "snr")
    for axes, (bits, slots) in zip(all_axes, PAPER_SLOTS.items(), strict=True):
        axes.set_title(f"{bits} bits in {slots} slots", fontsize="medium")
        axes.set(xticks=range(50, 71, 5), ylim=(1e-5, 1))
        _mark_reported(axes, [60], [0.01])
    return _legend_below(figure, 3)


def _density(panels: Panels, results: Results) -> Figure:
    figure, all_axes = _frame(
        f"Miss rate against density, 5 bits in {PAPER_SLOTS[5]} slots", panels, results, "nodes"
    )
    for axes, title in zip(
        all_axes, ("duty 1/(c+1) at each density", "duty held at that of 1,000 nodes"), strict=True
    ):
        axes.set_title(title, fontsize="medium")
        axes.set(xticks=range(500, 1501, 250), ylim=(1e-5, 1))
        _mark_reported(axes, [500, 1000, 1500], [0.001, 0.01, 0.07])
    return _legend_below(figure, 3)
