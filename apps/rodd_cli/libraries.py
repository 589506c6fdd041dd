"""Turns a library that will not load into one line with a fix. It must work when NumPy does not."""

import contextlib
import importlib
import importlib.metadata
import importlib.util
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import click


def _load_advice() -> dict[str, Any]:
    """By its file, since importing anything from `rodd` imports NumPy."""
    library = importlib.util.find_spec("rodd")
    assert library and library.origin
    return runpy.run_path(str(Path(library.origin).parent / "_system/advice.py"))


_advice = _load_advice()
how_to_get: Callable[[str], str] = _advice["how_to_get"]
pip_install: Callable[..., str] = _advice["pip_install"]
PIP = pip_install()

_OUR_PACKAGES = ("rodd", "rodd_cli")
_NUMPY_CLASHES = (
    "NumPy 1.x",
    "_ARRAY_API",
    "multiarray failed to import",
    "numpy.dtype size changed",
    "A NumPy version",
    "Numba needs NumPy",
)


def is_numpy_clash(complaint: str) -> bool:
    return any(sign in complaint for sign in _NUMPY_CLASHES)


def numpy_remedy() -> str:
    """One NumPy usually hides another further down the path, and that is the one the rest were built for."""
    versions = [numpy.version for numpy in importlib.metadata.distributions(name="numpy")]
    if versions and versions[-1] != versions[0]:
        return f"go back to the NumPy that it hides: {PIP} numpy=={versions[-1]}"
    return f"use the NumPy that the libraries were built for, most likely: {pip_install('numpy<2')}"


def explain(error: Exception) -> str | None:
    """None unless a library is to blame."""
    if is_numpy_clash(str(error)):
        return _describe_clash()
    if isinstance(error, ImportError) and (error.name or "").partition(".")[0] not in _OUR_PACKAGES:
        cause = str(error).strip().partition("\n")[0]
        return f"a library does not load ({cause}); run `rodd doctor` for the fix"
    return None


def load(name: str) -> ModuleType:
    """Import a module. A clash prints warnings and tracebacks of its own, which are then left out."""
    held = _HeldStderr()
    try:
        with contextlib.redirect_stderr(held):
            return importlib.import_module(name)
    except Exception as error:
        if is_numpy_clash(f"{error} {held.text}"):
            held.text = ""
            raise click.ClickException(_describe_clash()) from None
        raise
    finally:
        held.release()


def _describe_clash() -> str:
    version = getattr(sys.modules.get("numpy"), "__version__", "")
    return f"NumPy {version} does not fit the other libraries of this Python; {numpy_remedy()}"


class _HeldStderr:
    """Once released it is stderr again, since a library may have kept it for its log."""

    def __init__(self) -> None:
        self.text = ""
        self._stderr = sys.stderr
        self._holding = True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stderr, name)

    def write(self, text: str) -> int:
        if not self._holding:
            return self._stderr.write(text)
        self.text += text
        return len(text)

    def release(self) -> None:
        self._holding = False
        if self.text:
            self.write(self.text)
