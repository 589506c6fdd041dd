"""What `rodd measure` makes of its rows: the table, JSON, CSV and the plot."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from rodd.errors import InputError
from rodd.study.measure.plot_choices import LINK_AXES, check_choice
from rodd.study.measure.results import flat_rows, shared_settings, varied
from rodd.study.results import write_csv
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row
from rodd_cli.sweeping import percent, print_table, rate_cells


@dataclass(frozen=True)
class Outputs:
    per_link: bool
    per_trial: bool
    as_json: bool
    csv_path: Path | None
    plot_path: Path | None
    figures: Sequence[str] | None
    against: str | None

    def check(self, parameters: Sequence[Row]) -> None:
        """Refuse a plot that these points could not give."""
        if (self.figures or self.against) and not self.plot_path:
            raise click.UsageError("--figure and --against go with --plot")
        check_choice(parameters, self.figures or (), self.against)

    def write(self, rows: list[Row]) -> None:
        if self.as_json:
            click.echo(json.dumps(rows, indent=2))
        else:
            print_rows(rows, self.per_link, self.per_trial)
        if self.csv_path:
            write_csv(flat_rows(rows, per_trial=self.per_trial), self.csv_path)
        if unsettled := sum(row["unsettled"] for row in rows if row["settle"]):
            click.echo(
                f"In {unsettled} of {sum(row['trials'] for row in rows)} trials, counting began before all "
                "radios were locked and knew each other: the air is too weak or crowded, or --settle too "
                "short.",
                err=True,
            )
        if not any(row["messages"] for row in rows):
            raise InputError(
                "nothing was measured: while it counted, no radio had anything for another that was on and "
                "in range; check the scenario and any --min-snr, or raise --seconds"
            )
        if self.plot_path:
            self._plot(rows, self.plot_path)

    def _plot(self, rows: list[Row], path: Path) -> None:
        from rodd.study.measure.plots import plot_rows

        plot_rows(rows, path, figures=self.figures or (), against=self.against)
        name = LINK_AXES.get((self.against or "").replace("-", "_"))
        if name and (unplaced := sum(link[name] is None for row in rows for link in row["links"])):
            click.echo(f"The plot leaves out {unplaced} links that have no {self.against}.", err=True)


def print_rows(rows: list[Row], per_link: bool = False, per_trial: bool = False) -> None:
    names = varied(rows)
    figures = _packet_figures if all(row["size"] for row in rows) else _message_figures
    is_published = any(row["publish"] for row in rows)

    def cells(row: Row) -> list[tuple[str, Any]]:
        link = f"{row['sender']} -> {row['receiver']}" if row.get("sender") else "all"
        of_link = [("link", link), ("SNR", _with_unit(row["snr_db"], 1, "dB"))] if per_link else []
        of_trial = [("trial", "all" if row["trial"] is None else row["trial"])] if per_trial else []
        return [
            *((name, row.get(name)) for name in names),
            *of_trial,
            *of_link,
            *(_update_figures(row) if is_published else ()),
            *figures(row),
        ]

    lines = [cells(row) for row in flat_rows(rows, per_link, per_trial)]
    click.echo(shared_settings(rows))
    for serials, firmware in dict.fromkeys(
        (row["serials"], row["firmware"]) for row in rows if row["serials"]
    ):
        click.echo(f"serial numbers {serials}; firmware {firmware}")
    print_table([heading for heading, _ in lines[0]], ([cell for _, cell in line] for line in lines))


def _rate(heading: str, rates: Iterable[float | None]) -> Iterable[tuple[str, Any]]:
    return zip((heading, "95% interval"), rate_cells(*rates), strict=True)


def _message_figures(row: Row) -> list[tuple[str, Any]]:
    return [
        *_rate("missed", (row[name] for name in RATES)),
        *_rate("undelivered", (row[name] for name in UNDELIVERED_RATES)),
        ("wrong", row["wrong"]),
        ("messages", row["messages"]),
        ("delay", _with_unit(row["delay"], 1e3, "ms")),
        ("goodput", _with_unit(row["goodput"], 1, "bit/s")),
    ]


def _packet_figures(row: Row) -> list[tuple[str, Any]]:
    share, high, low = (None if row[name] is None else 1 - row[name] for name in UNDELIVERED_RATES)
    return [
        *_rate("delivered", (share, low, high)),
        ("perfect schedule", row["scheduled"] and percent(row["scheduled"])),
        ("wrong", row["wrong"]),
        ("packets", row["messages"]),
        *(
            (name.replace("_", " "), _with_unit(row[name], 1e3, "ms"))
            for name in ("delay", "age", "first_packet")
        ),
        ("goodput", _with_unit(row["goodput"], 1, "bit/s")),
    ]


def _update_figures(row: Row) -> list[tuple[str, Any]]:
    shown = {"updates/s": row["updates"], "5th percentile": row["updates_5th"]}
    return [(heading, None if rate is None else f"{rate:.2f}") for heading, rate in shown.items()]


def _with_unit(value: float | None, scale: float, unit: str) -> str | None:
    return None if value is None else f"{value * scale:.0f} {unit}"
