"""The screening's bounds and the ranking's signals on random networks, against each scenario's exact model."""

import warnings
from unittest.mock import patch

import networkx as nx
import numpy as np
from networks import mixed_graph
from random_questions import ROUNDING, forced

from gridsec.dynamics.swing import island as poles
from gridsec.impact.stealthy import spectra
from gridsec.problem.problem import Problem
from gridsec.search.verification import Batch, bound_batch


def random_network(rng, seed):
    n = int(rng.integers(4, 14))
    kind = rng.choice(["mixed", "stiff", "machines", "consensus", "islands"])
    if kind == "islands":
        return nx.disjoint_union(mixed_graph(seed, n), mixed_graph(seed + 1, 3))
    orders = 4 if kind == "stiff" else 1
    graph = mixed_graph(seed, n, orders, orders)
    if kind == "consensus":
        return nx.Graph(graph.edges(data=True))
    if kind == "machines":  # lightly damped, and all with inertia
        light = 10 ** rng.uniform(-1.5, 0)
        for _, data in graph.nodes(data=True):
            if data["damping"]:
                data["inertia"] = rng.uniform(0.5, 2)
                data["damping"] = data["inertia"] * light * rng.uniform(1, 2)
    return graph


def random_scenario(rng, graph):
    damage = str(rng.choice(["angle", "angle", "flow", "frequency"]))
    options = {
        "signals": "independent",
        "stealth": "always",
        "sensor": "angle" if damage == "angle" else "frequency",
        "lost_monitors": 1,
        "weight": {bus: float(bus == len(graph) - 1) for bus in graph},
        **{name: {bus: float(10 ** rng.uniform(-1, 1)) for bus in graph} for name in ("threshold", "exposure")},
    }
    scenario = {name: value for name, value in options.items() if rng.random() < 0.25}
    return scenario | {"damage": damage, "attack_energy": float(10 ** rng.uniform(-1, 5))}


def check(seed):
    """Raise if a bound is on the wrong side. Return the least ratio of bound to impact, or None if none applies."""
    rng = np.random.default_rng([seed, 5])
    graph = random_network(rng, seed)
    scenario = random_scenario(rng, graph)
    n_attacked = int(rng.choice([1, 1, 2]))
    attackable = rng.choice(len(graph), 4, replace=False).tolist()
    monitors = tuple(sorted({*rng.choice(len(graph), rng.integers(2, 6)).tolist(), 0, len(graph) - 1}))
    problem = Problem.of(graph, scenario | {"attackable": attackable})
    as_large = patch.object(poles, "QUICK_STATES", 4 if seed % 2 else 200)
    inverting = patch.object(spectra, "FEWEST_FOR_INVERSION", 0 if seed % 3 else 300)
    with warnings.catch_warnings(), forced(10**6), as_large, inverting, problem.search(n_attacked) as search:
        warnings.simplefilter("error")
        engine = search.engine
        scenarios = search.scenarios()
        lost = search.lost
        if search.verifier().unwatched(monitors):
            return None  # an island has too few monitors, so the impact is infinite
        screened = engine.screen(scenarios, monitors, lost, search.workers)
        listed = [scenarios[number] for number in range(len(scenarios))]
        lower, upper = np.transpose(bound_batch(engine, Batch(listed, monitors, lost, 0, 1e-4)))
        signals = [engine.quick_signal(each, monitors, lost) for each in listed]
    assert np.all(screened >= lower * (1 - ROUNDING)), (seed, screened / lower)
    for signal, most in zip(signals, upper, strict=True):
        assert signal is None or signal.damage(monitors, lost) <= most * (1 + ROUNDING), seed
    return min((screened[lower > 0] / lower[lower > 0]), default=np.inf)
