"""The Numba options that the kernels use."""

import atexit
import functools
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rodd._kernels import cache
from rodd._kernels.sources import digest_of

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the whole of fastmath: it would let the compiler assume NaN and infinity away.
_VECTORISABLE = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _VECTORISABLE}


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
    if (dispatcher := _with_cache(function, options)) is None:
        _warn_of_no_cache()
        dispatcher = numba.njit(**options)(function)
    return cast(_Function, dispatcher)


def _with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The kernel, or None if there is nowhere to keep it."""
    source = Path(function.__code__.co_filename).absolute()
    try:
        digest = digest_of(source, function.__globals__.get("__package__") or "")
        # Numba watches only a kernel's own file, so an upgrade could leave it with old code from the next.
        # It files a kernel under its name.
        function.__qualname__ += cache.MARK + digest
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        return None
    if dispatcher is function:  # as it is with NUMBA_DISABLE_JIT
        return function
    folder = Path(dispatcher.stats.cache_path)
    if not cache.make_usable(folder, source.stem, digest):
        return None

    @atexit.register
    def record_if_compiled() -> None:
        if dispatcher.stats.cache_misses:
            cache.record_checksums(folder, source.stem, re.sub("[<>]", "", function.__qualname__))

    return dispatcher


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger("rodd").warning(
        "there is nowhere to keep the compiled kernels, so every start takes a minute; "
        "free some disk space, or set NUMBA_CACHE_DIR to a folder that this user can write"
    )
