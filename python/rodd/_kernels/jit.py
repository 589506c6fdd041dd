"""The Numba options that the kernels use."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Not the whole of fastmath: it would let the compiler assume NaN and infinity away.
_VECTORISABLE = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": _VECTORISABLE}
_MARK = "_from_"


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
    options, digest = {**_OPTIONS, **options}, _digest(Path(function.__code__.co_filename).parent)
    # Numba watches only a kernel's own file, so an upgrade could leave it calling old code from the next.
    # It files a kernel under its name.
    function.__qualname__ += f"{_MARK}{digest}"
    try:
        dispatcher: Any = numba.njit(**options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return cast(_Function, numba.njit(**{**options, "cache": False})(function))
    if dispatcher is not function:  # as it is with NUMBA_DISABLE_JIT
        _delete_others(Path(dispatcher.stats.cache_path), digest)
    return cast(_Function, dispatcher)


@functools.cache
def _delete_others(cache: Path, digest: str) -> None:
    with contextlib.suppress(OSError):
        for path in cache.glob(f"*{_MARK}*.nb[ic]"):
            if digest not in path.name:
                path.unlink()


@functools.cache
def _warn_of_no_cache() -> None:
    logging.getLogger("rodd").warning(
        "there is nowhere to keep the compiled kernels, so every start takes a minute; "
        "set NUMBA_CACHE_DIR to a folder that this user can write"
    )


@functools.cache
def _digest(folder: Path) -> str:
    """Of the files whose kernels this folder's may call."""
    home = Path(__file__).parent
    shared = [*sorted(home.glob("*.py")), *sorted(home.parent.glob("decode/*.py"))]
    sources = [*shared, *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:10]
