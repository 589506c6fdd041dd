"""What a decoder may be told of the gains before it hears a frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from rodd.decode.records import PRIOR, UNKNOWN, Reals, Records
from rodd.errors import InputError


@dataclass(frozen=True)
class Priors:
    """A Gaussian belief in each neighbour's gain during one frame. Each array has an entry a neighbour.

    At t slots from the frame's centre, the gain is `(gain + slope * t) * exp(2j * pi * frequency * t)`.

    Attributes:
        gains: Complex, in the units of the received slots.
        gain_variances: 0 for a gain that is known, and infinite for one of which nothing is.
        slopes: Complex: the gain's change in one slot.
        slope_variances: If the gain's variance is infinite, this is a share of the gain's power.
        covariances: Of the gain's error and the slope's. They are real.
        frequencies: In cycles a slot, and taken as exact.
    """

    gains: NDArray[np.complex128]
    gain_variances: NDArray[np.float64]
    slopes: NDArray[np.complex128]
    slope_variances: NDArray[np.float64]
    covariances: NDArray[np.float64]
    frequencies: NDArray[np.float64]


def priors_of(records: Records, cfos: Reals) -> Priors:
    """From the kernels' PRIOR records, and frequencies in radians a slot."""
    variances = np.where(records["gain_variance"] < 0, np.inf, records["gain_variance"])
    rest = (records[name].copy() for name in ("slope", "slope_variance", "covariance"))
    slopes, slope_variances, covariances = rest
    return Priors(
        records["gain"].copy(), variances, slopes, slope_variances, covariances, cfos / (2 * math.pi)
    )


def records_of(priors: Priors, count: int) -> tuple[Records, Reals]:
    """The reverse of `priors_of`, for a user's priors, which it checks."""
    if not isinstance(priors, Priors):
        raise InputError(f"priors must be a rodd.Priors, not {type(priors).__name__}")
    for field in fields(priors):
        name, values = field.name, np.asarray(getattr(priors, field.name))
        kinds, kind = ("iufc", "complex") if name in ("gains", "slopes") else ("iuf", "real")
        if values.shape != (count,) or values.dtype.kind not in kinds:
            raise InputError(f"priors.{name} must be {count} {kind} numbers, one for each codebook")
        if name.endswith("variances") and name != "covariances" and not (values >= 0).all():
            raise InputError(f"priors.{name} must be 0 or more")
        if name != "gain_variances" and not np.isfinite(values).all():
            raise InputError(f"priors.{name} must be finite")
    records, known = np.zeros(count, PRIOR), np.isfinite(priors.gain_variances)
    records["gain_variance"] = np.where(known, priors.gain_variances, UNKNOWN)
    records["slope_variance"] = priors.slope_variances
    for name in ("gain", "slope", "covariance"):
        records[name] = np.where(known, getattr(priors, f"{name}s"), 0)
    return records, 2 * math.pi * np.asarray(priors.frequencies, float)
