"""The model and the published program, written straight from a graph. They share no code with the package."""

import warnings
from itertools import combinations

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, eigh, solve_continuous_lyapunov
from scipy.optimize import linprog, minimize_scalar
from scipy.sparse.linalg import spsolve
from scipy.special import expit

METER = 0.05
"""The time constant of a frequency meter, in seconds."""


def swing_matrices(graph):
    """Return M, D and K of a graph's buses in order, followed by their rotors."""
    full = nx.MultiGraph(graph)
    for bus, data in graph.nodes(data=True):
        if data.get("transient_reactance"):
            full.add_node(("rotor", bus), inertia=data.get("inertia", 0), damping=data.get("damping", 1))
            full.add_edge(bus, ("rotor", bus), weight=1 / data["transient_reactance"])
            full.add_node(bus, inertia=0, damping=0)
    inertia = np.array([data.get("inertia", 0) for _, data in full.nodes(data=True)], dtype=float)
    damping = np.array([data.get("damping", 1) for _, data in full.nodes(data=True)], dtype=float)
    return inertia, damping, nx.laplacian_matrix(full).toarray().astype(float)


def state_space(graph):
    """Return A, B, C and F from each bus's power to each bus's angle, with the state (angles, speeds)."""
    m, d, k = swing_matrices(graph)
    n = len(graph)
    moving = (m > 0) | (d > 0)
    at_once = np.zeros_like(k)
    at_once[np.ix_(~moving, ~moving)] = np.linalg.inv(k[np.ix_(~moving, ~moving)])
    spread = (np.eye(len(k)) - at_once @ k)[:, moving]
    stiffness = k[moving] @ spread
    m = m[moving]
    d = d[moving]
    swings = np.eye(len(m))[m > 0]
    first_order = np.diag(np.where(m > 0, 0, 1 / np.where(d > 0, d, 1)))
    force = np.vstack([first_order, swings / m[m > 0, None]])
    a = np.hstack([-force @ stiffness, np.vstack([swings.T, np.diag(-d[m > 0] / m[m > 0])])])
    b = force @ spread.T[:, :n]
    c = np.hstack([spread[:n], np.zeros((n, len(swings)))])
    return a, b, c, at_once[:n, :n]


def published_impact(
    graph,
    monitors,
    attacked,
    threshold=1.0,
    attack_energy=50.0,
    signals="shared",
    stealth="until_damage",
    exposure=None,
    weight=None,
    damage="angle",
    sensor="angle",
):
    """Return the impact by Theorem 1 on Clarabel, for a connected graph whose buses are 0, 1, 2, …"""
    a, b, c, f = state_space(graph)
    gains = np.eye(len(graph))[:, list(attacked)] * [(exposure or {}).get(bus, 1) for bus in attacked]
    gains = np.sqrt(attack_energy) * (gains.sum(axis=1, keepdims=True) if signals == "shared" else gains)
    b = b @ gains
    f = f @ gains
    weights = np.array([(weight or {}).get(bus, 1) for bus in graph])
    rows = {"angle": np.hstack([c, f])}
    if "frequency" in (damage, sensor):  # one filter for each bus, at the output
        n = len(graph)
        a = np.block([[a, np.zeros((len(a), n))], [c / METER, -np.eye(n) / METER]])
        b = np.vstack([b, f / METER])
        rows = {"angle": np.hstack([c, np.zeros((n, n)), f]), "frequency": np.hstack([c, -np.eye(n), f]) / METER}
    if damage == "flow":
        pairs = nx.Graph()
        for u, v, value in graph.edges(data="weight", default=1):
            pairs.add_edge(u, v, weight=pairs.get_edge_data(u, v, {"weight": 0})["weight"] + value)
        harm = np.array(
            [
                value * np.sqrt(weights[[u, v]].mean()) * (rows["angle"][u] - rows["angle"][v])
                for u, v, value in pairs.edges(data="weight")
            ]
        )
    else:
        harm = np.sqrt(weights)[:, None] * rows[damage]
    limits = [threshold.get(bus, 1.0) if isinstance(threshold, dict) else threshold for bus in monitors]
    seen = rows[sensor][list(monitors)] / np.sqrt(limits)[:, None]

    if "angle" not in (damage, sensor):  # nothing sees the drift, and Clarabel fails unless it is taken out
        rest = np.linalg.svd(a)[2][:-1].T
        a = rest.T @ a @ rest
        b = rest.T @ b
        kept = block_diag(rest, np.eye(b.shape[1]))
        harm = harm @ kept
        seen = seen @ kept

    p = cp.Variable(a.shape, symmetric=True)
    gamma = cp.Variable(len(seen), nonneg=True)
    beta = cp.Variable(b.shape[1], nonneg=True)
    matrix = cp.bmat([[a.T @ p + p @ a, p @ b], [b.T @ p, -cp.diag(beta)]]) + harm.T @ harm
    constraints = [matrix - seen.T @ cp.diag(gamma) @ seen << 0]
    if stealth == "until_damage":
        constraints.append(p >> 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(cp.sum(gamma) + cp.sum(beta)), constraints).solve(solver="CLARABEL")


def enumerate_placements(graph, sets, impact, n_attacked=1, attackable=None, lost_monitors=0, outages=(), **scenario):
    """Return the worst ``impact(graph, monitors, attacked, **scenario)`` for each set of monitors, by brute force."""
    graphs = [graph, *(nx.restricted_view(graph, [], [edge]).copy() for edge in outages)]
    attacks = list(combinations(attackable or graph, n_attacked))
    left = {monitors: list(combinations(sorted(monitors), len(monitors) - lost_monitors)) for monitors in sets}
    worst = {
        rest: max(impact(each, rest, attacked, **scenario) for each in graphs for attacked in attacks)
        for rest in {rest for rests in left.values() for rest in rests}
    }
    return {monitors: max(worst[rest] for rest in rests) for monitors, rests in left.items()}


def swept_impact(graph, monitors, attacked, threshold, attack_energy, signals="shared", stealth="until_damage"):
    """Return the damage of the best mix from a dense sweep of sinusoids and growing exponentials: a lower bound."""
    m, d, k = swing_matrices(graph)
    poles = np.linalg.eigvals(state_space(graph)[0])
    rates = np.geomspace(1e-7, 1e6, 1500)
    peaks = np.abs(poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 41))[poles.imag > 0].ravel()
    exponents = 1j * np.r_[rates, peaks[peaks > 0]]
    if stealth == "until_damage":
        exponents = np.r_[exponents, np.outer(rates[::3], np.exp(1j * np.array([0, 0.8, 1.3, 1.5]))).ravel()]

    def respond(s, basis, stiffness):
        s = s[:, None, None]
        pencil = stiffness + s * (basis.T * d @ basis) + s**2 * (basis.T * m @ basis)
        size = np.sqrt(np.abs(np.diagonal(pencil, axis1=1, axis2=2)))[:, :, None]
        return basis @ (np.linalg.solve(pencil / size / size.mT, basis.T[:, list(attacked)] / size) / size)

    # In the first angle and the others' differences from it, K's zero mode is exact, so slow signals keep their digits.
    relative = np.eye(len(k))
    relative[:, 0] = 1
    slow = np.abs(exponents) < 1e-2
    to_slow = respond(exponents[slow], relative, np.pad(k[1:, 1:], (1, 0)))
    to_fast = respond(exponents[~slow], np.eye(len(k)), k)
    response = np.concatenate([to_slow, to_fast])[:, : len(graph)]

    if signals == "shared":
        directions = np.ones((len(attacked), 1))
        spent = np.ones((1, 1))
    else:
        rng = np.random.default_rng(0)
        phases = np.exp(2j * np.pi * rng.random((len(attacked), 8))) * rng.random((len(attacked), 8))
        directions = np.hstack([np.eye(len(attacked)), np.ones((len(attacked), 1)), phases])
        spent = np.abs(directions) ** 2
    energy = np.abs(response @ directions) ** 2
    spent = np.broadcast_to(spent, (len(exponents), *spent.shape))
    use = np.concatenate([energy[:, list(monitors)] / threshold, spent / attack_energy], axis=1)
    value = (energy.sum(axis=1) / use.max(axis=1)).ravel()
    use = (use / use.max(axis=1, keepdims=True)).transpose(1, 0, 2).reshape(use.shape[1], -1)
    chosen = [value.argmax()]
    for _ in range(30):  # a linear program on the signals that its own prices show to be worth adding
        best = linprog(-value[chosen] / value.max(), A_ub=use[:, chosen], b_ub=np.ones(len(use)), bounds=(0, 2))
        mix = best.x.clip(0)
        damage = value[chosen] @ mix / (use[:, chosen] @ mix).max()
        gain = value / value.max() + best.ineqlin.marginals @ use
        if gain.max() < 1e-7:
            break
        chosen.append(gain.argmax())
    return max(value.max(), damage)


def sparse_impact(grid, monitor, attacked, threshold, attack_energy):
    """Return the most damage among the signals made of 150 fixed exponentials, by sparse solves on a whole flat grid.

    Theorem 1 restricted to these signals is a lower bound, and with so many of them a tight one.
    """
    graph = nx.MultiGraph()
    columns = ("inertia", "damping", "transient_reactance")
    for bus, *values in zip(*(grid[name].values.tolist() for name in ("bus", *columns)), strict=True):
        graph.add_node(bus, **dict(zip(columns, values, strict=True)))
    graph.add_weighted_edges_from(zip(*(grid[n].values for n in ("from_bus", "to_bus", "susceptance")), strict=True))
    m, d, k = swing_matrices(graph)
    k = sparse.csc_array(k)
    position = {bus: i for i, bus in enumerate(graph)}

    # An orthonormal basis of inputs u = gain·e^(t τ) v. The angles x·e^(t τ) v follow column by column.
    swings = np.outer([0.1, 0.4, 1.2], np.ones(22)) + 1j * np.linspace(0.4, 11, 22)
    exponents = np.r_[swings.ravel(), swings.ravel().conj(), np.geomspace(1e-3, 1e4, 18)]
    gain = np.sqrt(2 * exponents.real)
    t = np.triu(np.outer(gain, gain), 1) + np.diag(exponents)
    x = np.zeros((k.shape[0], len(t)), dtype=complex)
    for j, s in enumerate(exponents):
        power = -m * (x @ (t @ t[:, j])) - d * (x @ t[:, j])
        power[position[attacked]] += gain[j] * np.sqrt(attack_energy)
        x[:, j] = spsolve(sparse.csc_array(k + sparse.diags_array(s * s * m + s * d)), power)
    rows = x[: len(graph)], x[[position[monitor]]] / np.sqrt(threshold)
    damage, alarm = (solve_continuous_lyapunov(t.conj().T, each.conj().T @ each) for each in rows)

    def dual(log_ratio):
        share = expit(log_ratio)
        return eigh(damage, share * alarm + (1 - share) * np.eye(len(t)), eigvals_only=True)[-1]

    return minimize_scalar(dual, bounds=(-16, 16), method="bounded", options={"xatol": 1e-7}).fun
