"""The rules that the user asks for: built-in ones by their names, and functions that score the buses of a graph.

A function is only ever called in the user's own process, and just its scores go further. So it need not be one that
can be sent to a worker.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from networkx.classes.reportviews import DiDegreeView

from gridsec.adapters.graph import grid_to_graph
from gridsec.errors import GridsecError, check_choice, raise_problems
from gridsec.grid.buses import Buses, plain
from gridsec.notes import Note, count, listing
from gridsec.placement.methods import METHODS, RULES, Method, Request
from gridsec.problem.constraints import SCORE_STEPS
from gridsec.search.separation import Solution

Rule = str | Callable[[nx.Graph], Any]
"""The name of a built-in method, or a function from a graph to a score for each of its nodes."""

Rules = Mapping[str, Rule] | Iterable[Rule] | Rule

TIED = 1e-12
"""Scores that differ by less than this share of their size are equal but for rounding, as at buses that are alike."""


# Names.


def function_name(function: Any) -> str:
    """Return what a result calls a function that the user gave no name."""
    while isinstance(function, partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__))


def rule_name(keyword: str, rule: Any, choices: Iterable[str]) -> str:
    """Return the name of a rule that is one of the ``choices`` or a function. No function passes for a built-in one."""
    if callable(rule):
        name = function_name(rule)
        return f"own {name}" if name in METHODS else name
    if isinstance(rule, Mapping | pd.Series | xr.DataArray):
        raise GridsecError(
            f"{keyword} takes a rule's name or a function, not a {type(rule).__name__}; for scores that you have "
            "already, give lambda graph: scores",
            keywords=[keyword],
        )
    check_choice(keyword, rule, list(choices))
    return str(rule)


def named_method(method: Any, *, weighted: bool) -> tuple[str, Rule]:
    """Check the keywords ``method`` and ``weighted``, and return the rule that they stand for, with its name."""
    name = rule_name("method", method, METHODS)
    if not weighted or (name in METHODS and METHODS[name].proves):
        return name, method
    weighted_name = f"weighted {name.removeprefix('weighted ')}"
    if callable(method) or weighted_name not in METHODS:
        raise GridsecError(
            f"weighted is for degree, closeness, betweenness and combined, not for method={name!r}; leave it out. A "
            "function finds each susceptance in the edge attribute 'weight'.",
            keywords=["method"],
        )
    return weighted_name, weighted_name


def named_rules(rules: Any) -> dict[str, Rule]:
    """Check the keyword ``rules``, and return each rule by its name.

    The optimum comes first, so that its search is a new one and its buses are those of ``place_monitors``.
    """
    if isinstance(rules, str) or callable(rules):
        rules = [rules]
    if not isinstance(rules, Iterable):
        raise _rules_error(
            "rules must be a list of names such as ['degree', 'pmu'], or a mapping such as "
            f"{{'eigenvector': nx.eigenvector_centrality}}, not {rules!r}"
        )
    if isinstance(rules, Mapping):
        pairs = list(rules.items())
    else:
        pairs = [(rule_name("rules", rule, RULES), rule) for rule in rules]
    named: dict[str, Rule] = {"optimal": "optimal"}
    for name, rule in pairs:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise _rules_error(f"rules has the key {name!r}; give each rule a name that is one line of text")
        try:
            rule_name("rules", rule, RULES)
        except GridsecError as error:
            raise error.within(f"the rule {name!r}: ") from None
        if name in METHODS and METHODS[name].proves and rule != name:
            raise _rules_error(f"rules: the name {name!r} is kept for the proved optimum; give your rule another")
        if named.get(name, rule) != rule:
            raise _rules_error(f"rules has two functions called {name!r}; give a mapping from a name to each")
        named[str(name)] = rule
    return named


def _rules_error(message: str) -> GridsecError:
    return GridsecError(message, keywords=["rules"])


# From a function to its scores.


def as_method(name: str, rule: Rule, grid: xr.Dataset) -> Method:
    """Return the method of a rule on this grid. A function is called here, once, on a graph of its own."""
    if isinstance(rule, str):
        return METHODS[rule]
    graph = grid_to_graph(grid)
    n_islands = nx.number_connected_components(graph)
    try:
        returned = rule(graph)
    except nx.PowerIterationFailedConvergence as error:  # usual on a grid of a hundred buses
        raise GridsecError(
            f"the rule {name!r} did not converge in networkx's few iterations; allow more, as with "
            "functools.partial(nx.eigenvector_centrality, max_iter=10_000)"
        ) from error
    except Exception as error:
        islands = f", which has {n_islands} islands" if n_islands > 1 else ""
        raise GridsecError(
            f"the rule {name!r} raised {error!r}; make it work on the graph of gridsec.to_networkx(network){islands}"
        ) from error
    scores = _by_position(f"the rule {name!r}", returned, Buses(grid))
    return Method(f"The highest scores by {function_name(rule)}", partial(_highest_scoring, name, scores))


def _by_position(subject: str, returned: Any, buses: Buses) -> np.ndarray:
    """Return a function's scores by position, with 0 at hidden nodes. One error lists all that is wrong with them.

    Scores may come from a table of the net. So the label of a fused bus stands for its node, and a bus that the model
    leaves out is passed over.
    """
    nodes = buses.directory.nodes
    scores = np.where(buses.hidden, 0.0, np.nan)
    label_at: dict[int, Hashable] = {}
    unknown = []
    problems = []
    for label, value in _pairs(subject, returned):
        if label not in nodes:
            if label not in buses.directory.left_out:
                unknown.append(repr(label))
            continue
        position = nodes[label]
        if not _is_finite_number(value):
            problems.append(f"its score for bus {label!r} is {value!r}; return a finite number")
        elif not np.isnan(scores[position]) and scores[position] != float(value):
            other = label_at[position]
            where = f"bus {label!r}" if other == label else f"buses {other!r} and {label!r}, which are one node"
            problems.append(f"it has different scores for {where}; return one")
        else:
            scores[position] = float(value)
        label_at[position] = label

    missing = [repr(buses.labels[bus]) for bus in buses.visible.tolist() if bus not in label_at]
    if missing:
        share = f"{len(missing):,} of the {count(len(buses.visible), 'bus', 'buses')}"
        problems.insert(0, f"it has no score for {share}: {listing(missing)}; return one for each node of the graph")
    if unknown:
        examples = listing(map(repr, buses.labels_at(buses.visible)), most=4)
        problems.insert(0, f"no bus has the label {listing(unknown)}; go by the graph's nodes, which are {examples}")
    raise_problems(subject, problems)
    return scores


def _pairs(subject: str, returned: Any) -> list[tuple[Hashable, Any]]:
    """Return the labels and scores in what a function has returned, in Python's own types."""
    if isinstance(returned, xr.DataArray) and returned.ndim == 1 and returned.dims[0] in returned.coords:
        returned = returned.to_series()
    if isinstance(returned, DiDegreeView):  # what graph.degree is, on an undirected graph too
        returned = dict(returned)
    if not isinstance(returned, Mapping | pd.Series):
        what = "None" if returned is None else f"a {type(returned).__name__}"
        raise GridsecError(
            f"{subject} returned {what}, but scores are matched to buses by label; return a mapping or a pandas Series "
            "from each node of the graph to its score, such as dict(zip(graph, scores))"
        )
    return [(plain(label), plain(value)) for label, value in returned.items()]


def _is_finite_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and isfinite(value)
    except OverflowError:  # an integer that no float can hold
        return False


# From the scores to the monitors.


def _highest_scoring(name: str, scores: np.ndarray, request: Request) -> Solution:
    """Return the feasible set with the highest total of scores that may have any sign and any size."""
    feasible = request.constraints.feasible
    own = scores[feasible.candidates]
    notices: tuple[Note, ...] = ()
    if len(np.unique(feasible.prices[0])) <= 1:
        # The order alone decides. Unlike the scores, the ranks do not round to a tie beside one huge value.
        own = _ranks(own)
    elif own.min() < 0:
        template = (
            "The rule {name!r} has negative scores. To spend the budget, all were raised until the lowest, {lowest:g}, "
            "was just above 0."
        )
        advice = "Return positive scores to say yourself how many cheap monitors a dear one is worth."
        notices = (Note("scores_raised", template, advice=advice, name=name, lowest=float(own.min())),)
        own = own / np.abs(own).max()
        own = (own - own.min()) / (np.ptp(own) or 1.0)
        own = np.maximum(own, 1 / SCORE_STEPS)
    by_position = np.zeros(len(scores))
    by_position[feasible.candidates] = own
    return request.highest_scoring(by_position)._replace(notices=notices)


def _ranks(scores: np.ndarray) -> np.ndarray:
    """Return 1 for the lowest score, 2 for the next and so on. Tied scores share a rank."""
    values, which = np.unique(scores, return_inverse=True)
    is_higher = np.ones(len(values), dtype=bool)
    is_higher[1:] = ~np.isclose(values[1:], values[:-1], rtol=TIED, atol=0)
    return np.cumsum(is_higher)[which]
