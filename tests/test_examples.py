"""Every example runs, says something, and leaves no file behind."""

import runpy
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gridsec

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

# pandapower takes longer to read a case than gridsec does to answer the question.
load_once = cache(gridsec.load)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gridsec, "load", load_once)
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    printed = capsys.readouterr().out
    assert printed.strip() and "xarray" not in printed
    assert not list(tmp_path.iterdir())


def test_the_manual_links_every_example():
    manual = (ROOT / "docs" / "questions.md").read_text(encoding="utf-8")
    assert EXAMPLES and not [script.name for script in EXAMPLES if f"../examples/{script.name}" not in manual]
