"""Delivery against Doppler, delay, interference and crystal drift, each swept until the link breaks."""

import functools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import harness
from air import ON_THE_SIGNAL, bursts, rayleigh, tones
from rodd.study.statistics import clustered_interval

KM_A_SECOND = 299_792.458

# For each panel's axis and scale, and each of its curves: the settings at a value, and the values.
REACH = {
    ("Doppler (Hz)", "log"): {
        "Rayleigh fading": (rayleigh, (80, 120, 160, 240, 320)),
        "two radios, a steady shift": (lambda hz: {"radios": 2, "link.shift": hz}, (400, 950, 1200)),
    },
    ("longest path (km)", "linear"): {
        "each link from 0 to this": (lambda km: {"link.delay": (0, km / KM_A_SECOND)}, (3, 10, 29)),
        "two radios": (lambda km: {"radios": 2, "link.delay": km / KM_A_SECOND}, (10, 29)),
        "two radios at 2 MS/s": (
            lambda km: {"radios": 2, "sample_rate": 2e6, "link.delay": km / KM_A_SECOND},
            (17, 20),
        ),
    },
}
DISTURBANCES = {
    ("interferer over the noise (dB)", "linear"): {
        "a tone on the signal": (lambda level: tones(level, frequency=ON_THE_SIGNAL), (30, 45, 52, 58, 64)),
        "noise, 5 ms in 100": (bursts, (30, 64)),
        "noise, 20 ms in 100": (lambda level: bursts(level, 20e-3), (5, 15, 30, 45)),
    },
    ("crystal drift (ppm/s)", "log"): {
        "drift": (lambda one: {"radio.drift": one}, (0.1, 0.3, 0.6, 1.2, 2.5))
    },
}


def draw(name, panels, options):
    figure = Figure(figsize=(9, 3), layout="constrained")
    for axes, ((axis, scale), curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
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
            ticks = sorted(value for _, values in curves.values() for value in values)
            axes.set_xticks(ticks, map(str, ticks), rotation=45)
            axes.minorticks_off()
        axes.grid(alpha=0.3)
        if len(curves) > 1:
            axes.legend(fontsize="small")
    figure.savefig(options.folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    pictures = {"reach": REACH, "disturbances": DISTURBANCES}
    experiments = {name: functools.partial(draw, name, panels) for name, panels in pictures.items()}
    harness.main(__doc__, experiments, seeds=3, folder=Path(__file__).parents[1] / "docs/images")
