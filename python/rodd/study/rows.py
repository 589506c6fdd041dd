"""The result of one point as a flat row: its parameters, then what was measured."""

from typing import Any

Row = dict[str, Any]

RATES = ("miss_rate", "ci_low", "ci_high")
UNDELIVERED_RATES = ("undelivered_rate", "undelivered_low", "undelivered_high")


def format_value(value: object) -> str:
    return "-" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
