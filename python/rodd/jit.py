"""The one set of Numba options that every kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the whole of fastmath: it would let the compiler assume NaN and infinity away.
_VECTORISABLE = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": _VECTORISABLE}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def finite_kernel(function: _Function) -> _Function:
    """For loops whose input is known to be finite, which lets a maximum vectorise too."""
    return cast(_Function, numba.njit(**{**_OPTIONS, "fastmath": True})(function))


def inline_kernel(function: _Function) -> _Function:
    """For small helpers of a hot loop, where a call would cost more than the work."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
