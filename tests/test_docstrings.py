"""The package's docstrings: their examples hold, and those of the public names are complete."""

import dataclasses
import doctest
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from docstrings import SAME_AS, meanings, own_parameters, public_members, sections

import gridsec

PACKAGE = Path(gridsec.__file__).parent
FILES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def cached_properties(module):
    """The docstrings of a module's cached properties that doctest does not find by itself."""
    found = {test.docstring for test in doctest.DocTestFinder().find(module)}
    classes = [each for each in vars(module).values() if inspect.isclass(each) and each.__module__ == module.__name__]
    return {
        f"{owner.__name__}.{name}": member.__doc__
        for owner in classes
        for name, member in vars(owner).items()
        if isinstance(member, cached_property) and member.__doc__ and member.__doc__ not in found
    }


@pytest.mark.parametrize("path", FILES, ids=module_name)
def test_each_example_holds_with_no_names_but_those_it_imports(path, tmp_path, monkeypatch):
    if ">>> import andes" in path.read_text(encoding="utf-8"):
        pytest.importorskip("andes")
    monkeypatch.chdir(tmp_path)
    module = import_module(module_name(path))
    monkeypatch.setattr(module, "__test__", cached_properties(module), raising=False)
    results = doctest.testmod(module, globs={})
    plt.close("all")
    assert (results.failed, results.attempted) == (0, path.read_text(encoding="utf-8").count(">>> "))


PUBLIC = {name: getattr(gridsec, name) for name in gridsec.__all__}
FUNCTIONS = {name: subject for name, subject in PUBLIC.items() if not inspect.isclass(subject)}
RESULTS = {name: subject for name, subject in PUBLIC.items() if dataclasses.is_dataclass(subject)}
METHODS = {
    f"{owner}.{name}": member
    for owner, result in RESULTS.items()
    for name, member in public_members(result).items()
    if inspect.isfunction(member)
}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_public_function_documents_its_parameters_and_what_it_returns(name):
    function = (FUNCTIONS | METHODS)[name]
    documented = {parameter.lstrip("*"): text for parameter, text in meanings(function, "Parameters").items()}
    declared = {parameter.name for parameter in own_parameters(function)}
    if "Other Parameters" in sections(function):  # the scenario keywords, from their table
        documented["scenario"] = ""
        declared.add("scenario")
    assert set(documented) == declared
    assert sections(function).get("Returns")
    for parameter, text in documented.items():
        borrowed = SAME_AS.fullmatch(text)
        if borrowed and parameter != "scenario":
            assert not SAME_AS.fullmatch(meanings(PUBLIC[borrowed[1]], "Parameters")[parameter])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example_that_calls_it(name):
    examples = doctest.DocTestParser().get_examples(sections(FUNCTIONS[name]).get("Examples", ""))
    assert any(f"gridsec.{name}(" in example.source for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_documents_every_field(name):
    fields = {field.name for field in dataclasses.fields(RESULTS[name]) if not field.name.startswith("_")}
    assert fields <= set(meanings(RESULTS[name], "Attributes"))
