"""Which source files a kernel can take code or constants from: its own, and all that it imports."""

import functools
import hashlib
import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path

# Parsing each file properly would add a third of a second to every start.
_FROM = re.compile(r"^[ \t]*from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_IMPORT = re.compile(r"^[ \t]*import ([\w.]+)", re.MULTILINE)


@functools.cache
def digest_of(source: Path, package: str) -> str:
    """Changes with any of the sources, and not with the folder that they are installed in."""
    contents = sorted(_read(path) for path in sources_of(source, package))
    return hashlib.sha256("".join(contents).encode()).hexdigest()[:10]


def sources_of(source: Path, package: str) -> set[Path]:
    """`source`, a file of `package`, and whatever it imports from the same tree, however indirectly."""
    root = source.parents[len(package.split(".")) if package else 0]
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_by(path, root)
    return found


@functools.cache
def _imported_by(source: Path, root: Path) -> list[Path]:
    return [path for path in _look_up_imports(source, root) if path]


def _look_up_imports(source: Path, root: Path) -> Iterator[Path | None]:
    text = re.sub("#.*", "", _read(source))
    for module in _IMPORT.findall(text):
        yield _file_of(module, root)
    for written, names in _FROM.findall(text):
        module = importlib.util.resolve_name(written, ".".join(source.parent.relative_to(root).parts))
        path = _file_of(module, root)
        if path and path.name == "__init__.py":
            for name in re.findall(r"(\w+)(?: as \w+)?", names):
                yield _file_of(f"{module}.{name}", root) or path
        else:
            yield path


@functools.cache
def _file_of(module: str, root: Path) -> Path | None:
    """None for a module of another library, even one installed beside this."""
    base = root.joinpath(*module.split("."))
    if module.partition(".")[0] != "rodd" and root == Path(__file__).parents[2]:
        return None
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)


@functools.cache
def _read(source: Path) -> str:
    return source.read_text(encoding="utf-8")
