"""The Numba options that the kernels use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the whole of fastmath: it would let the compiler assume NaN and infinity away.
_VECTORISABLE = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": _VECTORISABLE}


def kernel(function: _Function) -> _Function:
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def loop_kernel(function: _Function) -> _Function:
    """For hot loops over finite numbers that allocate nothing.

    Counting references to their arrays would cost more than their arithmetic, and with NaN ruled out
    a maximum vectorises too.
    """
    return cast(_Function, numba.njit(**{**_OPTIONS, "fastmath": True, "_nrt": False})(function))


def inline_kernel(function: _Function) -> _Function:
    """For small helpers of a hot loop, where a call would cost more than the work."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
