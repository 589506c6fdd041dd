"""What ./run and CMake need to know about the Python that runs this. It needs only the standard library.

numpy             the requirement that keeps pip to a NumPy that GNU Radio works with
missing           gr-rodd's requirements that are not met, one a line
directory PREFIX  where under this prefix Python packages belong
"""

import importlib.metadata
import re
import site
import sys
from pathlib import Path

_OLDEST_NUMPY = (1, 22)


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def numpy_requirement() -> str:
    try:
        import numpy
    except ImportError:
        return "numpy"
    if _numbers(numpy.__version__) >= _OLDEST_NUMPY:
        return f"numpy=={numpy.__version__}"
    # Ubuntu 22.04's is too old for Numba. Its bindings and its SciPy work with one a little newer.
    return "numpy<1.25"


def missing_requirements() -> list[str]:
    # Python 3.10 has no TOML reader, and this list has only the forms that the pattern knows.
    project = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    listed = project.split("\ndependencies = [\n")[1].split("\n]")[0]
    missing = []
    for line in listed.splitlines():
        match = re.fullmatch(r' *"([\w-]+)(>=|<)([\d.]+)(?:; python_version < \'([\d.]+)\')?",.*', line)
        if not match:
            sys.exit(f"{__file__} cannot read this dependency: {line}")
        name, relation, bound, before = match.groups()
        if before and sys.version_info >= _numbers(before):
            continue
        try:
            met = (_numbers(importlib.metadata.version(name)) >= _numbers(bound)) == (relation == ">=")
        except importlib.metadata.PackageNotFoundError:
            met = False
        if not met:
            missing.append(name + relation + bound)
    return missing


def package_directory(prefix: Path) -> Path:
    """One that this Python searches anyway, if the prefix has one."""
    for directory in map(Path, [*site.getsitepackages(), site.getusersitepackages()]):
        if directory.parents[2] == prefix:
            return directory.relative_to(prefix)
    return Path("lib", f"python{sys.version_info.major}.{sys.version_info.minor}", "site-packages")


if __name__ == "__main__":
    if sys.argv[1] == "numpy":
        print(numpy_requirement())
    elif sys.argv[1] == "missing":
        print(*missing_requirements(), sep="\n")
    else:
        print(package_directory(Path(sys.argv[2])))
