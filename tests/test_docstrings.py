"""Every public name, argument and field has a description, and every example runs."""

import dataclasses
import doctest
import importlib
import inspect

import griffe
import pytest

from support.scenarios import ROOT
from support.surface import MODULES

SOURCE_FOLDERS = ("core", "plugins", "proto", "agents", "controller", "cli")


def described(item):
    """The names that have an entry of their own under Args or Attributes."""
    sections = griffe.Docstring(inspect.getdoc(item) or "").parse("google", warnings=False)
    kinds = (griffe.DocstringSectionKind.parameters, griffe.DocstringSectionKind.attributes)
    entries = [entry for section in sections if section.kind in kinds for entry in section.value]
    return {entry.name.lstrip("*") for entry in entries if entry.description.strip()}


def public(names):
    return {name for name in names if not name.startswith("_") and name not in ("self", "cls")}


def gaps_of_function(name, function):
    if not inspect.getdoc(function):
        yield name
    arguments = public(inspect.signature(function).parameters)
    yield from (f"{name}({argument})" for argument in arguments - described(function))


def gaps_of_class(name, item):
    # Without a docstring, a dataclass or a named tuple shows its signature as one.
    if not item.__doc__ or item.__doc__.startswith(f"{item.__name__}("):
        yield name

    if dataclasses.is_dataclass(item):
        fields = [field.name for field in dataclasses.fields(item)]
    elif issubclass(item, tuple):
        fields = item._fields
    elif inspect.isfunction(constructor := vars(item).get("__init__")):
        named = inspect.signature(constructor).parameters.values()
        fields = [each.name for each in named if each.kind is each.POSITIONAL_OR_KEYWORD]
        fields += [each.name for each in named if each.kind is each.KEYWORD_ONLY]
    else:
        fields = []
    missing = public(fields) - described(item) - described(item.__init__)
    yield from (f"{name}.{field}" for field in missing)

    for member in public(vars(item)) - set(fields):
        value = getattr(item, member)
        if getattr(value, "__module__", "").startswith("matplotlib"):
            continue  # matplotlib adds a method `set` to every subclass of its Figure.
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from gaps_of_function(f"{name}.{member}", value)
        elif hasattr(value, "__get__") and not value.__doc__:
            yield f"{name}.{member}"


def gaps(name, item):
    """What lacks a description, in a function or a class."""
    if inspect.isclass(item):
        return sorted(gaps_of_class(name, item))
    if inspect.isfunction(item):
        return sorted(gaps_of_function(name, item))
    return []


@pytest.mark.parametrize("module_name", MODULES)
def test_each_public_argument_and_field_has_a_description(module_name):
    module = importlib.import_module(module_name)
    assert [gap for name in module.__all__ for gap in gaps(name, getattr(module, name))] == []


def test_a_missing_description_is_found():
    @dataclasses.dataclass
    class Fibre:
        """A fibre, which has a loss_db.

        Attributes:
            length_km: Its length.
        """

        length_km: float
        loss_db: float

        def cut(self, at_km):
            """Cut it at_km from its start."""

        @property
        def success(self):
            return 1

    assert gaps("Fibre", Fibre) == ["Fibre.cut(at_km)", "Fibre.loss_db", "Fibre.success"]


def modules_with_examples():
    for folder in SOURCE_FOLDERS:
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join(parts).removesuffix(".__init__")


@pytest.mark.parametrize("module_name", list(modules_with_examples()))
def test_the_examples_in_the_docstrings_run(module_name, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(module_name))
    assert tried > 0
    assert failed == 0
