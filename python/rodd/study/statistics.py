"""Confidence intervals for error rates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from rodd.errors import InputError


def wilson_interval(count: float, total: float, level: float = 0.95) -> tuple[float, float]:
    """Wilson's interval for a rate of `count` in `total` independent tries."""
    if not 0 <= count <= total:
        raise InputError(f"a count of {count} does not fit a total of {total}")
    if total == 0:
        return 0.0, 1.0
    squared = float(ndtri((1 + level) / 2)) ** 2
    centre = (count + squared / 2) / (total + squared)
    half = math.sqrt(squared * (count * (total - count) / total + squared / 4)) / (total + squared)
    return (centre - half if count else 0.0), (centre + half if count < total else 1.0)


def clustered_interval(
    counts: Sequence[int], totals: Sequence[int], burst: float = 1.0, level: float = 0.95
) -> tuple[float, float]:
    """The interval for a rate whose errors are independent between clusters but not within one.

    It is Wilson's interval at the number of independent tries that would scatter as the clusters do,
    widened for the scatter being itself an estimate. A short run can miss the rare large bursts altogether,
    so for the upper end the scatter also includes one unseen burst of `burst` errors.
    """
    count, total, clusters = sum(counts), sum(totals), len(totals)
    if total == 0 or clusters < 2:
        return 0.0, 1.0
    rate = count / total
    scatter = np.square(np.subtract(counts, rate * np.asarray(totals))).sum() * clusters / (clusters - 1)
    widening = float(stdtrit(clusters - 1, (1 + level) / 2) / ndtri((1 + level) / 2)) ** 2

    def interval(unseen: float) -> tuple[float, float]:
        independent = count * (1 - rate) + unseen
        inflation = widening * max((scatter + unseen**2) / independent if independent else burst, 1.0)
        return wilson_interval(count / inflation, total / inflation, level)

    (low, high), (_, cautious_high) = interval(0), interval(burst)
    return low, max(high, cautious_high)
