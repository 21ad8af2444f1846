"""The paper's experiment: the centrality methods against the optimum on Erdős–Rényi graphs."""

import sys
import time
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple, Unpack

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.errors import GridsecError
from gridsec.grid.schema import as_json, note_attrs
from gridsec.notes import Note
from gridsec.options import ScenarioKeywords
from gridsec.placement.centrality import CENTRALITIES
from gridsec.placement.methods import METHODS, Request
from gridsec.placement.theorem_2 import check_program
from gridsec.problem import arguments
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.problem import Problem, check_published, result_attrs, scenario_of
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers
from gridsec.search.separation import Solution
from gridsec.studies.datasets import gaps, impacts_beside

FAST_METHODS = ("optimal", *CENTRALITIES, "combined")

MAX_DRAWS = 1000
"""How many graphs are drawn in search of a connected one, before ``p`` is taken to be too small."""

CONSENSUS_NETWORK = Note(
    "consensus_graphs", "Each graph is the consensus network x' = -L x + B u, with a weight of 1 on every edge."
)


class _Design(NamedTuple):
    """What all trials share."""

    n_monitors: int
    p: float
    seed: int
    misdp_up_to: int
    scenario: Mapping[str, Any]


class _Trial(NamedTuple):
    """One graph under one number of attacked nodes, by its coordinates in the result."""

    n_buses: int
    graph: int
    n_attacked: int


class _Scores(NamedTuple):
    """The figures of one trial, over its methods."""

    impact: np.ndarray
    seconds: list[float]


def random_graph(n_buses: int, graph: int = 0, *, p: float = 0.5, seed: int = 0) -> nx.Graph:
    """Return the connected graph that any study with this ``p`` and ``seed`` has at these coordinates."""
    rng = np.random.default_rng([seed, n_buses, graph])
    for _ in range(MAX_DRAWS):
        drawn = nx.from_numpy_array(np.triu(rng.random((n_buses, n_buses)) < p, 1), edge_attr=None)
        if nx.is_connected(drawn):
            return drawn
    message = f"p is {p:g}, and none of {MAX_DRAWS} graphs on {n_buses} nodes was connected; raise p"
    raise GridsecError(message, keywords=["p"])


@takes_scenario
def random_graph_study(
    sizes: int | Iterable[int],
    n_graphs: int = 30,
    n_attacked: int | Iterable[int] = (1, 2),
    *,
    n_monitors: int = 1,
    p: float = 0.5,
    seed: int = 0,
    misdp_up_to: int = 0,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Place monitors on connected random graphs by each method, and score each against the optimum.

    Parameters
    ----------
    sizes, n_graphs
        The numbers of nodes, and how many graphs to draw of each.
    n_attacked
        The numbers of attacked nodes. Each meets the same graphs.
    p, seed
        The chance of each edge, and the seed of the draws.
    misdp_up_to
        Also run ``"misdp"``, which is slow, on the graphs of up to this many nodes. It is NaN on the others.

    The other arguments are those of :func:`gridsec.place_monitors`.

    Returns
    -------
    ``impact``, ``gap`` and ``seconds`` over ``n_buses``, ``graph``, ``n_attacked`` and ``rule``. Each method is timed
    from a fresh start, on one core. The start of a worker and the loading of libraries are not timed.

    Examples
    --------
    >>> import gridsec
    >>> dict(gridsec.random_graph_study([6], n_graphs=2, n_attacked=1).sizes)
    {'n_buses': 1, 'graph': 2, 'n_attacked': 1, 'rule': 5}
    """
    coords: dict[str, list[Any]] = {
        "n_buses": _counts("sizes", sizes, least=2),
        "graph": list(range(arguments.count("n_graphs", n_graphs))),
        "n_attacked": _counts("n_attacked", n_attacked, least=1),
    }
    design = _Design(
        arguments.count("n_monitors", n_monitors),
        arguments.number("p", p),
        arguments.count("seed", seed, least=0),
        arguments.count("misdp_up_to", misdp_up_to, least=0),
        scenario,
    )
    attrs = _checked_attrs(design, coords["n_buses"], coords["n_attacked"])
    trials = [_Trial(*each) for each in product(*coords.values())]
    coords["rule"] = list(_methods(design, min(coords["n_buses"])))

    impact = np.full((len(trials), len(coords["rule"])), np.nan)
    seconds = impact.copy()
    with progress_bar(arguments.flag("progress", progress)) as report, Workers(executor, design) as workers:
        for row, scores in enumerate(workers.map(_run, trials)):
            n_methods = len(scores.impact)
            impact[row, :n_methods] = scores.impact
            seconds[row, :n_methods] = scores.seconds
            report(f"graphs of {trials[row].n_buses} nodes", row + 1, len(trials))
    shape = [len(values) for values in coords.values()]
    impact = impact.reshape(shape)
    variables = {
        "impact": (tuple(coords), impact, {"units": "1"}),
        "gap": (tuple(coords), gaps(impact, impact[..., :1]), {"units": "1"}),
        "seconds": (tuple(coords), seconds.reshape(shape), {"units": "s"}),
    }
    return xr.Dataset(variables, coords=coords, attrs=attrs)


def _counts(name: str, values: Any, least: int) -> list[int]:
    """Return an argument that is one whole number or several as a list."""
    is_several = isinstance(values, Iterable) and not isinstance(values, str)
    counts = [arguments.count(name, value, least=least) for value in (values if is_several else [values])]
    if not counts or len(set(counts)) < len(counts):
        raise GridsecError(f"{name} is {counts}; give at least one number, and each once", keywords=[name])
    return counts


def _checked_attrs(design: _Design, sizes: list[int], n_attacked: list[int]) -> dict[str, Any]:
    """Return the result's attributes. Whatever some size would refuse is refused here, and not after hours."""
    if design.p > 1:
        raise GridsecError(f"p is the chance of an edge, so it must be 1 at most, not {design.p:g}", keywords=["p"])
    if design.misdp_up_to >= min(sizes):
        check_published("misdp_up_to", design.misdp_up_to, design.scenario)
    for size in sorted(sizes):
        problem = Problem.of(random_graph(size, p=design.p, seed=design.seed), design.scenario)
        PlacementConstraints.of(problem, design.n_monitors)
        for attacked in n_attacked:
            search = problem.search(attacked)
            if size <= design.misdp_up_to:
                check_program(problem, search)
    asked: dict[str, Any] = {"n_monitors": design.n_monitors, "p": design.p, "seed": design.seed}
    attrs = result_attrs(
        problem, "random_graph_study", problem.scope(max(n_attacked)), **asked, grid_name="random graphs"
    )
    # These would otherwise describe one graph alone.
    attrs |= note_attrs("assumptions", [CONSENSUS_NETWORK, *problem.sensor.assumptions])
    if design.scenario.get("outages"):
        attrs["outages"] = as_json(design.scenario["outages"])
    return attrs


def _methods(design: _Design, n_buses: int) -> tuple[str, ...]:
    return (*FAST_METHODS, "misdp") if n_buses <= design.misdp_up_to else FAST_METHODS


def _run(design: _Design, trial: _Trial) -> _Scores:
    graph = random_graph(trial.n_buses, trial.graph, p=design.p, seed=design.seed)
    timed = [_timed(graph, design, trial.n_attacked, method) for method in _methods(design, trial.n_buses)]
    solutions = [solution for solution, _ in timed]
    impact = impacts_beside(solutions[0], solutions, scenario_of(design.scenario).tolerance)
    return _Scores(impact, [seconds for _, seconds in timed])


def _timed(graph: nx.Graph, design: _Design, n_attacked: int, method: str) -> tuple[Solution, float]:
    """Return a method's solution and its seconds. A run in which Python had to load a library is timed again.

    The libraries load parts of themselves on first use, which can take a new worker far longer than the method does.
    """
    n_modules = len(sys.modules)
    result = _timed_once(graph, design, n_attacked, method)
    if len(sys.modules) > n_modules:
        result = _timed_once(graph, design, n_attacked, method)
    return result


def _timed_once(graph: nx.Graph, design: _Design, n_attacked: int, method: str) -> tuple[Solution, float]:
    """Time a method from a fresh start, as anything kept from an earlier one would flatter it."""
    started = time.perf_counter()
    problem = Problem.of(graph, design.scenario)
    with problem.search(n_attacked) as search:
        constraints = PlacementConstraints.of(problem, design.n_monitors)
        solution = METHODS[method].choose(Request(problem, search, constraints))
    return solution, time.perf_counter() - started
