"""Errors whose message is fit to show to a user as it is."""

import math
import numbers


class RoddError(Exception):
    """Base of every error that gr-rodd raises on purpose."""


class InputError(RoddError, ValueError):
    """An argument, file or setting is not usable."""


class QueueFullError(RoddError):
    """The transmit queue has no room; nothing was queued."""


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """Return `value` as an int, or raise an error that names it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number <= highest:
            return number
    raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")


def real_number(name: str, value: object, lowest: float, highest: float) -> float:
    """Return `value` as a finite float, or raise an error that names it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and lowest <= number <= highest:
            return number
    raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}")
