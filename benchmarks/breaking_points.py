"""Delivery against Doppler, delay, interference and crystal drift, each swept until the link breaks."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import harness
from air import ON_THE_SIGNAL, bursts, rayleigh, tones
from rodd.study.statistics import clustered_interval

# For each panel's axis and scale, and each of its curves: the settings at a value, and the values.
PANELS = {
    ("Doppler of Rayleigh fading (Hz)", "log"): {"fading": (rayleigh, (20, 80, 120, 160, 240, 320))},
    ("longest path delay (µs)", "linear"): {
        "each link from 0 to this": (lambda most: {"link.delay": (0, most * 1e-6)}, (5, 8, 12, 16, 24, 40)),
        "two radios, exactly this": (lambda us: {"radios": 2, "link.delay": us * 1e-6}, (5, 8, 10, 12, 16)),
    },
    ("interferer over the noise (dB)", "linear"): {
        "a tone on the signal": (lambda level: tones(level, frequency=ON_THE_SIGNAL), (30, 45, 52, 58, 64)),
        "noise, 5 ms in 100": (bursts, (30, 64)),
        "noise, 20 ms in 100": (lambda level: bursts(level, 20e-3), (5, 15, 30, 45)),
    },
    ("crystal drift (ppm/s)", "log"): {
        "drift": (lambda one: {"radio.drift": one}, (0.1, 0.3, 0.6, 1.2, 2.5))
    },
}


def draw(options):
    figure = Figure(figsize=(9, 6), layout="constrained")
    for axes, ((axis, scale), curves) in zip(figure.subplots(2, 2).flat, PANELS.items(), strict=True):
        for curve, (settings, values) in curves.items():
            lost = []
            for value in values:
                rows = options.measure(seconds=1.5, **settings(value))
                counts, totals = ([row[name] for row in rows] for name in ("undelivered", "messages"))
                lost.append([sum(counts) / sum(totals), *clustered_interval(counts, totals)])
                yield f"{axis}, {curve}, {value}: {harness.losses(rows)}"
            share, high, low = 100 - 100 * np.transpose(lost)
            (line,) = axes.plot(values, share, "o-", markersize=4, label=curve)
            axes.fill_between(values, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        axes.set(xlabel=axis, ylabel="packets delivered (%)", xscale=scale, ylim=(-3, 103))
        if scale == "log":
            axes.set_xticks(values, map(str, values))
            axes.minorticks_off()
        axes.grid(alpha=0.3)
        if len(curves) > 1:
            axes.legend(fontsize="small")
    figure.savefig(options.plot, dpi=100)


if __name__ == "__main__":
    plot = Path(__file__).parents[1] / "docs/images/breaking-points.png"
    harness.main(__doc__, {"sweep": draw}, seeds=3, plot=plot)
