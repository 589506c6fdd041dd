"""Errors whose message is fit to show to a user as it is."""

import contextlib
import functools
import inspect
import math
import numbers
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class RoddError(Exception):
    """Base of every error that gr-rodd raises on purpose. Its text is fit to show to a user."""


class InputError(RoddError, ValueError):
    """An argument, file or setting is not usable. The text names it.

    Examples:
        >>> import rodd
        >>> rodd.Node(0)
        Traceback (most recent call last):
        rodd.errors.InputError: address must be a whole number from 1 to 65534, not 0
    """


class TooLateError(RoddError):
    """The frame that was chosen for a message has gone, or the node cannot send just now."""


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
        with contextlib.suppress(OverflowError):  # as for a whole number of 400 digits
            if math.isfinite(number := float(value)) and lowest <= number <= highest:
                return number
    raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}, not {value!r}")


def name_of(factory: Any) -> str:
    """What its author calls a class or function, whatever wraps it."""
    factory = inspect.unwrap(factory)
    if isinstance(factory, functools.partial):
        return name_of(factory.func)
    return getattr(factory, "__name__", type(factory).__name__)


@contextlib.contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Turns a failure in a user's own code into an InputError that gives its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        ours = str(Path(__file__).parent)
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
        theirs = [frame for frame in theirs if "importlib" not in frame.filename]
        # The last line in the file that was entered first: deeper ones are NumPy's or the like.
        lines = [frame for frame in theirs if frame.filename == theirs[0].filename]
        where = f" at {Path(lines[-1].filename).name} line {lines[-1].lineno}" if lines else ""
        raise InputError(f"{doing} failed{where}: {type(error).__name__}: {error}") from error
