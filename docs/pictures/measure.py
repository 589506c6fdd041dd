"""Redraws docs/images/measure.png, the picture of steps 1 and 2 in docs/measure.md."""

from pathlib import Path

from rodd.study.measure.plots import plot_rows
from rodd.study.measure.points import make_points
from rodd.study.sweep import run_sweep
from rodd_cli.measure_report import print_rows

if __name__ == "__main__":
    rows = run_sweep(
        make_points({"radios": [2], "size": [24], "snr": [-7, -5, -3], "trials": [4]}), workers=1
    )
    picture = Path(__file__).parents[1] / "images/measure.png"
    plot_rows(rows, picture, figures=["delivered", "age"])
    print_rows(rows)  # for the table in step 1
