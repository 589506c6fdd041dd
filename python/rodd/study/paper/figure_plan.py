"""Which points each of the paper's figures needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rodd.study.paper.network import PaperNetwork
from rodd.study.paper.points import BOUNDS, SlotPoint, make_grid

PAPER_SLOTS = {5: 280, 10: 450}  # Where the paper reports about 1%, by bits.
BEST_THRESHOLD, SIMULATED_THRESHOLD = 3.5, 0.5
_RODD_SLOTS = {5: (100, 140, 185, 240, 280, 340, 400), 10: (170, 225, 285, 340, 390, 450, 520)}
_PERIODS = (100, 250, 500, 750, 1000, 1500, 2000, 2500, 3000, 3500)


@dataclass(frozen=True)
class Curve:
    points: list[SlotPoint]
    note: str = ""


def plan_figures(quick: bool, seed: int) -> dict[str, list[list[Curve]]]:
    """By file name, the curves of each panel."""

    def curve(scheme: str, bits: int, note: str = "", /, **values: Sequence[Any]) -> Curve:
        links, misses = _effort(scheme, bits, quick)
        if quick and scheme not in BOUNDS:
            values = {name: choices[:: 2 if len(choices) % 2 else 3] for name, choices in values.items()}
        fixed = {"scheme": scheme, "bits": bits, "min_links": links, "max_misses": misses, "seed": seed}
        return Curve(make_grid({**{name: [value] for name, value in fixed.items()}, **values}), note)

    def against_length(bits: int) -> list[list[Curve]]:
        slots = _RODD_SLOTS[bits]
        coded = [curve("algorithm1", bits, slots=slots[2:] if bits == 10 else slots)]
        coded += [curve(scheme, bits, slots=slots) for scheme in ("rodd", "rodd-known-gains", "single-user")]
        bounded = [
            curve(
                scheme,
                bits,
                f"threshold {BEST_THRESHOLD}",
                slots=range(50, 3501, 150),
                sinr_threshold=[BEST_THRESHOLD],
            )
            for scheme in BOUNDS
        ]
        simulated = [
            curve(
                scheme,
                bits,
                f"threshold {SIMULATED_THRESHOLD}",
                slots=_PERIODS,
                sinr_threshold=[SIMULATED_THRESHOLD],
            )
            for scheme in ("aloha", "csma")
        ]
        return [coded, simulated + bounded + coded[:2]]

    def both_decoders(bits: int, **values: Sequence[Any]) -> list[Curve]:
        return [curve(scheme, bits, slots=[PAPER_SLOTS[bits]], **values) for scheme in ("algorithm1", "rodd")]

    thresholds = np.arange(0.5, 10.1, 0.25).tolist()
    return {
        "bounds": [
            [
                curve(scheme, 10, f"{slots} symbols", slots=[slots], sinr_threshold=thresholds)
                for slots in (500, 1000, 1500)
            ]
            for scheme in BOUNDS
        ],
        "miss-rate-5-bits": against_length(5),
        "miss-rate-10-bits": against_length(10),
        "snr": [both_decoders(bits, snr=range(50, 71, 5)) for bits in PAPER_SLOTS],
        # The paper does not say whether the duty follows the density, so both are drawn.
        "density": [
            both_decoders(5, nodes=range(500, 1501, 250), duty=[duty]) for duty in (None, PaperNetwork().duty)
        ],
    }


def all_points(plan: dict[str, list[list[Curve]]]) -> list[SlotPoint]:
    curves = [curve for panels in plan.values() for panel in panels for curve in panel]
    points = dict.fromkeys(point for curve in curves for point in curve.points)
    # Points that share codebooks run one after another, while the workers still hold them.
    return sorted(points, key=lambda point: (point.bits, point.slots, point.codebook or ""))


def _effort(scheme: str, bits: int, quick: bool) -> tuple[int, int]:
    """The links, and the misses if any, at which a point stops."""
    if scheme == "algorithm1" and bits == 10:  # A hundred times slower than the default decoder.
        return (300, 10) if quick else (6000, 200)
    if quick:
        return 2000, 30
    return 50_000, 0 if scheme.startswith("rodd") else 1000
