"""Lists and ranges of values, as typed for a sweep."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeVar

from rodd.errors import InputError
from rodd.units import parse_number

MAX_POINTS = 10_000
_MOST_WITHOUT_STEP = 20
_Point = TypeVar("_Point")


def combine(make: Callable[..., _Point], values: Mapping[str, Sequence[Any]]) -> list[_Point]:
    """Every combination of the values of `make`'s arguments, once each; the last varies fastest."""
    if (count := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points, and this one has {count:,}")
    grid = (dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values()))
    return list(dict.fromkeys(make(**settings) for settings in grid))


def parse_values(text: str) -> list[int | float]:
    """Read `280`, `5,10`, `200:400:50` (both ends included), `5:8` (in ones), or a mix."""
    values: list[int | float] = []
    for item in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split():
        if re.fullmatch(r"0\d+", item):
            raise InputError(f"{text!r} is ambiguous: a comma separates values, so write 1000 and 0.05")
        # Decimal steps land exactly on the end, and on the values that a user would type.
        numbers = [Decimal(repr(parse_number(part))) for part in item.split(":")]
        if len(numbers) > 3:
            raise InputError(f"{item!r} is not a range; write START:STOP:STEP")
        start, stop = numbers[0], numbers[min(1, len(numbers) - 1)]
        step = numbers[2] if len(numbers) == 3 else Decimal(1)
        if step == 0 or (stop - start) / step < 0:
            raise InputError(f"the range {item!r} never reaches its end; write START:STOP:STEP")
        count = int((stop - start) / step) + 1
        if len(numbers) == 2 and count > _MOST_WITHOUT_STEP:
            raise InputError(f"the range {item!r} needs a step; write START:STOP:STEP")
        if len(values) + count > MAX_POINTS:
            raise InputError(f"{text!r} has more than {MAX_POINTS:,} values")
        for value in (start + index * step for index in range(count)):
            values.append(int(value) if value == int(value) and abs(value) < 2**53 else float(value))
    if not values:
        raise InputError("no value given; write one like 280, 5,10 or 200:400:50")
    return values
