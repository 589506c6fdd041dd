"""Imports run one way, and no package uses another's private names (docs/architecture.md)."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# Each may import only from the lines above its own.
LAYERS = [
    "rodd.errors rodd._kernels rodd.hashing rodd.version",
    "rodd._system",
    "rodd.units rodd.profile rodd.plugins",
    "rodd.codebook rodd.link",
    "rodd.decode rodd.air rodd.key_file",
    "rodd.sync rodd.settings",
    "rodd.receive",
    "rodd.modems",
    "rodd.node",
    "rodd.capture",
    "rodd.radio rodd.host",
    "rodd",
    "rodd.sim rodd.console",
    "rodd.study",
    "gnuradio pmt",
    "gnuradio.rodd",
    "rodd_cli",
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer.split()}
SOURCES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts): ast.parse(path.read_text())
    for folder in ("python", "gr-rodd", "apps")
    for path in (ROOT / folder).rglob("*.py")
}


def part_of(name):
    """The entry of LAYERS that a module, or a name in one, belongs to. None for other people's."""
    first, second, *_ = f"{name}.".split(".")
    if f"{first}.{second}" in HEIGHT:
        return f"{first}.{second}"
    return first if first in HEIGHT else None


def is_private(name):
    of_named_tuples = ("_fields", "_replace", "_asdict", "_make")
    return name.startswith("_") and not name.endswith("__") and name not in of_named_tuples


def imports(module, tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def private_names_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.attr if isinstance(node, ast.Attribute) else node.id


def faults(sources):
    owners = {}
    for module, tree in sources.items():
        for name in filter(is_private, private_names_defined(tree)):
            owners.setdefault(name, set()).add(part_of(module))
    for module, tree in sources.items():
        own = part_of(module)
        if own == "rodd" and module != "rodd.__init__":
            yield f"{module} has no place in LAYERS"
        for name in imports(module, tree):
            if (other := part_of(name)) in (None, own):
                continue
            if HEIGHT[other] >= HEIGHT[own]:
                yield f"{module} imports {name}, which is not below it"
            if any(map(is_private, name.removeprefix(other).split("."))):
                yield f"{module} imports the private {name}"
        for node in ast.walk(tree):
            if not isinstance(node, ast.Attribute) or getattr(node.value, "id", None) == "self":
                continue
            if own not in owners.get(node.attr, {own}):
                yield f"{module} uses {node.attr}, which is private to another package"


def test_the_source_keeps_the_rules():
    assert len(SOURCES) > 100 and sorted(faults(SOURCES)) == []


def test_no_test_imports_a_test_or_a_benchmark():
    tests = [*(ROOT / "tests").rglob("*.py"), *(ROOT / "hardware_tests").glob("*.py")]
    barred = {path.stem for path in (ROOT / "benchmarks").glob("*.py")} | {"benchmarks"}
    barred |= {path.stem for path in tests if path.stem.startswith("test_")}
    for path in tests:
        names = imports(path.stem, ast.parse(path.read_text(encoding="utf-8")))
        assert not barred & {name.partition(".")[0] for name in names}, path


def test_no_class_name_means_two_things():
    homes = {}
    for module, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                # Each system has a version of the same thing.
                homes.setdefault(node.name, set()).add(module.removesuffix("_posix").removesuffix("_windows"))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


@pytest.mark.parametrize(
    ("module", "code", "fault"),
    [
        ("rodd.air.new", "def late():\n from rodd.receive import slots", "not below it"),
        ("rodd.air.new", "from ..decode import slots", "not below it"),
        ("rodd.node.new", "from rodd import Node", "not below it"),
        ("rodd.study.new", "import gnuradio.gr", "not below it"),
        ("gnuradio.rodd.new", "import rodd_cli.main", "not below it"),
        ("rodd_cli.new", "from gnuradio.rodd._pmts import pdu", "the private"),
        ("rodd.sim.new", "from rodd.codebook import _PARITY", "the private"),
        ("rodd.sim.new", "node._reception.status()", "private to another package"),
        ("rodd.new", "", "no place"),
    ],
)
def test_each_kind_of_breach_is_seen(module, code, fault):
    (found,) = faults({"rodd.node.base": SOURCES["rodd.node.base"], module: ast.parse(code)})
    assert fault in found
