"""What the receiver hands to the decoder, and the decoder to the link: a superframe at a time."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rodd.decode.result import MIN_CONFIDENCE as MIN_CONFIDENCE

OPTIONAL_FIELDS = {
    "slopes": 0j,
    "slope_variances": np.inf,
    "curvatures": 0j,
    "curvature_variances": np.inf,
    "slot_shifts": 0,
}


def _nothing() -> NDArray[Any]:
    return np.zeros(0)


@dataclass(frozen=True)
class Superframe:
    """One superframe's data frames, filtered at one delay, and what its beacons say of the neighbours."""

    first_frame: int  # network-wide number
    start: float  # receive sample index
    values: NDArray[np.complex128]  # [frame, slot]; a full-scale pulse is 1
    erased: NDArray[np.bool_]  # [frame, slot]
    # One entry a neighbour. The gain and its derivatives are measured at the centre of the beacon frame,
    # after the rotation by `cfos` is taken out. A variance is infinite for what was not measured.
    addresses: NDArray[np.int64]
    gains: NDArray[np.complex128]  # the mean over the beacon frame
    gain_variances: NDArray[np.float64]
    cfos: NDArray[np.float64]  # its frequency less the clock's, averaged over fades, in radians a slot
    cfo_variances: NDArray[np.float64]  # the mean square of the fading's Doppler spread about that
    snr_db: NDArray[np.float64]
    frequency_offsets: NDArray[np.float64]  # Hz, from this radio's tuning
    powers: NDArray[np.float64]  # of the gain, averaged over its fades
    wanted: NDArray[np.bool_]  # the slots were cut for its delay; the others are here only to be removed
    vouched: NDArray[np.bool_]  # nothing suggests that lost samples have moved its frames
    # Left out, these are not measured, and no neighbour is shifted:
    slopes: NDArray[np.complex128] = field(default_factory=_nothing, kw_only=True)  # the change in a slot
    slope_variances: NDArray[np.float64] = field(default_factory=_nothing, kw_only=True)
    curvatures: NDArray[np.complex128] = field(default_factory=_nothing, kw_only=True)  # the slope's change
    curvature_variances: NDArray[np.float64] = field(default_factory=_nothing, kw_only=True)
    # Whole slots by which its frames are late in `values`; 0 for one that is wanted.
    slot_shifts: NDArray[np.int64] = field(default_factory=_nothing, kw_only=True)

    def __post_init__(self) -> None:
        for name, value in OPTIONAL_FIELDS.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.addresses), value))

    def of(self, rows: NDArray[np.int64]) -> "Superframe":
        """The same, for some of the neighbours."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        chosen: dict[str, Any] = {name: value[rows] for name, value in arrays.items() if value.ndim == 1}
        return replace(self, **chosen)

    def shifted(self, entries: NDArray[np.uint16]) -> NDArray[np.uint16]:
        """Codewords [neighbour, pulse, pattern], as in a CodeTable, moved to where they lie in `values`.

        A pulse that moves into another frame is dropped, and is interference there.
        """
        if not self.slot_shifts.any():
            return entries
        padding = 2 * self.values.shape[1]
        moved = entries + 2 * self.slot_shifts[:, None, None]
        return np.where((entries >= padding) | (moved < 0) | (moved >= padding), padding, moved).astype(
            np.uint16
        )


@dataclass(frozen=True)
class Decoded:
    first_frame: int
    start: float
    # One entry a neighbour:
    addresses: NDArray[np.int64]
    snr_db: NDArray[np.float64]
    frequency_offsets: NDArray[np.float64]
    # [neighbour, frame]:
    messages: NDArray[np.int64]
    confidence: NDArray[np.float64]  # near 0 where the neighbour was silent
    # At t slots from a frame's centre the gain is (gain + slope t) exp(j cfo t), with the Superframe's cfo.
    gains: NDArray[np.complex128]
    slopes: NDArray[np.complex128] = field(default_factory=_nothing, kw_only=True)

    def __post_init__(self) -> None:
        if self.slopes.shape != self.gains.shape:
            object.__setattr__(self, "slopes", np.zeros(self.gains.shape, complex))

    @property
    def reported(self) -> NDArray[np.bool_]:
        return self.confidence >= MIN_CONFIDENCE

    def of(self, chosen: NDArray[np.bool_]) -> "Decoded":
        """The same, for some of the neighbours."""
        rows: dict[str, Any] = {
            name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **rows)
