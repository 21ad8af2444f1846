"""Every example in the package's docstrings."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import gridsec

PACKAGE = Path(gridsec.__file__).parent
FILES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


@pytest.mark.parametrize("path", FILES, ids=module_name)
def test_each_example_holds_with_no_names_but_those_it_imports(path):
    results = doctest.testmod(import_module(module_name(path)), globs={})
    assert (results.failed, results.attempted) == (0, path.read_text(encoding="utf-8").count(">>> "))
