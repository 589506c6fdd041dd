"""Every public name is documented, with its parameters, and its examples print what they say."""

import dataclasses
import doctest
import inspect
import re

import pytest
from gnuradio import rodd as blocks

import rodd
import rodd.sim

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name) for module in (rodd, blocks) for name in module.__all__
}
PUBLIC["rodd.sim.Network"] = rodd.sim.Network  # docs/scenarios.md describes the fields of a scenario.
# What GNU Radio calls, and what our blocks share among themselves.
PLUMBING = set(dir(blocks._block.Block)) | {"forecast", "general_work"}
each_name = pytest.mark.parametrize("name", PUBLIC)


def members(kind):
    """Its public methods and properties, with those that it inherits from classes of ours."""
    ours = [
        base for base in getattr(kind, "__mro__", ()) if base.__module__.startswith(("rodd", "gnuradio.rodd"))
    ]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")} - PLUMBING
    found = {name: getattr(kind, name) for name in sorted(names)}
    return {name: one for name, one in found.items() if inspect.isroutine(one) or isinstance(one, property)}


def undescribed(names, text):
    return [name for name in names if not re.search(rf"^ +(\w+, )*{name}(, \w+)*: \S", text, re.MULTILINE)]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


@each_name
def test_it_describes_itself_and_every_parameter(name):
    kind = PUBLIC[name]
    if inspect.isfunction(kind):
        assert not undescribed(parameters(kind), inspect.getdoc(kind))
        return
    text = inspect.cleandoc(vars(kind)["__doc__"])
    if dataclasses.is_dataclass(kind):
        assert not undescribed((field.name for field in dataclasses.fields(kind)), text)
    elif not issubclass(kind, Exception):
        assert not undescribed(parameters(kind.__init__), f"{text}\n{inspect.getdoc(kind.__init__)}")
    for title, member in members(kind).items():
        assert (text := inspect.getdoc(member)), title
        assert not callable(member) or not undescribed(parameters(member), text), title


@each_name
def test_its_examples_run(name):
    kind, runner = PUBLIC[name], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for thing in (kind, *members(kind).values()):
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__ or "", {}, name, None, 0))
    assert not runner.failures
    # Records and errors show up in the examples of what makes them.
    assert runner.tries or dataclasses.is_dataclass(kind) or issubclass(kind, Exception)
