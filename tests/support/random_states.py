"""Random operating conditions of one small network, under random options, against enumeration of each on its own."""

import warnings
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
from networks import mixed_graph
from random_questions import ROUNDING, forced, shortcuts

import gridsec


def random_condition(rng, base, number):
    """Other machines and reactances, in another order. It may lack a bus or a circuit, and so fall into islands."""
    graph = nx.Graph()
    for bus in rng.permutation(list(base)).tolist():
        graph.add_node(bus, **base.nodes[bus] | {"damping": base.nodes[bus]["damping"] * rng.uniform(0.5, 2) + 0.1})
    graph.add_weighted_edges_from((u, v, w * rng.uniform(0.5, 2)) for u, v, w in base.edges(data="weight"))
    if rng.random() < 0.5:
        graph.add_edge(f"new {number}", int(rng.integers(len(base))))
    if rng.random() < 0.4:
        graph.remove_node(int(rng.integers(len(base))))
    if rng.random() < 0.3:
        graph.remove_edge(*list(graph.edges)[rng.integers(len(graph.edges))])
    return graph


def random_question(seed):
    rng = np.random.default_rng([seed, 4])
    base = mixed_graph(seed, int(rng.integers(5, 8)))
    conditions = {f"state {number}": random_condition(rng, base, number) for number in range(rng.integers(2, 4))}
    buses = list(dict.fromkeys(bus for graph in conditions.values() for bus in graph))

    def some(count):
        return [buses[i] for i in rng.choice(len(buses), count, replace=False)]

    def spread():
        return {bus: float(rng.uniform(0.3, 3)) for bus in buses}

    if seed % 2:
        scenario = {"sensor": "pmu", "alarm_mw": spread(), "alarm_mhz": 300.0, "band": (0.1, 1.0)}
        scenario |= {"source_mw": 30.0} if rng.random() < 0.5 else {}
    else:
        scenario = {"threshold": spread(), "attack_energy": 50.0, "damage": str(rng.choice(["angle", "flow"]))}
    options = {"weight": spread(), "exposure": spread(), "lost_monitors": 1}
    scenario |= {name: value for name, value in options.items() if rng.random() < 0.3}
    asked = {"n_monitors": int(rng.integers(2, 4)), "n_attacked": int(rng.choice([1, 1, 2]))}
    return conditions, asked | {"candidates": some(4), "attackable": some(3)}, scenario


def enumerated(conditions, asked, scenario):
    """Bounds on the impact of each set of candidates."""
    scenario, lost = dict(scenario, tolerance=1e-4), scenario.get("lost_monitors", 0)
    scenario.pop("lost_monitors", None)

    @cache
    def in_condition(key, left):
        graph = conditions[key]
        own = {name: {bus: v[bus] for bus in graph} if isinstance(v, dict) else v for name, v in scenario.items()}
        attacks = combinations([bus for bus in asked["attackable"] if bus in graph], asked["n_attacked"])
        impacts = [gridsec.attack_impact(graph, list(left), list(each), **own) for each in attacks]
        return np.max([(0, 0)] + [(impact.lower, impact.upper) for impact in impacts], axis=0)

    def against(monitors):
        lefts = combinations(monitors, len(monitors) - lost)
        bounds = []
        for left in lefts:
            for key, graph in conditions.items():
                bounds.append(in_condition(key, tuple(bus for bus in left if bus in graph)))
        return np.max(bounds, axis=0)

    return {frozenset(each): against(each) for each in combinations(asked["candidates"], asked["n_monitors"])}


def check(seed):
    """Raise if a bound is on the wrong side. Return the placement, or the error that refused the question."""
    conditions, asked, scenario = random_question(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with forced(10**6):
            bounds = enumerated(conditions, asked, scenario)
        least = min(upper for _, upper in bounds.values())
        try:
            with forced(0), shortcuts(seed // 2 % 2):
                placement = gridsec.place_monitors(conditions, **asked, **scenario)
        except gridsec.GridsecError as error:
            assert least == np.inf or "n_attacked" in str(error), (seed, error)
            return error
    assert placement.status == "optimal", seed
    assert placement.impact >= bounds[frozenset(placement.buses)][0] * (1 - ROUNDING), seed
    assert placement.lower_bound <= least * (1 + ROUNDING), seed
    if placement.impact:
        assert all(bus in conditions[placement.worst_state] for bus in placement.worst_attack), seed
    return placement
