"""Responses that keep their digits on any graph, and the impacts that follow. They use none of the package."""

import networkx as nx
import numpy as np
from oracles import METER
from scipy.optimize import linprog


def angles_and_flows(graph, attacked, s):
    """Return the angles over (bus, s) and the flows over (edge, s) under a power of 1 at each attacked bus.

    The buses are 0, 1, 2, … Nodes are eliminated by the star-mesh transform, in extended precision. The differences of
    the angles then follow from each other and never from the angles, so that a very strong branch costs no digits.
    """
    s = np.asarray(s, dtype=np.clongdouble)
    full = nx.Graph(graph)
    for bus, data in graph.nodes(data=True):
        if data.get("transient_reactance"):
            rotor = len(full)
            full.add_node(rotor, inertia=data.get("inertia", 0), damping=data.get("damping", 1))
            full.add_edge(bus, rotor, weight=1 / data["transient_reactance"])
            full.add_node(bus, inertia=0, damping=0)
    n = len(full)
    link = nx.to_numpy_array(full, range(n))[:, :, None] + 0 * s
    shunt = np.array([s * full.nodes[k].get("damping", 1) + s * s * full.nodes[k].get("inertia", 0) for k in range(n)])
    power = np.isin(range(n), attacked)[:, None] + 0 * s
    total = np.zeros_like(shunt)
    for k in range(n - 1, -1, -1):
        total[k] = shunt[k] + link[k, :k].sum(axis=0)
        share = link[k, :k] / total[k]
        link[:k, :k] += share[:, None] * link[k, :k]
        shunt[:k] += share * shunt[k]
        power[:k] += share * power[k]
    angle = np.zeros_like(shunt)
    ahead = np.zeros_like(link)  # angle[i] - angle[j]
    for k in range(n):
        angle[k] = (power[k] + (link[k, :k] * angle[:k]).sum(axis=0)) / total[k]
        pulled = (link[k, :k, None] * ahead[:k, :k]).sum(axis=0)
        ahead[k, :k] = (power[k] + pulled - shunt[k] * angle[:k]) / total[k]
        ahead[:k, k] = -ahead[k, :k]
    flows = [weight * ahead[start, end] for start, end, weight in graph.edges(data="weight", default=1)]
    return angle[: len(graph)].astype(complex), np.array(flows).astype(complex)


def metered(angles, s):
    """Return what a frequency meter reads of these angles."""
    return angles * s / (METER * s + 1)


def best_mix(harm, use):
    """Return the most damage that a mix of signals does, from each one's damage and its use of each limit."""
    most = use.max(axis=0)
    if (harm[most == 0] > 0).any():
        return np.inf
    is_limited = most > 0
    harm = harm[is_limited] / most[is_limited]
    use = use[:, is_limited] / most[is_limited]
    if not harm.any():
        return 0.0
    amounts = linprog(-harm / harm.max(), A_ub=use, b_ub=np.ones(len(use))).x.clip(min=0)
    return max(harm.max(), harm @ amounts / (use @ amounts).max())


def with_peaks(squares, omega, rounds=7):
    """Return the frequencies and ever closer ones around the peaks of damage over use, which ``squares`` gives."""
    for _ in range(rounds):
        harm, use = squares(omega)
        ratios = np.atleast_2d(harm).max(axis=0) / np.maximum([use.sum(axis=0), *use], 1e-200)
        new = []
        for ratio in ratios:
            tops = 1 + np.flatnonzero((ratio[1:-1] > ratio[:-2]) & (ratio[1:-1] >= ratio[2:]))
            new += [np.linspace(omega[top - 1], omega[top + 1], 8) for top in tops[np.argsort(-ratio[tops])[:4]]]
        omega = np.unique(np.concatenate([omega, *new]))
    return omega
