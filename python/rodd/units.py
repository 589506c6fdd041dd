"""Numbers as people type them."""

import math
from decimal import Decimal

from rodd.errors import InputError

_EXPONENTS = {"k": 3, "K": 3, "M": 6, "G": 9, "m": -3, "u": -6}


def parse_number(text: str) -> float:
    """Read `915M`, `915e6`, `2.4G` or `915000000`."""
    digits = text.strip()
    exponent = _EXPONENTS.get(digits[-1:], 0)
    try:
        # Decimal keeps 2.048M exact.
        value = float(Decimal(digits[:-1] if exponent else digits).scaleb(exponent))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number; write it like 280, 0.08, 915e6 or 915M")
    return value
