"""What a plot can show, and against what. It needs no Matplotlib, so a choice is checked before any work."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from rodd.errors import InputError
from rodd.study.measure.results import varied
from rodd.study.rows import RATES, UNDELIVERED_RATES, Row


class Plotted(NamedTuple):
    label: str
    fields: tuple[str, ...]  # of a row: the figure, and the ends of its interval if it has one
    scale: float = 1.0
    offset: float = 0.0
    is_logarithmic: bool = False
    needs_packets: bool = False


PLOTTED = {
    "delivered": Plotted("delivered (%)", UNDELIVERED_RATES, -100, 100),
    "undelivered": Plotted("share undelivered", UNDELIVERED_RATES, is_logarithmic=True),
    "missed": Plotted("share missed", RATES, is_logarithmic=True),
    "goodput": Plotted("goodput of a link (kbit/s)", ("goodput",), 1e-3),
    "delay": Plotted("mean delay (ms)", ("delay",), 1e3),
    "updates": Plotted("updates/s, mean link", ("updates",), needs_packets=True),
    "updates_5th": Plotted("updates/s, 5th percentile", ("updates_5th",), needs_packets=True),
    "age": Plotted("age of newest update (s)", ("age",), needs_packets=True),
    "first_packet": Plotted("wait for first packet (s)", ("first_packet",), needs_packets=True),
}
LINK_AXES = {"measured_snr": "snr_db", "mean_snr": "mean_snr_db", "distance": "distance"}
TIME = "time"


def check_choice(
    rows: Sequence[Row], figures: Sequence[str], against: str | None
) -> tuple[Sequence[str], str | None]:
    """With the default figure filled in. The rows need hold only their parameters."""
    has_packets = all(row["size"] for row in rows)
    main = "undelivered" if not has_packets else "updates" if rows[0]["publish"] else "delivered"
    if has_packets and not any(row["interval"] for row in rows):
        main = "goodput"
    figures = figures or ["age" if against == TIME else main]
    for name in figures:
        if name not in PLOTTED:
            raise InputError(f"a plot cannot show {name!r}; it can show {', '.join(PLOTTED)}")
        if PLOTTED[name].needs_packets and not has_packets:
            raise InputError(f"{name} is a figure of packets, so give --size or --interval too")
    axes = [*varied(rows), "measured_snr"]
    axes += ["mean_snr", "distance", TIME] * (has_packets and all(row["scenario"] for row in rows))
    against = against and against.replace("-", "_")
    against = {"freq": "carrier", "rate": "sample_rate", "decoder": "algorithm"}.get(against or "", against)
    if against and against not in axes:
        raise InputError(f"this plot cannot be drawn against {against!r}, only against {', '.join(axes)}")
    if against == TIME and list(figures) != ["age"]:
        raise InputError("only the age can be drawn against time")
    if against in LINK_AXES and "updates_5th" in figures:
        raise InputError(f"updates_5th is taken over all links, so it cannot be drawn against {against}")
    return figures, against
