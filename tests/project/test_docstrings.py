"""Public docstrings are in the NumPy style, and match the code."""

import dataclasses
import doctest
import importlib
import inspect
import operator
import pkgutil
import re

import pytest

import gpu_scan as gs

PUBLIC = [getattr(gs, name) for name in gs.__all__ if name != "__version__"]
CLASSES = [item for item in PUBLIC if inspect.isclass(item)]
FUNCTIONS = [item for item in PUBLIC if inspect.isfunction(item)]
METHODS = [
    method
    for owner in CLASSES
    for name, method in inspect.getmembers(owner, inspect.isroutine)
    if name in vars(owner) and not name.startswith("_")
]


def sections(item):
    parts = re.split(r"^([\w ]+)\n-{3,}\n", inspect.getdoc(item), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def names_in(section):
    entries = (line.split(" : ")[0] for line in section.splitlines() if line[:1].strip())
    return sorted(name.lstrip("*") for entry in entries for name in entry.split(", "))


@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=lambda f: f.__qualname__)
def test_parameters_and_returns_match_the_signature(function):
    signature, found = inspect.signature(function), sections(function)
    listed = found.get("Parameters", "") + found.get("Other Parameters", "")
    assert names_in(listed) == sorted(signature.parameters.keys() - {"self"})
    assert ("Returns" in found) == (signature.return_annotation is not None)


@pytest.mark.parametrize("owner", [c for c in CLASSES if dataclasses.is_dataclass(c)])
def test_attributes_match_the_class(owner):
    names = [field.name for field in dataclasses.fields(owner)]
    names += [name for name, _ in inspect.getmembers(owner, lambda m: isinstance(m, property))]
    assert names_in(sections(owner)["Attributes"]) == sorted(n for n in names if n[0] != "_")


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_each_public_name_has_an_example(item):
    assert ">>>" in sections(item)["Examples"]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda f: f.__name__)
def test_each_function_points_to_others_that_exist(function):
    names = names_in(sections(function)["See Also"])
    assert names and all(operator.attrgetter(name)(gs) is not function for name in names)


def test_detect_explains_its_null_and_cites_its_sources():
    assert "exchangeable" in sections(gs.detect)["Notes"]
    assert "Liu" in sections(gs.detect)["References"]


def test_the_docstring_examples_run():
    names = [module.name for module in pkgutil.walk_packages(gs.__path__, "gpu_scan.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 20
    assert not any(outcome.failed for outcome in outcomes)
