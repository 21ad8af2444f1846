"""The forced oscillation problem, written straight from a graph. It shares no code with the package."""

import warnings
from itertools import combinations

import cvxpy as cp
import networkx as nx
import numpy as np
from networks import mixed_graph
from oracles import METER, state_space, swing_matrices
from scipy.linalg import block_diag
from scipy.optimize import linprog


def at_bus(value, bus):
    return value[bus] if isinstance(value, dict) else value


def rows(graph, monitors, alarm_mw, alarm_mhz, weight=None):
    """Return rows over the angles: the weighted circuits, and the watched flows and frequencies over their alarms."""
    n = len(graph)
    edges = list(graph.edges(data="weight", default=1))
    flows = np.array([b * (np.eye(n)[u] - np.eye(n)[v]) for u, v, b in edges])
    roots = np.sqrt([np.mean([(weight or {}).get(bus, 1) for bus in edge[:2]]) for edge in edges])
    watched = []
    for m in monitors:
        watched += [flow / at_bus(alarm_mw, m) for flow, edge in zip(flows, edges, strict=True) if m in edge[:2]]
    meters = [1000 * np.eye(n)[m] / at_bus(alarm_mhz, m) for m in monitors]
    return flows * roots[:, None], np.reshape(watched, (-1, n)), np.reshape(meters, (-1, n))


def angles(graph, attacked, hz, exposure=None):
    """Return the angles over (bus, frequency), by a dense solve at each frequency."""
    m, d, k = swing_matrices(graph)
    s = 2j * np.pi * np.asarray(hz)[:, None, None]
    power = np.eye(len(k))[:, list(attacked)] @ [(exposure or {}).get(bus, 1) for bus in attacked]
    return np.linalg.solve(k + s * np.diag(d) + s * s * np.diag(m), power[None, :, None])[:, : len(graph), 0].T


def squares(
    graph, monitors, attacked, hz, alarm_mw, alarm_mhz, source_mw=np.inf, weight=None, exposure=None, alarm_angle=None
):
    """Return the squared damage over (circuit, frequency), and the squared use of each limit.

    ``alarm_angle`` gives each PMU a further alarm, on its bus's angle.
    """
    harm, flows, meters = rows(graph, monitors, alarm_mw, alarm_mhz, weight)
    theta = angles(graph, attacked, hz, exposure)
    s = 2j * np.pi * hz
    use = np.vstack([flows @ theta, meters @ theta * s / (METER * s + 1), np.full(len(hz), 1 / source_mw)])
    if alarm_angle is not None:
        use = np.vstack([use, theta[list(monitors)] / alarm_angle])
    return np.abs(harm @ theta) ** 2, np.abs(use) ** 2


def best_tone(graph, monitors, attacked, band=(0.1, 2.0), count=50_000, **scenario):
    """Return the most that a single tone of a sweep does."""
    harm, use = squares(graph, monitors, attacked, np.linspace(*band, count), **scenario)
    return np.sqrt((harm.max(axis=0) / use.max(axis=0)).max())


def swept_impact(graph, monitors, attacked, band=(0.1, 2.0), count=1500, **scenario):
    """Return a lower bound, from a linear program over a sweep for each circuit that may be the worst."""
    harm, use = squares(graph, monitors, attacked, np.linspace(*band, count), **scenario)
    tightest = use.max(axis=0)
    harm = harm / tightest
    use = use / tightest
    best = harm.max()
    ceiling = (harm / use.sum(axis=0)).max(axis=1) * len(use)
    for circuit in np.argsort(-harm.max(axis=1)):
        if ceiling[circuit] > best:
            solved = linprog(-harm[circuit] / harm[circuit].max(), A_ub=use, b_ub=np.ones(len(use)))
            best = max(best, harm[circuit] @ solved.x / (use @ solved.x).max())
            w = -solved.ineqlin.marginals + 1e-9
            ceiling = np.minimum(ceiling, (harm / (w @ use)).max(axis=1) * w.sum())
    return np.sqrt(best)


def metered_system(graph, attacked):
    """Return A, B, and the rows over (x, u) of the angles and of what a meter at each bus reads."""
    a, b, c, f = state_space(graph)
    n = len(graph)
    b = b[:, attacked].sum(axis=1, keepdims=True)
    f = f[:, attacked].sum(axis=1, keepdims=True)
    system = np.block([[a, np.zeros((len(a), n))], [c / METER, -np.eye(n) / METER]]), np.vstack([b, f / METER])
    return *system, np.hstack([c, np.zeros((n, n)), f]), np.hstack([c, -np.eye(n), f]) / METER


def published_impact(graph, monitors, attacked, alarm_mw, alarm_mhz, source_mw):
    """Return the impact over all frequencies, from Theorem 1 with P free, on Clarabel and once for each circuit."""
    a, b, theta, rate = metered_system(graph, attacked)
    harm, flows, meters = rows(graph, monitors, alarm_mw, alarm_mhz)
    rest = np.linalg.svd(a)[2][:-1].T  # nothing sees the drift
    a = rest.T @ a @ rest
    b = rest.T @ b
    kept = block_diag(rest, 1)
    seen = np.vstack([flows @ theta @ kept, meters @ rate @ kept, np.eye(len(a) + 1)[-1:] / source_mw])
    values = []
    for circuit in harm @ theta @ kept:
        p = cp.Variable(a.shape, symmetric=True)
        gamma = cp.Variable(len(seen), nonneg=True)
        matrix = cp.bmat([[a.T @ p + p @ a, p @ b], [b.T @ p, np.zeros((1, 1))]]) + np.outer(circuit, circuit)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program = cp.Problem(cp.Minimize(cp.sum(gamma)), [matrix - seen.T @ cp.diag(gamma) @ seen << 0])
            values.append(program.solve(solver="CLARABEL"))
    return np.sqrt(max(values))


def lightly_damped_case(seed):
    """Return a graph whose machines swing within the band, with damping ratios down to 0.02 %, and an attack on it."""
    rng = np.random.default_rng([seed, 4])
    n = int(rng.integers(4, 15))
    graph = mixed_graph(seed, n)
    damping = 10 ** rng.uniform(-2.5, -0.5)
    for _, data in graph.nodes(data=True):
        data["inertia"] *= 0.15
        data["damping"] *= damping * data["inertia"]
    graph.nodes[0].update(inertia=0.15, damping=0.15 * damping)
    for _, data in graph.nodes(data=True):
        data["transient_reactance"] *= bool(data["inertia"])
    return graph, {
        "monitors": rng.choice(n, rng.integers(1, 4), replace=False).tolist(),
        "attacked": rng.choice(n, rng.choice([1, 1, 2]), replace=False).tolist(),
        "alarm_mw": float(rng.choice([1.0, 1.0, 1.0, np.inf])),
        "alarm_mhz": float(10 ** rng.uniform(2, 5)),
    }


def enumerated(graph, sets, n_attacked=1, attackable=None, lost_monitors=0, outages=(), **scenario):
    """Return the swept impact of each set of monitors, by brute force."""
    graphs = [graph, *(nx.restricted_view(graph, [], [edge]).copy() for edge in outages)]
    attacks = list(combinations(attackable or graph, n_attacked))
    left = {monitors: list(combinations(monitors, len(monitors) - lost_monitors)) for monitors in sets}
    worst = {
        rest: max(swept_impact(each, rest, attacked, count=400, **scenario) for each in graphs for attacked in attacks)
        for rest in {rest for rests in left.values() for rest in rests}
    }
    return {monitors: max(worst[rest] for rest in rests) for monitors, rests in left.items()}
