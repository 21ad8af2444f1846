"""The code in the README and the manual runs, and prints what the pages show.

A page's ``python`` blocks run in order and share their variables. A ``text`` block right after one is its output.
In an ``sh`` block, each ``gridsec`` command runs. Files called ``north`` stand for the reader's own grid, so code that
names one is only checked for its syntax and its flags.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

from gridsec.cli.commands import app
from tests.support.command_line import run

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.DOTALL | re.MULTILINE
)
READERS_OWN = "north"


def blocks_of(page):
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block["language"] in ("python", "sh")]


# The reference is made from the docstrings, whose examples have a test of their own.
PAGES = [ROOT / "README.md", *sorted(page for page in ROOT.glob("docs/**/*.md") if page.parent.name != "reference")]


def check_flags(arguments):
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        name, *arguments = arguments
        command = command.commands[name]
    known = {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
    assert {argument for argument in arguments if argument.startswith("-")} <= known


def run_commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        if not line.startswith("gridsec "):
            continue
        arguments = shlex.split(line, comments=True)[1:]
        if READERS_OWN in line:
            check_flags(arguments)
        else:
            result = run(*arguments)
            assert result.code == 0, result.err


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda page: page.stem)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = {}
    for block in blocks_of(page):
        if block["language"] == "sh":
            run_commands(block["code"])
            continue
        code = compile(block["code"], page.name, "exec")
        if READERS_OWN not in block["code"]:
            exec(code, variables)
            plt.close("all")
            printed = capsys.readouterr().out
            if block["output"]:
                assert printed.split() == block["output"].split()


def test_every_how_to_page_has_code_that_is_checked():
    how_to = [page for page in PAGES if page.parent.name == "how-to"]
    assert how_to and not [page.name for page in how_to if not blocks_of(page)]
