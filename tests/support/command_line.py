"""Ways for tests to run the command, and a small grid to run it on."""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import networkx as nx
import pytest

import gridsec
from gridsec.cli import main

AWKWARD_NAME = "<b>$x$ & Süd"


class Run(NamedTuple):
    code: int
    out: str
    err: str


def run(*arguments):
    """Run the command in this process, where an exception that escapes it fails the test."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return Run(stopped.value.code, out.getvalue(), err.getvalue())


def strict_loads(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))


def answer(*arguments):
    """The JSON object of a command that must succeed."""
    result = run(*arguments, "--json")
    assert result.code == 0, result.err
    return strict_loads(result.out)


def start(*arguments, env=(), **options):
    """Start the command as a terminal would: in a process group of its own, and listening to Ctrl-C."""
    if os.name == "posix":
        options |= {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    return subprocess.Popen(
        [sys.executable, "-m", "gridsec", *map(str, arguments)],
        env=os.environ | dict(env),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )


def kite():
    """A triangle with a tail. No label equals its position, and the best bus has an awkward name."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([(10, 20, 1.0), (20, 30, 2.0), (10, 30, 0.7), (30, 40, 1.5), (40, 50, 0.8)])
    nx.set_node_attributes(graph, {10: 1.0, 20: 4.0, 30: 0.0, 40: 2.0, 50: 1.0}, "load")
    nx.set_node_attributes(graph, {10: "[red]North[/x]", 30: AWKWARD_NAME, 40: AWKWARD_NAME}, "name")
    return graph


def saved(graph, path):
    gridsec.from_networkx(graph).to_netcdf(path)
    return path


def saved_kite(path):
    """Save the kite, which is converted only once: many tests start with it."""
    Path(path).write_bytes(_kite_as_netcdf())
    return path


@cache
def _kite_as_netcdf():
    with TemporaryDirectory() as folder:
        return saved(kite(), Path(folder) / "kite.nc").read_bytes()
