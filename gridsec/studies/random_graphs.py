"""The paper's experiment: the centrality methods against the optimum on Erdős–Rényi graphs, or on any others."""

import inspect
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeVar, Unpack

import networkx as nx
import numpy as np
import xarray as xr

from gridsec.adapters.graph import DEFAULT_WEIGHT, NODE_DEFAULTS
from gridsec.errors import GridsecError
from gridsec.grid.check import check_size
from gridsec.grid.schema import as_json, note_attrs
from gridsec.notes import Note
from gridsec.options import ScenarioKeywords
from gridsec.placement.centrality import CENTRALITIES
from gridsec.placement.methods import METHODS, Method, Request
from gridsec.placement.own_rules import Rule, Rules, as_method, function_name, named_rules
from gridsec.placement.scores import LeftOutError
from gridsec.placement.theorem_2 import check_program
from gridsec.problem import arguments
from gridsec.problem.attrs import result_attrs
from gridsec.problem.constraints import PlacementConstraints
from gridsec.problem.inputs import from_networkx
from gridsec.problem.problem import Problem, check_published, scenario_of
from gridsec.problem.scenario import takes_scenario
from gridsec.runtime.terminal import progress_bar
from gridsec.runtime.workers import Workers
from gridsec.search.separation import Solution
from gridsec.studies.datasets import gaps, impacts_beside

Generator = Callable[..., nx.Graph]
"""A function from a number of nodes and a seed to a graph."""

Result = TypeVar("Result")

PAPERS_RULES = (*CENTRALITIES, "combined")

PAPERS_P = 0.5

MAX_DRAWS = 1000
"""How many graphs are drawn in search of a connected one, before ``p`` is taken to be too small."""

CONSENSUS_NETWORK = Note(
    "consensus_graphs", "Each graph is the consensus network x' = -L x + B u, with a weight of 1 on every edge."
)

GENERATORS_ATTRIBUTES = Note(
    "generator_attributes",
    "The graphs have the generator's weights and swing parameters. Where it gives none, {defaults}.",
    defaults=[f"{name} = {value:g}" for name, value in {"weight": DEFAULT_WEIGHT, **NODE_DEFAULTS}.items()],
)


class _Design(NamedTuple):
    """What all trials share."""

    n_monitors: int
    misdp_up_to: int
    scenario: Mapping[str, Any]


class _Sample(NamedTuple):
    """One graph, with all that the user's functions have to say about it. So no worker needs those functions."""

    name: str
    """What a message calls the graph."""
    seed: int
    grid: xr.Dataset
    methods: dict[str, tuple[Method, float]]
    """Each rule's method on this graph, and the seconds that its scores have taken already."""


class _Trial(NamedTuple):
    """One graph under one number of attacked nodes."""

    sample: _Sample
    n_attacked: int


class _Scores(NamedTuple):
    """The figures of one trial, by rule, and the reasons why it has none for some."""

    impact: dict[str, float]
    seconds: dict[str, float]
    left_out: dict[str, str]


# The graphs.


def random_graph(
    n_buses: int, graph: int = 0, *, p: float = PAPERS_P, seed: int = 0, generator: Generator | None = None
) -> nx.Graph:
    """Return the graph that :func:`gridsec.random_graph_study` has at these coordinates.

    Parameters
    ----------
    n_buses, graph
        The number of nodes, and which of the graphs of that size.
    p, seed, generator
        Those of the study.

    Returns
    -------
    networkx.Graph
        A connected graph.

    Examples
    --------
    >>> from gridsec.studies.random_graphs import random_graph
    >>> len(random_graph(10, graph=3))
    10
    """
    check_size(n_buses, "the graph")
    if generator is not None:
        return _generated(generator, n_buses, _graph_seed(seed, n_buses, graph))
    rng = np.random.default_rng([seed, n_buses, graph])
    for _ in range(MAX_DRAWS):
        drawn = nx.from_numpy_array(np.triu(rng.random((n_buses, n_buses)) < p, 1), edge_attr=None)
        if nx.is_connected(drawn):
            return drawn
    message = f"p is {p:g}, and none of {MAX_DRAWS} graphs on {n_buses} nodes was connected; raise p"
    raise GridsecError(message, keywords=["p"])


def _graph_seed(seed: int, n_buses: int, graph: int) -> int:
    """Return one graph's own seed, as a plain integer of 32 bits, which networkx and numpy both take."""
    return int(np.random.SeedSequence([seed, n_buses, graph]).generate_state(1)[0])


def _generated(generator: Generator, n_buses: int, seed: int) -> nx.Graph:
    """Return the graph that the user's function makes, once it is sure to be a connected one of this size."""
    subject = f"the generator {function_name(generator)!r}, for n_buses={n_buses} and seed={seed},"
    try:
        # The second argument of networkx's own generators is something else, such as p, which a seed would pass for.
        graph = generator(n_buses, seed=seed) if _names_seed(generator) else generator(n_buses, seed)
    except Exception as error:
        raise GridsecError(
            f"{subject} raised {error!r}; give a function such as "
            "lambda n_buses, seed: nx.barabasi_albert_graph(n_buses, 2, seed=seed)"
        ) from error
    if not isinstance(graph, nx.Graph):
        what = "None" if graph is None else f"a {type(graph).__name__}"
        raise GridsecError(f"{subject} returned {what}; return a networkx graph")
    if graph.is_directed():
        raise GridsecError(f"{subject} returned a directed graph; return graph.to_undirected()")
    if len(graph) != n_buses:
        raise GridsecError(f"{subject} returned a graph of {len(graph):,} nodes; return one of {n_buses:,}")
    if not nx.is_connected(graph):
        raise GridsecError(
            f"{subject} returned a disconnected graph, in {nx.number_connected_components(graph):,} parts; draw again "
            "until it is connected, as nx.connected_watts_strogatz_graph does"
        )
    return graph


def _names_seed(generator: Generator) -> bool:
    """Return whether a function takes ``seed`` as a keyword."""
    try:
        parameter = inspect.signature(generator).parameters.get("seed")
    except ValueError:  # a compiled function may have no signature
        return False
    return parameter is not None and parameter.kind is not parameter.POSITIONAL_ONLY


# The study.


@takes_scenario
def random_graph_study(
    sizes: int | Iterable[int],
    n_graphs: int = 30,
    n_attacked: int | Iterable[int] = (1, 2),
    *,
    n_monitors: int = 1,
    rules: Rules | None = None,
    generator: Generator | None = None,
    p: float = PAPERS_P,
    seed: int = 0,
    misdp_up_to: int = 0,
    executor: Any = None,
    progress: bool = False,
    **scenario: Unpack[ScenarioKeywords],
) -> xr.Dataset:
    """Place monitors on connected random graphs by each rule, and score each against the optimum.

    Parameters
    ----------
    sizes, n_graphs
        The numbers of nodes, and how many graphs to draw of each.
    n_attacked
        The numbers of attacked nodes. Each meets the same graphs.
    n_monitors
        How many monitors to place on each graph.
    rules
        The rules to score beside ``"optimal"``, as in :func:`gridsec.compare`. By default the paper's: ``"degree"``,
        ``"closeness"``, ``"betweenness"`` and ``"combined"``.
    generator
        A function ``f(n_buses, seed)`` that returns a connected, undirected graph of that many nodes, in place of an
        Erdős–Rényi one. Each graph has an integer seed of its own. The graph may have the attributes that
        :func:`gridsec.from_networkx` reads. Like a rule's function, it runs in your own process, never on a worker.
    p, seed
        The chance of each edge of an Erdős–Rényi graph, and the seed of all draws.
    misdp_up_to
        Also run ``"misdp"``, which is slow, on the graphs of up to this many nodes. It is NaN on the others.
    executor, progress, **scenario
        As in :func:`gridsec.place_monitors`.

    Returns
    -------
    xarray.Dataset
        ``impact``, ``gap`` and ``seconds`` over ``n_buses``, ``graph``, ``n_attacked`` and ``rule``. Each rule is timed
        from a fresh start, on one core. The start of a worker and the loading of libraries are not timed. A built-in
        rule is NaN on a graph that it does not apply to, and missing if it applies to none; the attribute ``left_out``
        is a JSON object from each such rule to the reason.

    Examples
    --------
    >>> import gridsec
    >>> dict(gridsec.random_graph_study([6], n_graphs=2, n_attacked=1).sizes)
    {'n_buses': 1, 'graph': 2, 'n_attacked': 1, 'rule': 5}

    >>> import networkx as nx
    >>> def trees(n_buses, seed):
    ...     return nx.barabasi_albert_graph(n_buses, 1, seed=seed)
    >>> study = gridsec.random_graph_study(6, 2, 1, generator=trees, rules={"PageRank": nx.pagerank})
    >>> study.rule.values.tolist()
    ['optimal', 'PageRank']
    """
    coords: dict[str, list[Any]] = {
        "n_buses": _counts("sizes", sizes, least=2),
        "graph": list(range(arguments.count("n_graphs", n_graphs))),
        "n_attacked": _counts("n_attacked", n_attacked, least=1),
    }
    design = _Design(
        arguments.count("n_monitors", n_monitors), arguments.count("misdp_up_to", misdp_up_to, least=0), scenario
    )
    p = arguments.number("p", p)
    seed = arguments.count("seed", seed, least=0)
    progress = arguments.flag("progress", progress)
    family = _family_attrs(generator, p)
    draw = partial(_sample, named_rules(PAPERS_RULES if rules is None else rules), generator, p, seed)

    # Whatever some graph or some size would refuse is refused here, and not after hours.
    samples = {(size, 0): draw(size, 0) for size in sorted(coords["n_buses"])}
    problem = _checked_problem(design, [sample.grid for sample in samples.values()], coords["n_attacked"])
    with progress_bar(progress) as report, Workers(executor, design) as workers:
        for size, graph in product(coords["n_buses"], coords["graph"][1:]):
            report(f"drawing graphs of {size} nodes", graph, len(coords["graph"]))
            samples[size, graph] = draw(size, graph)
        trials = [_Trial(samples[size, graph], attacked) for size, graph, attacked in product(*coords.values())]
        results: list[_Scores] = []
        for trial, scores in zip(trials, workers.map(_run, trials), strict=True):
            results.append(scores)
            report(f"graphs of {trial.sample.grid.sizes['bus']} nodes", len(results), len(trials))

    asked: dict[str, Any] = {"n_monitors": design.n_monitors, **family, "seed": seed, "grid_name": "random graphs"}
    attrs = result_attrs(problem, "random_graph_study", problem.scope(max(coords["n_attacked"])), **asked)
    # These would otherwise describe one graph alone.
    are_plain = all(_is_consensus_network(sample.grid) for sample in samples.values())
    of_graphs = CONSENSUS_NETWORK if are_plain else GENERATORS_ATTRIBUTES
    attrs |= note_attrs("assumptions", [of_graphs, *problem.sensor.assumptions])
    if scenario.get("outages"):
        attrs["outages"] = as_json(scenario["outages"])
    return _dataset(coords, [*trials[0].sample.methods, "misdp"], results).assign_attrs(attrs)


def _counts(name: str, values: Any, least: int) -> list[int]:
    """Return an argument that is one whole number or several as a list."""
    is_several = isinstance(values, Iterable) and not isinstance(values, str)
    counts = [arguments.count(name, value, least=least) for value in (values if is_several else [values])]
    if not counts or len(set(counts)) < len(counts):
        raise GridsecError(f"{name} is {counts}; give at least one number, and each once", keywords=[name])
    return counts


def _family_attrs(generator: Any, p: float) -> dict[str, Any]:
    """Check the keywords that say which graphs are drawn, and return the attribute that records them."""
    if generator is None:
        if p > 1:
            raise GridsecError(f"p is the chance of an edge, so it must be 1 at most, not {p:g}", keywords=["p"])
        return {"p": p}
    if not callable(generator):
        raise GridsecError(
            f"generator must be a function f(n_buses, seed) that returns a graph, not a {type(generator).__name__}"
        )
    if p != PAPERS_P:
        raise GridsecError("p is for Erdős–Rényi graphs, which generator replaces; give one of them", keywords=["p"])
    return {"generator": function_name(generator)}


def _sample(
    rules: Mapping[str, Rule], generator: Generator | None, p: float, seed: int, n_buses: int, graph: int
) -> _Sample:
    """Draw one graph, and have the user's functions score it."""
    drawn = random_graph(n_buses, graph, p=p, seed=seed, generator=generator)
    name = f"graph {graph} of {n_buses} nodes"
    if generator is not None:
        name += f" from the generator {function_name(generator)!r}"
    try:
        grid = from_networkx(drawn)
        methods = {key: _timed(partial(as_method, key, rule, grid)) for key, rule in rules.items()}
    except GridsecError as error:
        raise error.within(f"{name}: ") from error.__cause__
    return _Sample(name, _graph_seed(seed, n_buses, graph), grid, methods)


def _checked_problem(design: _Design, grids: list[xr.Dataset], n_attacked: list[int]) -> Problem:
    """Pose the problem on one grid of each size, in rising order, and return the last."""
    if design.misdp_up_to >= grids[0].sizes["bus"]:
        check_published("misdp_up_to", design.misdp_up_to, design.scenario)
    for grid in grids:
        problem = Problem.of(grid, design.scenario)
        PlacementConstraints.of(problem, design.n_monitors)
        for attacked in n_attacked:
            search = problem.search(attacked)
            if grid.sizes["bus"] <= design.misdp_up_to:
                check_program(problem, search)
    return problem


def _is_consensus_network(grid: xr.Dataset) -> bool:
    defaults = {"susceptance": DEFAULT_WEIGHT, **NODE_DEFAULTS}
    return all((grid[name].values == value).all() for name, value in defaults.items())


def _dataset(coords: dict[str, list[Any]], names: list[str], results: list[_Scores]) -> xr.Dataset:
    """Return the trials' figures for those of the named rules that ran on some graph."""
    names = [name for name in names if any(name in scores.impact for scores in results)]
    coords = coords | {"rule": names}
    shape = [len(values) for values in coords.values()]
    impact = np.reshape([[scores.impact.get(name, np.nan) for name in names] for scores in results], shape)
    seconds = np.reshape([[scores.seconds.get(name, np.nan) for name in names] for scores in results], shape)
    variables = {
        "impact": (tuple(coords), impact, {"units": "1"}),
        "gap": (tuple(coords), gaps(impact, impact[..., :1]), {"units": "1"}),
        "seconds": (tuple(coords), seconds, {"units": "s"}),
    }
    left_out = {name: reason for scores in results for name, reason in scores.left_out.items()}
    return xr.Dataset(variables, coords=coords, attrs={"left_out": as_json(left_out)})


# One trial.


def _run(design: _Design, trial: _Trial) -> _Scores:
    methods = dict(trial.sample.methods)
    if trial.sample.grid.sizes["bus"] <= design.misdp_up_to:
        methods["misdp"] = (METHODS["misdp"], 0.0)
    solutions: dict[str, Solution] = {}
    seconds: dict[str, float] = {}
    left_out: dict[str, str] = {}
    for name, (method, scoring_seconds) in methods.items():
        try:
            solutions[name], search_seconds = _timed(partial(_solve, design, trial, method))
            seconds[name] = scoring_seconds + search_seconds
        except LeftOutError as reason:
            left_out[name] = str(reason)
        except GridsecError as error:
            raise error.within(f"{trial.sample.name}: ") from error
    impact = impacts_beside(solutions["optimal"], list(solutions.values()), scenario_of(design.scenario).tolerance)
    return _Scores(dict(zip(solutions, impact.tolist(), strict=True)), seconds, left_out)


def _solve(design: _Design, trial: _Trial, method: Method) -> Solution:
    """Run a method from a fresh start, as anything kept from an earlier one would flatter its time."""
    problem = Problem.of(trial.sample.grid, design.scenario)
    with problem.search(trial.n_attacked) as search:
        constraints = PlacementConstraints.of(problem, design.n_monitors)
        return method.choose(Request(problem, search, constraints, seed=trial.sample.seed))


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """Return the result of some work, and its seconds. Work in which Python had to load a library is timed again.

    The libraries load parts of themselves on first use, which can take a new worker far longer than the work does.
    """
    n_modules = len(sys.modules)
    started = time.perf_counter()
    result = work()
    if len(sys.modules) > n_modules:
        started = time.perf_counter()
        work()
    return result, time.perf_counter() - started
