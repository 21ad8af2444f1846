"""Random combinations of every option, on reduced models, against enumeration on the exact one."""

import warnings
from contextlib import ExitStack
from functools import cache
from itertools import combinations
from unittest.mock import patch

import networkx as nx
import numpy as np
from networks import mixed_graph

import gridsec
from gridsec.dynamics.swing import model, reduction
from gridsec.runtime import workers
from gridsec.search import separation, verification

ROUNDING = 1e-7
"""The error of a signal's own energies."""


def random_network(rng, seed):
    n = int(rng.integers(12, 40))
    kind = rng.choice(["mixed", "tree", "swinging tree", "islands"])
    if kind == "mixed":
        return mixed_graph(seed, n)
    if kind == "islands":
        return nx.disjoint_union(mixed_graph(seed, n), mixed_graph(seed + 1, 3))
    graph = nx.Graph([(bus, int(rng.integers(max(0, bus - 4), bus))) for bus in range(1, n)])
    graph.add_edge(0, 3)
    nx.set_node_attributes(graph, float(kind == "swinging tree"), "inertia")
    return graph


def random_question(seed):
    """A graph, the keywords of ``place_monitors``, and how coarse the first reduced model may be."""
    rng = np.random.default_rng([seed, 3])
    graph = random_network(rng, seed)

    def some(least, most):
        return rng.choice(len(graph), rng.integers(least, most + 1), replace=False).tolist()

    def spread(buses, orders):
        return {bus: float(10 ** rng.uniform(-orders, orders)) for bus in buses}

    attackable, candidates = some(1, 3), some(2, 5)
    if not nx.is_connected(graph):
        candidates = sorted({*candidates, len(graph) - 1})
    hops = nx.single_source_shortest_path_length(graph, attackable[0])
    far = max(hops, key=hops.get)
    loops = sorted({tuple(sorted(edge)) for edge in graph.edges} - {tuple(sorted(e)) for e in nx.bridges(graph)})
    damage = str(rng.choice(["angle", "flow", "frequency"]))
    options = {
        "signals": "independent",
        "stealth": "always",
        "sensor": "angle" if damage == "angle" else "frequency",
        "threshold": spread(some(1, 8), 1),
        "exposure": spread(attackable, 0.5) | {attackable[-1]: float(rng.choice([0, 1, 1]))},
        "weight": spread(graph, 1),
        "outages": [loops[rng.integers(len(loops))]] if loops else None,
        "lost_monitors": 1,
        "installed": some(1, 2),
        "tolerance": float(rng.choice([1e-2, 1e-4])),
        "n_attacked": 2,
    }
    keywords = {name: value for name, value in options.items() if rng.random() < 0.3}
    if rng.random() < 0.4:
        keywords["weight"] = {bus: float(bus == far) for bus in graph}
    if rng.random() < 0.3:
        keywords |= {"cost": {bus: int(rng.integers(1, 4)) for bus in candidates}, "budget": int(rng.integers(2, 5))}
    else:
        keywords["n_monitors"] = int(rng.integers(1, 3)) + keywords.get("lost_monitors", 0)
    keywords |= {"damage": damage, "attack_energy": float(10 ** rng.uniform(0, 4))}
    return graph, keywords | {"attackable": attackable, "candidates": candidates}, float(rng.choice([5e-4, 0.02, 0.5]))


def affordable_sets(candidates, installed=(), n_monitors=None, cost=None, budget=None):
    free = sorted(set(candidates) - set(installed))
    sets = [each for size in range(len(free) + 1) for each in combinations(free, size)]
    fitting = [s for s in sets if (sum(cost[bus] for bus in s) <= budget if cost else len(s) == n_monitors)]
    return [tuple(sorted({*each, *installed})) for each in fitting]


def enumerated(graph, keywords):
    """Bounds on the impact of each set that may be chosen, from one attack on one set of monitors at a time."""
    scenario = dict(keywords, tolerance=1e-4)
    buying = {name: scenario.pop(name) for name in keywords if name in affordable_sets.__code__.co_varnames}
    attacks = list(combinations(scenario.pop("attackable"), scenario.pop("n_attacked", 1)))
    attacks = [each for each in attacks if any(scenario.get("exposure", {}).get(bus, 1) for bus in each)]
    graphs = [graph, *(nx.restricted_view(graph, [], [edge]).copy() for edge in scenario.pop("outages", None) or ())]
    grids, lost = list(map(gridsec.from_networkx, graphs)), scenario.pop("lost_monitors", 0)

    @cache
    def against(left):
        impacts = [gridsec.attack_impact(grid, left, each, **scenario) for grid in grids for each in attacks]
        return max(impact.lower for impact in impacts), max(impact.upper for impact in impacts)

    return {
        monitors: np.max([against(left) for left in combinations(monitors, max(len(monitors) - lost, 0))], axis=0)
        for monitors in affordable_sets(**buying)
    }


def forced(states, **others):
    """Have models of over so many states reduced, and set ``others`` among the constants of the reduction."""
    stack = ExitStack()
    for name in ("MAX_EXACT_STATES", "MAX_CONFIRMING_STATES", "MAX_REPLAYING_STATES"):
        stack.enter_context(patch.object(model, name, states))
    for name, value in others.items():
        stack.enter_context(patch.object(reduction, name, value))
    stack.enter_context(patch.object(workers, "PATIENCE", np.inf))  # a worker would not see these values
    return stack


def shortcuts(on):
    """Have a few scenarios go through all that is meant for many: the ranking, the quick signals and the screening."""
    stack = ExitStack()
    if on:
        stack.enter_context(patch.multiple(separation, ALL_SHORTLISTED=0, FEWEST_SETS_FOR_QUICK_SIGNALS=0, N_ADDED=1))
        stack.enter_context(patch.multiple(verification, FEWEST_SETS=0, FEWEST_HARMLESS=0))
        stack.enter_context(patch.multiple(verification, FEWEST_TRIED_FIRST=1, MOST_TRIED_FIRST=1))
    return stack


def check(seed):
    """Raise if a bound is on the wrong side. Return the placement, or the error that refused the question."""
    graph, keywords, coarseness = random_question(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            with forced(0, RESPONSE_TOLERANCE=coarseness), shortcuts(seed % 2):
                placement = gridsec.place_monitors(graph, **keywords)
            with forced(10**6):
                bounds = enumerated(graph, keywords)
        except gridsec.GridsecError as error:
            return error
    assert placement.status == "optimal", seed
    assert placement.impact >= bounds[tuple(sorted(placement.buses))][0] * (1 - ROUNDING), seed
    assert placement.lower_bound <= min(upper for _, upper in bounds.values()) * (1 + ROUNDING), seed
    return placement
