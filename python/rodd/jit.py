"""The Numba options that the kernels use."""

import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the whole of fastmath: it would let the compiler assume NaN and infinity away.
_VECTORISABLE = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": _VECTORISABLE}


def kernel(function: _Function) -> _Function:
    return _compile(function)


def loop_kernel(function: _Function) -> _Function:
    """For hot loops over finite numbers that allocate nothing.

    Counting references to their arrays would cost more than their arithmetic, and with NaN ruled out
    a maximum vectorises too.
    """
    return _compile(function, fastmath=True, _nrt=False)


def inline_kernel(function: _Function) -> _Function:
    """For small helpers of a hot loop, where a call would cost more than the work."""
    return _compile(function, inline="always")


def _compile(function: _Function, **options: Any) -> _Function:
    options = {**_OPTIONS, **options}
    try:
        dispatcher = numba.njit(**options)(function)
        _forget_if_stale(dispatcher, function)
    except (RuntimeError, OSError):
        _warn_of_no_cache()
        dispatcher = numba.njit(**{**options, "cache": False})(function)
    return cast(_Function, dispatcher)


def _forget_if_stale(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Numba watches only a kernel's own file, so an upgrade could leave it calling old code from the next."""
    if dispatcher is function:  # as with NUMBA_DISABLE_JIT
        return
    source = Path(function.__code__.co_filename)
    name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}.sum"
    stamp, digest = Path(dispatcher.stats.cache_path, name), _digest(source.parent)
    if not (stamp.exists() and stamp.read_text() == digest):
        dispatcher.recompile()
        stamp.write_text(digest)


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger("rodd").warning(
        "there is nowhere to keep the compiled kernels, so every start takes a minute; "
        "set NUMBA_CACHE_DIR to a folder that this user can write"
    )


@functools.cache
def _digest(folder: Path) -> str:
    """Of all that this folder's kernels may call."""
    shared = (Path(__file__).with_name(f"{name}.py") for name in ("jit", "simd", "quick_math"))
    sources = [*shared, *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
