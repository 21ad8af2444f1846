"""Networks that several test modules use."""

import json
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import gridsec

REFERENCE = Path(__file__).parents[1] / "reference"


@cache
def reference(name):
    """A file of known answers."""
    return json.loads((REFERENCE / f"{name}.json").read_text())


@cache
def reference_grid(name):
    """The grid of a file of known answers. It is shared, so copy it before changing it."""
    data = reference(name)
    if "pandapower" in data:
        return gridsec.load(data["pandapower"], machines=pd.DataFrame(data["machines"]))
    graph = nx.Graph()
    graph.add_nodes_from((bus["id"], bus) for bus in data["buses"])
    graph.add_weighted_edges_from(data["branches"])
    return gridsec.from_networkx(graph)


def mixed_graph(seed, n=6, weight_orders=1.0, machine_orders=1.0):
    """A connected graph with every kind of bus: swinging, first-order, algebraic, and behind a reactance."""
    rng = np.random.default_rng(seed)

    def spread(orders):
        return float(10 ** rng.uniform(-orders / 2, orders / 2))

    graph = nx.Graph()
    for bus in range(n):
        kind = rng.choice(["swing", "first order", "rotor"] + ["algebraic"] * (bus > 0))
        graph.add_node(
            bus,
            inertia=spread(machine_orders) if kind in ("swing", "rotor") else 0.0,
            damping=0.0 if kind == "algebraic" else spread(machine_orders),
            transient_reactance=0.3 * spread(1) if kind == "rotor" else 0.0,
        )
        for other in range(bus):
            if rng.random() < 1.2 / n:
                graph.add_edge(bus, other, weight=3 * spread(weight_orders))
        if bus:
            graph.add_edge(bus, int(rng.integers(bus)), weight=3 * spread(weight_orders))
    return graph


def stiff_case(seed):
    """A graph whose weights, inertia and damping each span four orders, and arguments with A_e/δ up to 1e7."""
    rng = np.random.default_rng([seed, 1])
    n = int(rng.integers(3, 13))
    threshold = float(10 ** rng.uniform(-2, 2))
    return mixed_graph(seed, n, weight_orders=4, machine_orders=4), {
        "monitors": rng.choice(n, rng.integers(1, 4), replace=False).tolist(),
        "attacked": rng.choice(n, rng.integers(1, 4), replace=False).tolist(),
        "threshold": threshold,
        "attack_energy": threshold * float(10 ** rng.uniform(0, 7)),
        "signals": str(rng.choice(["shared", "shared", "independent"])),
        "stealth": str(rng.choice(["until_damage", "until_damage", "always"])),
    }


def slack_case(seed):
    """A network and arguments under which some limit does not bind, so that its multiplier is next to zero."""
    rng = np.random.default_rng([seed, 2])
    question = {"threshold": 1.0, "stealth": str(rng.choice(["until_damage", "always"]))}
    if seed % 2:  # two signals on a feeder with one machine can cancel at the monitor
        return _feeder(), question | {
            "monitors": rng.choice(33, rng.integers(1, 3), replace=False).tolist(),
            "attacked": rng.choice(33, 2, replace=False).tolist(),
            "signals": "independent",
            "attack_energy": float(10 ** rng.uniform(1, 7)),
        }
    path = nx.path_graph(int(rng.integers(10, 31)))  # little of an attack reaches the far end
    nx.set_node_attributes(path, float(rng.choice([0, 0, 1])), "inertia")
    return path, question | {
        "monitors": [int(rng.integers(4))],
        "attacked": [int(rng.integers(3))],
        "damage": "flow",
        "weight": {bus: float(bus == len(path) - 3) for bus in path},
        "attack_energy": float(10 ** rng.uniform(3, 7)),
    }


@cache
def _feeder():
    return gridsec.load("case33bw")
