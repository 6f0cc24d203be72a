"""``help()`` of every public name describes each of its parameters in place, and gives its type."""

import importlib
import inspect
import pkgutil
import re

import pytest

from skcube.accessor import CubeAccessor
from skcube.plotting import PlotAccessor

MODULES = ["", ".statistics", ".diagnostics", ".distributed", ".model_selection", ".plotting"]


def public_callables():
    modules = [importlib.import_module(f"skcube{name}") for name in MODULES]
    found = [getattr(module, name) for module in modules for name in module.__all__]
    for entry in dict.fromkeys([*found, CubeAccessor, PlotAccessor]):
        # pandas makes the accessors, so their own argument is no user's concern.
        if not entry.__name__.endswith("Accessor"):
            yield entry.__name__, entry
        for name, method in inspect.getmembers(entry, inspect.isroutine):
            is_ours = getattr(method, "__module__", None) and method.__module__.startswith("skcube")
            if inspect.isclass(entry) and is_ours and not name.startswith("_"):
                yield f"{entry.__name__}.{name}", method


# The record's other fields are written by samplers, and its docstring has them as attributes.
SECTIONS = {"Design": "Parameters|Attributes"}
CALLABLES = dict(public_callables())


def parameters(entry):
    signature = inspect.signature(entry.__init__ if inspect.isclass(entry) else entry)
    return {name: own for name, own in signature.parameters.items() if name not in ("self", "cls")}


def described(entry, sections):
    """The text under each name of a docstring's sections."""
    bodies = re.findall(
        rf"^(?:{sections})\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(entry), re.M | re.S
    )
    entries = re.findall(r"^([*\w, ]+?)(?: : .*)?\n((?: +.*\n?)*)", "".join(bodies) + "\n", re.M)
    return {name.strip("* "): text for names, text in entries for name in names.split(",")}


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_described_in_place(name):
    entry = CALLABLES[name]
    text = inspect.getdoc(entry)
    assert text and not re.search(r"\bAs in ``|^ *\{[\w, ]+\}$", text, re.M), text
    found = described(entry, SECTIONS.get(name, "Parameters"))
    assert [own for own in parameters(entry) if not found.get(own, "").strip()] == []
    assert name in SECTIONS or found.keys() <= parameters(entry).keys()


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_has_a_type(name):
    untyped = [
        own.name
        for own in parameters(CALLABLES[name]).values()
        if own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
        and inspect.formatannotation(own.annotation).strip("'") in ("Any", "inspect._empty")
    ]
    assert untyped == []


@pytest.mark.parametrize("name", [name for name in CALLABLES if "." not in name])
def test_each_name_leads_to_others(name):
    section = re.search(r"^See Also\n-+\n((?:.+\n?)+)", inspect.getdoc(CALLABLES[name]), re.M)
    related = re.findall(r"^(?:skcube\.)?([\w.]+) :", section[1], re.M)
    assert related and name not in related
    assert all(callable(pkgutil.resolve_name(f"skcube.{other}")) for other in related)
