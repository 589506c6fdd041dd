"""The live table's content."""

from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from rodd.receive.status import Neighbor, Status

Snapshot = Sequence[tuple[int | None, Status]]  # each radio's address and status

_HEADINGS = ("radio", "state", "queued", "hears", "SNR dB", "offset Hz", "delivered")


def status_table(snapshot: Snapshot, most_rows: int) -> Table:
    """A row for each neighbour of each radio, and a count of those that do not fit."""
    table = Table(box=None, header_style="reverse", padding=(0, 1))
    rated = any(one.rate is not None for _, status in snapshot for one in status.neighbors)
    for heading in (*_HEADINGS, *["kbit/s"] * rated):
        table.add_column(heading, justify="left" if heading == "state" else "right", no_wrap=True)
    rows = [row for address, status in snapshot for row in _rows(address, status)]
    if len(rows) > most_rows:
        # A line for each radio, and then in the room that is left the neighbours that fare worst.
        each = max(most_rows // len(snapshot) - 1, 0)
        rows = [row for address, status in snapshot for row in _brief_rows(address, status, each)]
    shown = len(rows) if len(rows) <= most_rows else max(most_rows - 1, 1)
    for row in rows[:shown]:
        table.add_row(*row)
    if shown < len(rows):
        table.add_row("", f"+{len(rows) - shown} rows")
    return table


def _rows(address: int | None, status: Status) -> list[tuple[str | Text, ...]]:
    radio = _radio_cells(address, status)
    heard = [_cells(one) for one in sorted(status.neighbors, key=lambda one: one.address)] or [("nobody",)]
    return [(*radio, *heard[0]), *(("", "", "", *cells) for cells in heard[1:])]


def _brief_rows(address: int | None, status: Status, most: int) -> list[tuple[str | Text, ...]]:
    if len(neighbors := status.neighbors) <= most + 1:
        return _rows(address, status)
    levels = [one.snr_db for one in neighbors]
    rates = [one.delivery_rate for one in neighbors if one.delivery_rate is not None]
    delivered = f"{sum(rates) / len(rates):.0%}" if rates else "-"
    summary = f"{len(neighbors)} radios", f"{min(levels):.0f} to {max(levels):.0f}", "", delivered
    worst = sorted(neighbors, key=lambda one: (one.delivery_rate or 0, one.snr_db))[:most]
    return [(*_radio_cells(address, status), *summary), *(("", "", "", *_cells(one)) for one in worst)]


def _radio_cells(address: int | None, status: Status) -> tuple[str | Text, ...]:
    state = Text(status.state, "green" if status.locked else "yellow")
    return "-" if address is None else str(address), state, str(status.queued)


def _cells(neighbor: Neighbor) -> tuple[str, ...]:
    rate = () if neighbor.rate is None else (f"{neighbor.rate / 1e3:.0f}",)
    delivered = "-" if neighbor.delivery_rate is None else f"{neighbor.delivery_rate:.0%}"
    levels = f"{neighbor.snr_db:.1f}", f"{neighbor.frequency_offset:+.0f}"
    return str(neighbor.address), *levels, delivered, *rate
