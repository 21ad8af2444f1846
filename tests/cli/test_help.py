"""The help of every command."""

import re

import pytest
from command_line import run
from typer.main import get_command

from gridsec.cli.commands import app

TOP = get_command(app).commands
COMMANDS = {name: command for name, command in TOP.items() if name != "study"}
COMMANDS |= {f"study {name}": command for name, command in TOP["study"].commands.items()}


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def sections(text):
    """The flags that stand under each heading."""
    parts = re.split(r"^(\S.*):\n", text, flags=re.MULTILINE)[1:]
    flags = [re.findall(r"^  (?:-\w, )?(--[\w-]+)", body, flags=re.MULTILINE) for body in parts[1::2]]
    return dict(zip(parts[::2], flags, strict=True))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_fits_80_columns_and_has_every_flag_once(name):
    text = run(*name.split(), "--help").out
    declared = [flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag.startswith("--")]
    shown = [flag for flags in sections(text).values() for flag in flags]
    assert sorted(shown) == sorted([*declared, "--help"])
    assert max(map(len, text.splitlines())) <= 80


def test_flags_stand_with_those_of_their_topic():
    topic = {flag: title for title, flags in sections(run("place", "--help").out).items() for flag in flags}
    pairs = [("--band", "--alarm-mw"), ("--threshold", "--stealth"), ("--monitors", "--budget"), ("--json", "--plot")]
    assert all(topic[first] == topic[second] for first, second in pairs)
    assert len({topic[first] for first, _ in pairs}) == len(pairs)
